"""A bench in use: the instruments that its channels share, and the log of their messages."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TextIO

from drivers.links import Wire
from rig.bench import host
from rig.bench.chamber import ChamberControl
from rig.bench.guardian import Guardian
from rig.bench.readings import BmsSource, Gauge, SensorSource, Source
from rig.bench.sensors import Poller, Thermometer
from rig.bench.simulation import Simulation
from rig.bench.tester import Output
from rig.clock import Clock
from rig.config.bench import Bench, SensorTable

_START_GAP_S = 0.08

WireLog = Callable[[str, str, bytes], None]
"""Takes each message's address, direction and bytes."""


class OpenBench:
    """A bench file's instruments as objects. Each connects when a channel first needs it."""

    def __init__(
        self,
        config: Bench,
        clock: Clock,
        simulation: Simulation | None = None,
        wire_log: WireLog | None = None,
    ) -> None:
        if not simulation:
            host.allow_open_files()
        self.config, self.clock, self.simulation = config, clock, simulation
        self.wire = Wire(clock, wire_log, simulation.bench.local if simulation else None)
        self.guardian: Guardian | None = None
        self._switched_on_at, self._lock = -math.inf, threading.Lock()
        self.chambers = {
            name: ChamberControl(name, table.build(self.wire), table, clock, self._operator(name))
            for name, table in config.chambers.items()
        }
        self.thermometers: dict[str, list[Thermometer]] = {name: [] for name in config.channels}
        """Those on each channel's cell. The first gives the cell's temperature."""
        self.sources: dict[str, list[Source]] = {name: [] for name in config.channels}
        """What gives each channel's named readings."""
        for name, sensor in config.sensors.items():
            self._add_sensor(name, sensor)
        for name, bms in config.bms.items():
            self.sources[bms.channel].append(BmsSource(name, bms.build(self.wire), bms, clock))

    @property
    def pollers(self) -> list[Poller]:
        thermometers = (each for its in self.thermometers.values() for each in its)
        others = (source.poller for its in self.sources.values() for source in its)
        return list(dict.fromkeys([*self.chambers.values(), *thermometers, *others]))

    def turn_to_switch_on(self) -> float:
        """When a channel may start. Many at once would make those that are at work miss ticks."""
        with self._lock:
            self._switched_on_at = max(self.clock.now(), self._switched_on_at + _START_GAP_S)
            return self._switched_on_at

    def chamber_of(self, channel: str) -> ChamberControl | None:
        return self.chambers.get(self.config.channels[channel].chamber or "")

    def new_output(self, channel: str) -> Output:
        """The channel's tester and voltage sensor, not yet connected."""
        config = self.config
        sensor = config.sensor(channel, "voltage")
        voltmeter = config.sensors[sensor].build(self.wire) if sensor else None
        table = config.channels[channel]
        return Output(table.build(self.wire), voltmeter, table, self.clock.now)

    def _add_sensor(self, name: str, table: SensorTable) -> None:
        """The voltmeter and a lone thermometer have columns of their own in the samples."""
        if name == self.config.sensor(table.channel, "voltage"):
            return
        poller: Gauge | Thermometer
        if table.is_cell_temperature:
            poller = Thermometer(name, table.build(self.wire), self.clock, table.period_s)
            self.thermometers[table.channel].append(poller)
        else:
            poller = Gauge(name, table.build(self.wire), table, self.clock)
        if self.config.is_named_reading(name):
            self.sources[table.channel].append(SensorSource(poller, table))

    def _operator(self, chamber: str) -> Callable[[float], None] | None:
        if self.simulation and self.config.chambers[chamber].driver == "manual":
            return partial(self.simulation.bench.set_air, chamber)
        return None


@contextmanager
def open_wire_log(path: Path | None, clock: Clock) -> Iterator[WireLog | None]:
    """Appends one line a message to `path`; `-` is the standard error."""
    if path is None:
        yield None
        return
    lock = threading.Lock()

    def note(address: str, direction: str, data: bytes) -> None:
        text = data.decode("latin-1")
        shown = repr(text) if text.isascii() and text.strip().isprintable() else data.hex(" ")
        with lock, suppress(OSError):  # a full disk must not pass for a broken link
            file.write(f"{clock.utc():%Y-%m-%dT%H:%M:%S.%fZ} {address} {direction} {shown}\n")

    with ExitStack() as stack:
        file: TextIO = sys.stderr
        if str(path) != "-":
            file = stack.enter_context(
                path.open("a", encoding="ascii", errors="replace", buffering=1)
            )
        yield note
