"""What an emulator is wired to: a cell's terminals, a chamber's air, or a probe on a cell."""

import math
from itertools import cycle
from random import Random
from typing import Literal, NamedTuple, Protocol

from drivers.sim.air import Air
from drivers.sim.cell_protocol import SimCell
from drivers.sim.faults import Fault
from drivers.sim.imperfections import ChannelImperfections, SensorImperfections

Quantity = Literal["temperature", "voltage"]

_OPEN_LEAD_V = 0.02
_THERMOMETER_NOISE_K = 0.03
_DEVIATION_ALARM_K = 10.0
_TRIANGLE_TO_SIGMA = math.sqrt(6)


class Meter:
    """One measuring input. An overflow is infinity, which each emulator turns into its own mark."""

    def __init__(self, random: Random, open_reads: float | None = None) -> None:
        self.faults: list[Fault] = []
        self._random = self._draw = random.random
        self._open_reads = open_reads
        self._stuck_at: float | None = None

    def hold_noise(self) -> None:
        """Until the next call, the same value gives the same reading."""
        self._random = cycle((self._draw(), self._draw())).__next__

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


class Sensed(Protocol):
    """What reaches a tester's meters."""

    @property
    def voltage_v(self) -> float: ...

    @property
    def current_a(self) -> float: ...


class Terminals:
    """A cell, the air around it, and the source that a tester has put across it."""

    def __init__(
        self, cell: SimCell, air: Air, random: Random, flaws: ChannelImperfections | None = None
    ) -> None:
        self.air = air
        self.flaws = flaws or ChannelImperfections()
        self.voltmeter = Meter(random, _OPEN_LEAD_V)
        self.ammeter = Meter(random)
        self.regulated_ohm = self.read_ohm = self.flaws.lead_ohm
        """The cable from the cell to where the tester regulates, and to where it reads."""
        self._source = (0.0, 0.0, 0.0)
        self.connect(cell)

    def connect(self, cell: SimCell) -> None:
        self.cell = cell
        cell.use_leads(self.regulated_ohm)
        ideal = self.flaws == ChannelImperfections()
        self.sensed: Sensed = cell if ideal else _Distorted(self)
        self.sample()

    def sample(self) -> None:
        """Take the values that a tester with a refresh time shows until the next."""
        if self.flaws.refresh_s:
            live = _Distorted(self)
            self.sensed = _Held(live.voltage_v, live.current_a)
            self.voltmeter.hold_noise()
            self.ammeter.hold_noise()

    def sense(self, regulates_at_cell: bool, reads_at_cell: bool) -> None:
        """Say what the tester does through sense leads. Until it says, it has none."""
        lead_ohm = self.flaws.lead_ohm
        if not lead_ohm:
            return
        self.read_ohm = 0.0 if reads_at_cell else lead_ohm
        self.regulated_ohm = 0.0 if regulates_at_cell else lead_ohm
        self.cell.use_leads(self.regulated_ohm)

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


class _Held(NamedTuple):
    """One sample."""

    voltage_v: float
    current_a: float


class _Distorted:
    """The cell as it is now, through the leads and the meters' errors."""

    def __init__(self, terminals: Terminals) -> None:
        self._terminals, self._flaws = terminals, terminals.flaws

    @property
    def voltage_v(self) -> float:
        cell, flaws = self._terminals.cell, self._flaws
        voltage_v = cell.voltage_v + cell.current_a * self._terminals.read_ohm
        return voltage_v * flaws.voltage_gain + flaws.voltage_offset_v

    @property
    def current_a(self) -> float:
        flaws = self._flaws
        return self._terminals.cell.current_a * flaws.current_gain + flaws.current_offset_a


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

    def __init__(
        self, terminals: Terminals, quantity: Quantity, random: Random, flaws: SensorImperfections
    ) -> None:
        self._terminals = terminals
        self._thermometer = quantity == "temperature"
        self._sigma = _THERMOMETER_NOISE_K if self._thermometer else 1e-5
        self._offset = flaws.offset
        self._held: float | None = None
        self.meter = Meter(random, math.inf if self._thermometer else _OPEN_LEAD_V)

    def sample(self) -> None:
        """Take the value that a sensor with a refresh time shows until the next."""
        cell = self._terminals.cell
        self._held = cell.temperature_c if self._thermometer else cell.voltage_v
        self.meter.hold_noise()

    def read(self) -> float:
        if (value := self._held) is None:
            cell = self._terminals.cell
            value = cell.temperature_c if self._thermometer else cell.voltage_v
        return self.meter.read(value + self._offset, self._sigma)
