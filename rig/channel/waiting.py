"""How a lane waits without sleeping: it yields the time at which to come back."""

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from rig.affinity import all_cores, keep_thread_to
from rig.clock import Clock

Result = TypeVar("Result")
Ticks = Generator[float, None, None]
"""Work that is advanced from outside. Each value says when to come back."""

_WAIT_S = 0.1


def in_background(
    work: Callable[[], Result],
    clock: Clock,
    guard: Callable[[float], None],
    discard: Callable[[Result], object] = lambda _: None,
) -> Generator[float, None, Result]:
    """Do slow work on a thread, with the output off, and call `guard` with the time meanwhile.

    `discard` is given the result if the lane has stopped waiting for it.
    """
    if clock.virtual:
        return work()
    helper = ThreadPoolExecutor(1, "background", keep_thread_to, (all_cores(),))
    future = helper.submit(work)
    helper.shutdown(wait=False)
    try:
        while not future.done():
            yield clock.now() + _WAIT_S
            guard(clock.now())
    except BaseException:
        future.add_done_callback(lambda done: done.exception() or discard(done.result()))
        raise
    return future.result()
