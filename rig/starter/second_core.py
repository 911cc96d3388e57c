"""What the demo hands to a second core: its slowest kernel, and reading runs for the report."""

import operator
import threading
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Self

from rig.estimation.cores import usable_cores
from rig.estimation.kernels import compile_kernel, uncompiled
from rig.estimation.processes import Child, ChildError

if TYPE_CHECKING:
    from rig.report.ahead import Read

_SLOWEST = "default"
_LOOK_EVERY_S = 0.5


class SecondCore:
    """A child process. Whatever it has not done, the demo does itself when it gets there.

    To `spare_memory` it only compiles, while this process waits, and takes with it all that the
    compiler leaves behind.
    """

    def __init__(self, estimators: list[str], spare_memory: bool) -> None:
        self.read: dict[int, Read] = {}
        self._rest = [name for name in estimators if name != _SLOWEST]
        self._spare_memory = spare_memory
        self._child = Child()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._begin, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        with self._child:
            self._child.end()
            self._thread.join()

    def compile_the_rest(self) -> None:
        """Compile what else the first run needs, and wait for the child's kernel."""
        rest = partial(_compile_with_cell, self._rest)
        if not self._spare_memory:
            rest()
        while self._thread.is_alive():
            self._thread.join(_LOOK_EVERY_S)  # Ctrl-C does not interrupt a wait on Windows
        if self._spare_memory:
            with suppress(ChildError), self._child:
                self._child.do(rest)

    def read_runs(self, url: str, after_id: int, runs: int) -> None:
        """From now on, read each run after that one as it ends."""
        if usable_cores() > 1 and not self._spare_memory:
            self._thread = threading.Thread(target=self._read, args=(url, after_id, runs))
            self._thread.start()

    def _begin(self) -> None:
        with suppress(ChildError):
            self._child.give(operator.call)
            self._child.do(partial(_compile, [_SLOWEST]))

    def _read(self, url: str, after_id: int, runs: int) -> None:
        from rig.report.ahead import read_next

        with suppress(ChildError):
            while True:
                if found := self._child.do(partial(read_next, url, after_id, runs)):
                    after_id = found[0]["id"]
                    self.read[after_id] = found
                elif self._ended.wait(_LOOK_EVERY_S):
                    return


def _compile_with_cell(estimators: list[str]) -> None:
    from drivers.sim.cell import CELL_NAMES, make_cell

    make_cell(CELL_NAMES[0])
    _compile(estimators)


def _compile(estimators: list[str]) -> None:
    for name in uncompiled(estimators):
        compile_kernel(name)
