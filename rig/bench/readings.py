"""A channel's named readings, and the sensors and BMSs that give them."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from drivers.bms import readings
from drivers.bms.readings import Kind, kind_of
from drivers.protocols import BadReadingError, Bms, Identity, Sensor
from rig.bench.sensors import Poller, Thermometer
from rig.clock import Clock
from rig.config.bench import BmsTable, SensorTable
from rig.config.tables import nearest
from rig.errors import RigError

_PLOTTED = (readings.CELL_VOLTAGE.quantity, readings.TEMPERATURE.quantity)


class Reading(NamedTuple):
    """A value and when it was read. NaN is one that its source marks as invalid."""

    value: float
    at: float


class About(NamedTuple):
    """What a named reading is, and what the bench file holds it to."""

    quantity: str
    unit: str
    stale_s: float
    low: float | None
    high: float | None
    required: bool
    """Whether to trip when it is stale."""
    cell: int | None = None
    """Whose voltage it is, in a module."""
    cell_temperature: bool = False
    bms: str | None = None
    plotted: bool = True

    @property
    def is_flag(self) -> bool:
        return self.bms is not None and self.quantity in ("switch", "alarm")

    def stored(self) -> dict[str, object]:
        return {key: getattr(self, key) for key in ("quantity", "unit", "bms", "plotted")}


class Source(Protocol):
    """A polled instrument with named readings."""

    @property
    def poller(self) -> Poller: ...

    @property
    def counts_its_cells(self) -> bool:
        """Whether its cell voltages are all that the module has."""

    def latest(self) -> Mapping[str, Reading]: ...

    def describe(self) -> dict[str, About]:
        """Only once it is open."""


class Gauge(Poller):
    """A sensor of anything but the cell's temperature."""

    def __init__(self, name: str, sensor: Sensor, table: SensorTable, clock: Clock) -> None:
        super().__init__(name, sensor, clock, table.period_s)
        # Other quantities may rightly stop dead, as a flow does.
        self._sensor, self._may_freeze = sensor, table.cell is not None

    def _measure(self) -> None:
        value = self._sensor.read()
        if self._may_freeze and self._stuck.frozen(value):
            raise BadReadingError(f"{self.name} is frozen at {value:g}")
        self.value, self.read_at, self.problem = value, self.clock.now(), None


class SensorSource:
    """One sensor, which gives one reading under its own name."""

    def __init__(self, poller: Gauge | Thermometer, table: SensorTable) -> None:
        self.poller, self._table, self.counts_its_cells = poller, table, False

    def latest(self) -> dict[str, Reading]:
        poller = self.poller
        read_at, value = poller.read_at, poller.value
        return {} if value is None else {poller.name: Reading(value, read_at)}

    def describe(self) -> dict[str, About]:
        table = self._table
        cell = table.cell if table.quantity == "voltage" else None
        required = table.has_limits or table.is_cell_temperature or table.stale_s is not None
        about = About(
            readings.CELL_VOLTAGE.quantity if cell else table.quantity,
            table.shown_unit,
            table.stale_after_s,
            table.trip_below,
            table.trip_above,
            required,
            cell,
            table.is_cell_temperature,
        )
        return {self.poller.name: about}


class BmsSource(Poller):
    """A BMS. Its readings are named after it, like `pack.soc`."""

    def __init__(self, name: str, bms: Bms, table: BmsTable, clock: Clock) -> None:
        super().__init__(name, bms, clock, table.period_s)
        self._bms, self._table = bms, table
        self.counts_its_cells = getattr(bms, "counts_its_cells", False)
        self._latest: dict[str, Reading] = {}

    @property
    def poller(self) -> Poller:
        return self

    def latest(self) -> dict[str, Reading]:
        return self._latest

    def describe(self) -> dict[str, About]:
        table, units, stale_s = self._table, self._bms.units, self._table.stale_after_s
        for name in {*table.trip_below, *table.trip_above} - units.keys():
            raise RigError(f"BMS {self.name} has no reading '{name}'; {nearest(name, units)}")
        described = {}
        for name, unit in units.items():
            kind = kind_of(name) or Kind(name, unit)
            low, high = table.trip_below.get(name), table.trip_above.get(name)
            described[f"{self.name}.{name}"] = About(
                kind.quantity,
                kind.unit,
                stale_s,
                low,
                high,
                required=low is not None or high is not None,
                cell=readings.cell_number(name),
                bms=self.name,
                plotted=kind.quantity in _PLOTTED or not kind_of(name),
            )
        return described

    def _open(self) -> Identity:
        self._latest, self.read_at = {}, -math.inf
        return super()._open()

    def _measure(self) -> None:
        values, now = self._bms.read(), self.clock.now()
        if values:
            new = {f"{self.name}.{name}": Reading(value, now) for name, value in values.items()}
            self._latest, self.read_at, self.problem = self._latest | new, now, None
