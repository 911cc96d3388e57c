"""A bench in use: its instruments, and the services that all its lanes share."""

import gc
import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from db.writer import Writer
from drivers.links import Wire
from rig.config.bench import Bench
from rig.control.chamber import ChamberControl
from rig.control.clock import Clock
from rig.control.guardian import Guardian
from rig.control.poller import Poller, Thermometer
from rig.control.recorder import Notice
from rig.control.vigil import Vigil

if TYPE_CHECKING:
    from rig.campaign.simulation import Simulation

Trace = Callable[[str, str, bytes], None]


class Station:
    def __init__(
        self,
        bench: Bench,
        clock: Clock,
        db_url: str,
        writer: Writer,
        simulation: "Simulation | None" = None,
        trace: Trace | None = None,
    ) -> None:
        self.bench, self.clock, self.simulation = bench, clock, simulation
        self.db_url, self.writer = db_url, writer
        self.wire = Wire(clock, trace, simulation.bench.local if simulation else None)
        self.guardian: Guardian | None = None
        self.serving = False
        """Whether this works the queue, with no one at hand to try again."""
        self.vigils: dict[str, Vigil] = {}
        self._loaded: set[str] = set()
        self.news: deque[Notice] = deque()
        self.batch_clock: Callable[[], float] = time.perf_counter
        """Times the hand-over of rows: durability is a matter of real seconds."""
        self.chambers = {
            name: ChamberControl(name, table.build(self.wire), table, clock, self._operator(name))
            for name, table in bench.chambers.items()
        }
        self.thermometers = {
            table.channel: Thermometer(name, table.build(self.wire), clock)
            for name, table in bench.sensors.items()
            if table.quantity == "temperature"
        }

    @property
    def pollers(self) -> list[Poller]:
        return [*self.chambers.values(), *self.thermometers.values()]

    def note_loaded(self, estimators: Iterable[str]) -> None:
        """Keep new kernels' many objects out of the collector, whose passes stall every tick."""
        if not self.clock.virtual and (new := set(estimators) - self._loaded):
            self._loaded |= new
            gc.freeze()

    def end_vigil(self, channel: str) -> None:
        if vigil := self.vigils.pop(channel, None):
            vigil.close()

    def _operator(self, chamber: str) -> Callable[[float], None] | None:
        if self.simulation and self.bench.chambers[chamber].driver == "manual":
            return partial(self.simulation.bench.set_air, chamber)
        return None
