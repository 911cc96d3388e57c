"""The rig's end of the process in which a user's estimator runs, and what passes between them."""

import contextlib
import pickle
import secrets
import shutil
import signal
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, Literal, NamedTuple, Self

from rig.estimation.processes import start_child
from rig.estimation.step_time import StepTime

Values = tuple[float, ...]
Sample = tuple[float, float, float, float]
"""dt_s, current_a, voltage_v and temperature_c: the arguments of an estimator's step."""
Purpose = Literal["check", "replay", "online"]
"""A check only loads the code. Only online must it keep pace and report its state."""


class Recipe(NamedTuple):
    """How to build an estimator, in any process. The model is its JSON text."""

    name: str
    settings: dict[str, Any]
    model: str = ""
    soc0: float = 0.0
    capacity_ah: float = 0.0


class Startup(NamedTuple):
    """The first message to the child; lists of samples follow."""

    recipe: Recipe
    purpose: Purpose
    state: str | None
    lag_limit_s: float
    frozen_limit_s: float
    scratch: Path
    """A folder that the child may make. It is removed when either process ends."""


class Answer(NamedTuple):
    """One for each sample, so that nothing before a hang or a crash is lost.

    Between answers the child may send None, to say that long work is progressing.
    """

    estimate: Values | None = None
    parameters: Values | None = None
    state: str | None = None
    """As JSON, and only after the last sample of a list."""
    failure: str | None = None
    step_time: StepTime | None = None
    """Of all its steps so far, if it runs on a processor of its own."""


START_LIMIT_S = 30.0
ANSWER_LIMIT_S = 10.0
LAG_LIMIT_S = 10.0

_POLL_S = 0.2
_CRASHES = {
    "SIGSEGV": "a segmentation fault, as from a bad pointer or a full stack",
    "SIGBUS": "a bus error, as from a bad pointer or a library file that is cut short",
    "SIGFPE": "an arithmetic fault, as from dividing a whole number by zero",
    "SIGILL": "an illegal instruction, as from a build for a newer processor",
    "SIGTRAP": "a trap or a breakpoint",
    "SIGABRT": "an abort, as from a failed assertion or an uncaught exception",
}


class Worker:
    """Two threads do the pipes' I/O, so no call here blocks unless it is asked to wait.

    The first answer says that the estimator is built. One with a failure is the last.
    """

    def __init__(self, recipe: Recipe, purpose: Purpose, state: str | None = None) -> None:
        self._requests: SimpleQueue[Startup | list[Sample] | None] = SimpleQueue()
        self._answers: SimpleQueue[Answer] = SimpleQueue()
        self._started = self._closed = False
        self._unanswered = 0
        self._heard_at = time.monotonic()
        self.step_time: StepTime | None = None
        self._scratch = Path(tempfile.gettempdir(), f"cellrig-{secrets.token_hex(8)}")
        weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        limits_s = LAG_LIMIT_S, START_LIMIT_S
        self._requests.put(Startup(recipe, purpose, state, *limits_s, self._scratch))
        self._process = start_child("rig.estimation.child")
        for job, pipe in ((self._write, self._process.stdin), (self._read, self._process.stdout)):
            threading.Thread(target=job, args=(pipe,), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def feed(self, samples: list[Sample]) -> None:
        if not samples:
            return
        if not self._unanswered:
            self._heard_at = time.monotonic()
        self._unanswered += len(samples)
        self._requests.put(samples)

    def answers(self, wait: bool) -> Iterator[Answer]:
        """The answers so far or, with `wait`, all that are owed. Silence becomes a failure."""
        while not self._closed and (self._unanswered or not self._started):
            answer = self._next_answer(wait)
            if answer is not None:
                self._started = True
                self.step_time = answer.step_time or self.step_time
                self._unanswered -= answer.estimate is not None
                if answer.failure:
                    self.close()
                yield answer
            elif not wait:
                return

    def close(self) -> None:
        self._closed = True
        self._process.kill()
        self._requests.put(None)

    def _next_answer(self, wait: bool) -> Answer | None:
        try:
            # Short waits, because Ctrl-C does not interrupt one on Windows.
            return self._answers.get(wait, _POLL_S)
        except Empty:
            limit_s = ANSWER_LIMIT_S if self._started else START_LIMIT_S
            if time.monotonic() - self._heard_at < limit_s:
                return None
            verb = "answer" if self._started else "start"
            return Answer(failure=f"it did not {verb} within {limit_s:g} s")

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:  # _read reports the child's end
            while (request := self._requests.get()) is not None:
                pickle.dump(request, pipe)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), pipe:
            while True:
                fields = pickle.load(pipe)
                self._heard_at = time.monotonic()
                if fields is not None:
                    self._answers.put(Answer(*fields))
        self._answers.put(Answer(failure=_ending(self._process.wait())))
        shutil.rmtree(self._scratch, ignore_errors=True)


def _ending(code: int) -> str:
    name = {-number: number.name for number in signal.Signals}.get(code)
    if name in _CRASHES:
        return f"it crashed with {_CRASHES[name]} ({name})"
    return f"its process was ended by {name}" if name else f"its process exited with code {code}"
