"""Emulators on loopback sockets, and controllers in processes of their own."""

import subprocess
import time
from contextlib import contextmanager, suppress

import psutil

from rig.bench.simulation import Simulation
from rig.clock import RealClock
from rig.config import campaign
from rig.config.bench import load_bench
from rig.config.cell import load_cell
from tests.support import RIG, wait_for

_ENDED = object()


@contextmanager
def served(bench_file):
    """The bench's emulators in this process, so that a test can look at the cells."""
    cell = load_cell("panasonic-18650pf")
    sim = Simulation(load_bench(bench_file), RealClock(), cell, campaign.SimulationTable()).bench
    with sim.serve():
        yield sim


class Started(subprocess.Popen):
    def __init__(self, folder, *words, program=RIG):
        self._log = folder / f"{words[0]}-{time.monotonic_ns()}.log"
        with self._log.open("wb") as log:
            command = [*program, *map(str, words)]
            super().__init__(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        self._family = []

    @property
    def said(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def until(self, condition, timeout_s=120):
        """Wait for something that this process should bring about."""
        found = wait_for(lambda: condition() or (self.poll() is not None and _ENDED), timeout_s)
        assert found is not _ENDED or condition(), self.said
        with suppress(psutil.Error):
            self._family += psutil.Process(self.pid).children()

    def __exit__(self, *_):
        self.kill()
        self.wait()
        for child in self._family:
            with suppress(psutil.Error):
                child.kill()


def discharging(sim):
    sim.advance()
    return all(cell.current_a < -1 for cell in sim.cells.values())


def all_off(sim):
    return not any(map(sim.output_on, sim.cells))
