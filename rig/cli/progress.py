"""Says on stderr what a command is doing, whenever it has been silent for a moment.

A terminal gets one line that is wiped again, and a pipe or a file gets plain lines. A thread does
this from outside the work, so that no long step can be forgotten. RIG_PROGRESS=0 turns it off.
"""

import gc
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, TextIO

from rig.cli.output import duration

SILENCE_S = 2.0
# A campaign that runs for weeks must not fill its log.
_SETTLED_AFTER_S, _SETTLED_SILENCE_S = 600.0, 60.0
_LOOK_EVERY_S = 0.25

_COMPILER, _COMPILING = "numba.core.compiler", "Compiling, which only the first use needs"
# What the main thread is doing, by the modules that it is in. The first that applies is said.
ACTIVITIES = {
    "importlib": "Loading",
    "rig.starter.second_core": _COMPILING,
    "estimators.fitting": "Fitting the cell model",
    "db.migrations": "Bringing the database up to date",
    "db.archive": "Moving rows and verifying them",
    "rig.files.reading": "Reading the log",
    "rig.estimation.kernels": _COMPILING,
    "rig.files.importing": "Storing the log",
    "rig.files.exporting": "Exporting",
    "rig.report": "Writing the report",
    "rig.estimation.scores": "Scoring",
    "rig.estimation.comparison": "Scoring",
    "rig.estimation.replay": "Replaying the estimator",
    "rig.estimation.recording": "Reading the log",
    "rig.estimation.tables": "Writing the table",
    "rig.cycles": "Counting the cycles",
    "rig.scheduler.commission": "Trying the instruments",
    "rig.scheduler.probe": "Asking the instruments",
    "rig.bench.stopping": "Switching off",
    "rig.scheduler.controller": "Running",
    "rig.plan": "Checking the campaign",
    "db": "Waiting for the database",
}


class Progress:
    """Keeps track of when the command last showed something."""

    def __init__(self) -> None:
        self.count = ""
        """How far the work has come, as "Scoring log 2 of 9"."""
        self.is_serving = False
        """A service that is ready may be silent, unless it compiles."""
        self.is_real_time = False
        """A campaign on real instruments, which may run for weeks."""
        self.is_driving = False
        """While an output is on, no thread is looked into: nothing may hold up a tick."""
        self.draw: Callable[[], None] | None = None
        """Shows the line, for a live table that has the terminal."""
        self._began = self._heard_at = time.monotonic()
        self._is_mid_line = False
        self._drawn = 0
        self._streams = sys.stdout, sys.stderr
        self._lock = threading.RLock()

    def write(self, stream: TextIO, text: str, is_seen: bool) -> int:
        """`is_seen` if the text shows at once. Nothing is said while this waits, as for a pager."""
        with self._lock:
            self._wipe()
            written = stream.write(text)
            if text and is_seen and not self.draw:
                self._heard_at, self._is_mid_line = time.monotonic(), not text.endswith("\n")
            return written

    def watch(self, ended: threading.Event) -> None:
        with suppress(OSError, ValueError):  # the terminal is gone
            while not ended.wait(_LOOK_EVERY_S):
                self._look()
            with self._lock:
                self._wipe()

    def _look(self) -> None:
        if draw := self.draw:
            draw()
            return
        with self._lock:
            out, err = self._streams
            now = time.monotonic()
            may_settle = self.is_real_time and not err.isatty()
            is_settled = may_settle and now - self._began > _SETTLED_AFTER_S
            if now - self._heard_at < (_SETTLED_SILENCE_S if is_settled else SILENCE_S):
                return
            if self._is_mid_line:  # a question waits for its answer
                return
            out.flush()
            self._wipe()
            if (line := self.line()) and err.isatty():
                line = line[: (os.get_terminal_size(err.fileno()).columns or 80) - 1]
                self._drawn = err.write(line)
            else:
                err.write(line and f"{line}\n")
                self._heard_at = now
            err.flush()

    def _wipe(self) -> None:
        if self._drawn:
            drawn, self._drawn = self._drawn, 0
            print(f"\r{' ' * drawn}\r", end="", file=self._streams[1], flush=True)

    def line(self) -> str:
        frames = {} if self.is_driving else _frames()
        if any(_COMPILER in _modules(frame) for frame in frames.values()):
            doing = _COMPILING
        elif self.is_serving:
            return ""
        elif self.is_driving:
            doing = "Running"
        else:
            doing = _activity(frames.get(threading.main_thread().ident or 0))
            doing = doing if doing == _COMPILING else self.count or doing
        return f"{doing} ... {duration(time.monotonic() - self._began)}"


def _frames() -> dict[int, FrameType]:
    """Those of the other threads."""
    collecting = gc.isenabled()
    gc.disable()  # In Python 3.11, a collection inside the next call can deadlock the process.
    try:
        frames = sys._current_frames()
    finally:
        if collecting:
            gc.enable()
    del frames[threading.get_ident()]  # a cycle, which would keep every frame's arrays alive
    return frames


def _activity(frame: FrameType | None) -> str:
    modules = {f"{name}." for name in _modules(frame)}
    for package, text in ACTIVITIES.items():
        if any(name.startswith(f"{package}.") for name in modules):
            return text
    return "Working"


def _modules(frame: FrameType | None) -> Iterator[object]:
    while frame:
        if frame.f_code.co_name != "<module>":  # which is only being loaded
            yield frame.f_globals.get("__name__")
        frame = frame.f_back


class _Watched:
    """A standard stream that tells `Progress` of what goes through it."""

    def __init__(self, stream: TextIO, progress: Progress, is_seen: bool) -> None:
        self.own, self._progress, self._is_seen = stream, progress, is_seen

    def write(self, text: str) -> int:
        return self._progress.write(self.own, text, self._is_seen)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)


current = Progress()


@contextmanager
def showing_progress() -> Iterator[None]:
    global current
    current = Progress()
    is_off = os.environ.get("RIG_PROGRESS") == "0" or "_RIG_COMPLETE" in os.environ  # a Tab
    if is_off or not (sys.stdout and sys.stderr):
        yield
        return
    ended = threading.Event()
    watcher = threading.Thread(target=current.watch, args=(ended,), name="progress", daemon=True)
    streams = {"stdout": sys.stdout.isatty(), "stderr": True}
    watched = {name: _Watched(getattr(sys, name), current, seen) for name, seen in streams.items()}
    for name, stream in watched.items():
        setattr(sys, name, stream)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
        for name, stream in watched.items():
            if getattr(sys, name) is stream:  # typer puts its own in place of a broken pipe
                setattr(sys, name, stream.own)


def say(count: str) -> None:
    """Note how far the work has come, for the next time that the command falls silent."""
    current.count = count


def serving() -> None:
    current.is_serving = True
