"""What an emulator is wired to: a cell's terminals, a chamber's air, or a probe on a cell."""

import math
from random import Random
from typing import Literal

from drivers.sim.air import Air
from drivers.sim.cell_protocol import SimCell
from drivers.sim.faults import Fault

Quantity = Literal["temperature", "voltage"]

_OPEN_LEAD_V = 0.02
_THERMOMETER_NOISE_K = 0.03
_DEVIATION_ALARM_K = 10.0
_TRIANGLE_TO_SIGMA = math.sqrt(6)


class Meter:
    """One measuring input. An overflow is infinity, which each emulator turns into its own mark."""

    def __init__(self, random: Random, open_reads: float | None = None) -> None:
        self.faults: list[Fault] = []
        self._random = random.random
        self._open_reads = open_reads
        self._stuck_at: float | None = None

    def read(self, value: float, sigma: float) -> float:
        noise = (self._random() - self._random()) * sigma * _TRIANGLE_TO_SIGMA
        if not self.faults:
            self._stuck_at = None
            return value + noise
        fault = self.faults[-1]
        if fault.kind == "overflow":
            return math.inf
        if fault.kind == "stuck-sensor":
            if self._stuck_at is None:
                self._stuck_at = value + noise
            return self._stuck_at
        if self._open_reads is not None:
            value = self._open_reads if fault.value is None else fault.value
        return value + noise


class Terminals:
    """A cell, the air around it, and the source that a tester has put across it."""

    def __init__(self, cell: SimCell, air: Air, random: Random) -> None:
        self.cell = cell
        self.air = air
        self.voltmeter = Meter(random, _OPEN_LEAD_V)
        self.ammeter = Meter(random)
        self._source = (0.0, 0.0, 0.0)

    def drive(self, target_v: float, charge_a: float, discharge_a: float) -> None:
        """Acts at once, so that a state passed through between two commands marks the cell."""
        source = (target_v, charge_a, discharge_a)
        if source != self._source:
            self._source = source
            self.cell.advance(0.0, self.air.temperature_c, target_v, charge_a, discharge_a)

    def disconnect(self) -> None:
        self.drive(0.0, 0.0, 0.0)

    def advance(self, dt_s: float) -> None:
        target_v, charge_a, discharge_a = self._source
        self.cell.advance(dt_s, self.air.temperature_c, target_v, charge_a, discharge_a)


class Oven:
    """A chamber's air, and its controller's thermometer."""

    def __init__(self, air: Air, random: Random) -> None:
        self.air = air
        self.meter = Meter(random)

    def temperature_c(self) -> float:
        return self.meter.read(self.air.temperature_c, _THERMOMETER_NOISE_K)

    def control(self, setpoint_c: float, running: bool) -> None:
        self.air.setpoint_c = setpoint_c if running else None

    def alarm(self) -> bool:
        """A controller learns of a failure only once the air has gone far astray."""
        air = self.air
        if not air.failed or air.setpoint_c is None:
            return False
        return abs(air.temperature_c - air.setpoint_c) > _DEVIATION_ALARM_K


class Probe:
    """A thermometer or a voltmeter on a channel's cell."""

    def __init__(self, terminals: Terminals, quantity: Quantity, random: Random) -> None:
        self._terminals = terminals
        self._thermometer = quantity == "temperature"
        self.meter = Meter(random, math.inf if self._thermometer else _OPEN_LEAD_V)

    def read(self) -> float:
        cell = self._terminals.cell
        if self._thermometer:
            return self.meter.read(cell.temperature_c, _THERMOMETER_NOISE_K)
        return self.meter.read(cell.voltage_v, 1e-5)
