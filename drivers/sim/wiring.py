"""What an emulator is wired to: a cell's terminals, a chamber's air, or a probe on a cell."""

import math
from itertools import cycle
from random import Random
from typing import NamedTuple, Protocol

from drivers.sim.air import Air
from drivers.sim.cell_protocol import SimCell
from drivers.sim.cell_series import cells_of
from drivers.sim.faults import Fault
from drivers.sim.imperfections import ChannelImperfections, SensorImperfections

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
        self._source = self._asked = (0.0, 0.0, 0.0)
        self._passes: tuple[bool, bool] | None = None
        """Whether a BMS's switch lets charge and discharge through, if there is one."""
        self.connect(cell)

    def connect(self, cell: SimCell) -> None:
        self.cell = cell
        cell.use_leads(self.regulated_ohm)
        ideal = self.flaws == ChannelImperfections() and not self._passes
        self.sensed: Sensed = cell if ideal else _Distorted(self)
        self.sample()

    def sample(self) -> None:
        """Take the values that a tester with a refresh time shows until the next."""
        if self.flaws.refresh_s:
            live = _Distorted(self)
            self.sensed = _Held(live.voltage_v, live.current_a)
            self.voltmeter.hold_noise()
            self.ammeter.hold_noise()

    def present(self) -> Sensed:
        """What the meters would show now, with no refresh time."""
        return _Distorted(self)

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
        source = self._asked = (target_v, charge_a, discharge_a)
        if passes := self._passes:
            source = (target_v, charge_a * passes[0], discharge_a * passes[1])
        if source != self._source:
            self._source = source
            self.cell.advance(0.0, self.air.temperature_c, *source)

    def add_switch(self) -> None:
        self._passes = (True, True)
        self.connect(self.cell)

    def set_switch(self, charge: bool, discharge: bool) -> None:
        self._passes = (charge, discharge)
        self.drive(*self._asked)

    @property
    def outside_v(self) -> float:
        """Before a switch that is open, the tester reads its own source, or nothing."""
        cell_v, (target_v, charge_a, _) = self.cell.voltage_v, self._asked
        charging = charge_a > 0 and target_v >= cell_v
        if not self._passes or self._passes[not charging]:
            return cell_v
        return target_v if charge_a else _OPEN_LEAD_V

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
        voltage_v = self._terminals.outside_v + cell.current_a * self._terminals.read_ohm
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
    """A sensor on a channel's cell, on the cell of that `number` in a module, or in the air."""

    def __init__(
        self,
        terminals: Terminals,
        quantity: str,
        random: Random,
        flaws: SensorImperfections,
        number: int | None = None,
        on_cell: bool = True,
    ) -> None:
        self._terminals, self._flaws, self._number = terminals, flaws, number
        self._thermometer, self._on_cell = quantity == "temperature", on_cell
        self._voltmeter = quantity == "voltage" and on_cell
        self._sigma = _THERMOMETER_NOISE_K if self._thermometer else 1e-5
        self._held: float | None = None
        self.meter = Meter(random, _OPEN_LEAD_V if self._voltmeter else math.inf)

    def sample(self) -> None:
        """Take the value that a sensor with a refresh time shows until the next."""
        self._held = self._value()
        self.meter.hold_noise()

    def read(self) -> float:
        value = self._value() if self._held is None else self._held
        return self.meter.read(value + self._flaws.offset, self._sigma)

    def _value(self) -> float:
        cell = self._terminals.cell
        if self._number:
            cells = cells_of(cell)
            cell = cells[min(self._number, len(cells)) - 1]
        if self._thermometer:
            return cell.temperature_c if self._on_cell else self._terminals.air.temperature_c
        if self._voltmeter:
            return cell.voltage_v
        return self._flaws.value + self._flaws.per_soc * cell.soc
