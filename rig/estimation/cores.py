"""Spread tasks over the cores that this process may use.

This process begins at once, and child processes join it if enough work is left. A task that fails
in a child is done again here, so errors are raised as they would be on one core.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

import psutil

from rig.affinity import all_cores
from rig.errors import InputError
from rig.estimation.processes import Child, ChildError

Task = TypeVar("Task")
Result = TypeVar("Result")

# A child takes about a second to start, so it must have more work than that waiting for it.
WORTH_A_CHILD_S = 2.0
_LOOK_EVERY_S = 0.2
_CGROUP = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """$RIG_CORES, or else what the process's affinity and its container's quota allow."""
    if given := os.environ.get("RIG_CORES"):
        if not (given.isdecimal() and int(given)):
            raise InputError(f"RIG_CORES is {given}; give a whole number, 1 or more")
        return int(given)
    cores = len(all_cores() or ()) or os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, (_CGROUP / "cpu.max").read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores


def _free_bytes() -> int:
    free: int = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        return min(free, int((_CGROUP / "memory.max").read_text()))
    return free


def spread(
    work: Callable[[Task], Result],
    groups: Sequence[Sequence[Task]],
    in_child: Callable[[Task], Result] | None = None,
    slow: bool = False,
) -> Generator[Result, None, None]:
    """The result of each task, in order. Close the generator to end the children.

    The tasks of a group share what they load, so a process keeps to one group while it can.
    Children get a pickled copy of `in_child`, or else of `work`. With `slow` tasks they start at
    once.
    """
    board = _Board(groups)
    children = _Children(in_child or work, board, slow)
    try:
        done = None
        for number in range(len(board.tasks)):
            while (claimed := board.claim_until_done(number, done)) is not None:
                try:
                    board.finish(claimed, work(board.tasks[claimed]))
                except Exception as error:  # an earlier task's error comes first
                    board.finish(claimed, error)
                done = claimed
            result = board.results.pop(number)
            if isinstance(result, Exception):
                raise result
            yield result
    finally:
        children.close()


class _Board(Generic[Task]):
    """Which tasks are waiting, and the results so far. Tasks go by their number in the order."""

    def __init__(self, groups: Sequence[Sequence[Task]]) -> None:
        self.tasks = [task for group in groups for task in group]
        self.results: dict[int, Any] = {}
        self.finished = 0
        self._sizes = [len(group) for group in groups]
        self._group_of = [n for n, group in enumerate(groups) for _ in group]
        self._waiting: list[list[int]] = [[] for _ in groups]
        for number, group in enumerate(self._group_of):
            self._waiting[group].append(number)
        self._given_back: set[int] = set()
        self._changed = threading.Condition()

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting))

    def claim(self, done: int | None) -> int | None:
        """The next in the group of the task just `done`, else in a new group, else in any."""
        with self._changed:
            own = [] if done is None else self._waiting[self._group_of[done]]
            new = (g for g, size in zip(self._waiting, self._sizes, strict=True) if len(g) == size)
            group = own or next(new, []) or max(self._waiting, key=len)
            return group.pop(0) if group else None

    def claim_until_done(self, wanted: int, done: int | None) -> int | None:
        """Work for this process, or None once there is a result for `wanted`."""
        with self._changed:
            while wanted not in self.results:
                if wanted in self._given_back:
                    return wanted
                if (claimed := self.claim(done)) is not None:
                    return claimed
                self._changed.wait(_LOOK_EVERY_S)  # Ctrl-C does not interrupt a wait on Windows
            return None

    def finish(self, number: int, result: object) -> None:
        with self._changed:
            self.results[number] = result
            self.finished += 1
            self._changed.notify()

    def give_back(self, number: int) -> None:
        with self._changed:
            self._given_back.add(number)
            self._changed.notify()


class _Children:
    """Starts child processes while the work left is worth it, and feeds each from a thread."""

    def __init__(self, work: Callable[[Any], object], board: _Board[Any], slow: bool) -> None:
        self._work, self._board, self._slow = work, board, slow
        self._most = min(usable_cores(), len(board.tasks)) - 1
        self._children: list[Child] = []
        self._closing = threading.Event()
        self._starter = threading.Thread(target=self._start, name="cores", daemon=True)
        self._starter.start()

    def close(self) -> None:
        self._closing.set()
        self._starter.join()
        for child in self._children:
            child.end()

    def _start(self) -> None:
        began, free_bytes = time.monotonic(), _free_bytes()
        while len(self._children) < self._most:
            if self._closing.wait(0 if self._slow and not self._children else _LOOK_EVERY_S):
                return
            count, waiting = len(self._children) + 1, self._board.waiting
            left_s = (time.monotonic() - began) * waiting / (self._board.finished + 1)
            is_worth_it = self._slow or left_s >= WORTH_A_CHILD_S * count
            # A child grows about as large as this process. Half the free memory is left alone.
            fits = count * psutil.Process().memory_info().rss < free_bytes / 2
            if not waiting:
                return
            if is_worth_it and fits:
                try:
                    child = Child()
                except OSError:
                    return
                self._children.append(child)
                threading.Thread(target=self._feed, args=(child,), daemon=True).start()

    def _feed(self, child: Child) -> None:
        number = None
        with suppress(ChildError), child:
            child.give(self._work)
            while (number := self._board.claim(number)) is not None:
                try:
                    self._board.finish(number, child.do(self._board.tasks[number]))
                except ChildError:
                    self._board.give_back(number)
                    if not child.is_alive:
                        return
