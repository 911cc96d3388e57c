"""Slow work that a lane waits for with its output off, its temperatures still guarded."""

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from rig.campaign.subject import Subject

Result = TypeVar("Result")

_WAIT_S = 0.1


def errand(
    subject: Subject,
    work: Callable[[], Result],
    discard: Callable[[Result], object] = lambda _: None,
) -> Generator[float, None, Result]:
    """`discard` is given the result if the lane has stopped waiting for it."""
    clock = subject.station.clock
    if clock.virtual:
        return work()
    helper = ThreadPoolExecutor(1, "errand")
    future = helper.submit(work)
    helper.shutdown(wait=False)
    try:
        while not future.done():
            yield clock.now() + _WAIT_S
            subject.kit.climate.check(clock.now())
    except BaseException:
        future.add_done_callback(lambda done: done.exception() or discard(done.result()))
        raise
    return future.result()
