"""A bench in use: the instruments that its channels share, and the log of their messages."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TextIO

from drivers.links import Wire
from rig.bench.chamber import ChamberControl
from rig.bench.guardian import Guardian
from rig.bench.sensors import TemperaturePoller, Thermometer
from rig.bench.simulation import Simulation
from rig.bench.tester import Output
from rig.clock import Clock
from rig.config.bench import Bench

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
        self.config, self.clock, self.simulation = config, clock, simulation
        self.wire = Wire(clock, wire_log, simulation.bench.local if simulation else None)
        self.guardian: Guardian | None = None
        self.chambers = {
            name: ChamberControl(name, table.build(self.wire), table, clock, self._operator(name))
            for name, table in config.chambers.items()
        }
        self.thermometers = {
            table.channel: Thermometer(name, table.build(self.wire), clock)
            for name, table in config.sensors.items()
            if table.quantity == "temperature"
        }

    @property
    def pollers(self) -> list[TemperaturePoller]:
        return [*self.chambers.values(), *self.thermometers.values()]

    def chamber_of(self, channel: str) -> ChamberControl | None:
        return self.chambers.get(self.config.channels[channel].chamber or "")

    def new_output(self, channel: str) -> Output:
        """The channel's tester and voltage sensor, not yet connected."""
        config = self.config
        sensor = config.sensor(channel, "voltage")
        voltmeter = config.sensors[sensor].build(self.wire) if sensor else None
        table = config.channels[channel]
        return Output(table.build(self.wire), voltmeter, table, self.clock.now)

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
