"""The bench file: which instruments there are, and where."""

import hashlib
import socket
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from drivers.links import Wire
from drivers.protocols import Ratings
from drivers.registry import lookup
from drivers.sim.imperfections import (
    BmsImperfections,
    ChamberImperfections,
    ChannelImperfections,
    SensorImperfections,
)
from rig.config.tables import AnyCase, Name, Positive, Table, nearest, read_toml, validate
from rig.errors import InputError

Risk = Literal["no-watchdog", "no-temperature-sensor", "no-discharge-floor", "no-cell-voltages"]
_PASSED_ON = (
    *("refresh_s", "lead_ohm", "zero_offset_a", "visa_library", "cell", "measured_in"),
    *("poll_period_s", "stale_s", "trip_below", "trip_above", "quantity"),
)
STALE_S = 15.0
_STALE_POLLS = 5
_UNITS = {"temperature": "°C", "voltage": "V"}


class Device(Table):
    """Keys that are not listed here belong to the driver, which validates them."""

    model_config = ConfigDict(extra="allow")
    kind: ClassVar[Literal["tester", "chamber", "sensor", "bms"]]

    driver: Annotated[str, AnyCase]
    visa_library: str | None = Field(default=None, min_length=1, max_length=500)

    def options(self, where: str = "bench") -> Any:
        try:
            model = lookup(self.kind, self.driver).options
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        # Another package's driver may have a key of the same name as one of the table's.
        shared = {key: getattr(self, key, None) for key in _PASSED_ON if key in model.model_fields}
        keys = {key: value for key, value in shared.items() if value is not None}
        return validate(model, keys | (self.model_extra or {}), where, also=type(self).model_fields)

    def build(self, wire: Wire) -> Any:
        """The driver, not yet connected."""
        if self.visa_library:
            wire = replace(wire, visa_library=self.visa_library)
        return lookup(self.kind, self.driver).build(self.options(), wire)


class ChamberTable(Device):
    """A `[chambers.NAME]` table."""

    kind = "chamber"

    safe_temperature_c: float = 20.0
    max_deviation_c: Positive = 5.0
    max_move_s: Positive = 4 * 3600.0
    patience_s: float = Field(default=6 * 3600.0, ge=0)
    simulation: ChamberImperfections = ChamberImperfections()


class ChannelTable(Device):
    """A `[channels.NAME]` table: the tester of one cell."""

    kind = "tester"

    chamber: str | None = None
    acknowledge: list[Risk] = []
    refresh_s: float | None = Field(default=None, ge=0, le=10)
    """How long the tester's readings stay unchanged."""
    lead_ohm: float | None = Field(default=None, ge=0, le=10)
    """The cable between where the tester regulates and where the voltage is read."""
    zero_offset_a: float | None = Field(default=None, ge=-10, le=10)
    """What the tester reads when no current flows."""
    simulation: ChannelImperfections = ChannelImperfections()

    def ratings(self) -> Ratings:
        """As far as they are known before the tester is opened."""
        ratings: Ratings = self.build(Wire()).ratings
        return ratings


class Polled(Device):
    """An instrument that gives a channel named readings."""

    channel: str
    stale_s: float | None = Field(default=None, ge=1, le=86_400)

    @property
    def period_s(self) -> float:
        """Between polls."""
        return float(getattr(self.options(), "poll_period_s", 1.0))

    @property
    def stale_after_s(self) -> float:
        return self.stale_s or max(STALE_S, _STALE_POLLS * self.period_s)


class SensorTable(Polled):
    """A `[sensors.NAME]` table."""

    kind = "sensor"

    quantity: Annotated[Literal["temperature", "voltage"] | Name, AnyCase] = "temperature"
    measured_in: Annotated[Name, Field(max_length=20)] | None = None
    on_cell: bool = True
    """False for a thermometer or a voltmeter that is elsewhere, as in the coolant."""
    cell: int | None = Field(default=None, ge=1)
    """Which of a module's cells it is on."""
    trip_below: float | None = None
    trip_above: float | None = None
    poll_period_s: float | None = Field(default=None, ge=0.05, le=3600)
    simulation: SensorImperfections = SensorImperfections()

    @property
    def period_s(self) -> float:
        return self.poll_period_s or 1.0

    @property
    def shown_unit(self) -> str:
        return self.measured_in or _UNITS.get(self.quantity, "")

    @property
    def has_limits(self) -> bool:
        return self.trip_below is not None or self.trip_above is not None

    @property
    def is_cell_temperature(self) -> bool:
        return self.quantity == "temperature" and self.on_cell

    @model_validator(mode="after")
    def _is_understood(self) -> Self:
        quantity, unit = self.quantity, (self.model_extra or {}).get("unit")
        if isinstance(unit, str) and self.driver in ("modbus", "scpi"):
            raise ValueError("unit is a Modbus unit's number; write the reading's as measured_in")
        # A misspelt "temperature" would be recorded, and guard nothing.
        meant = [q for q in _UNITS if q[:4] in quantity or get_close_matches(quantity, [q], 1, 0.7)]
        if meant and quantity not in _UNITS and not self.measured_in:
            raise ValueError(f"did you mean quantity = '{meant[0]}'? If not, give measured_in")
        usual = _UNITS.get(quantity)
        if self.on_cell and usual and self.shown_unit.replace("degC", "°C") != usual:
            raise ValueError(f"a cell's {quantity} is in {usual}; convert with scale and offset")
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.cell and not self.on_cell:
            raise ValueError("cell does not go with on_cell = false")
        if self.is_cell_temperature and self.stale_after_s > STALE_S:
            raise ValueError(
                f"a cell's thermometer is stale after {STALE_S:g} s at most, so poll_period_s is "
                f"at most {STALE_S / _STALE_POLLS:g}"
            )
        _check_order("", self.trip_below, self.trip_above)
        return self


class BmsTable(Polled):
    """A BMS that is wired to a channel's cell. Its limits go by the names of its readings."""

    kind = "bms"

    trip_below: dict[str, float] = {}
    trip_above: dict[str, float] = {}
    simulation: BmsImperfections = BmsImperfections()

    def build(self, wire: Wire) -> Any:
        """Only now is a DBC file read, so that `rig stop` does not depend on one."""
        try:
            return super().build(wire)
        except ValueError as error:
            raise InputError(f"the BMS of channel {self.channel}: {error}") from None

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        for name, low in self.trip_below.items():
            _check_order(f" of {name}", low, self.trip_above.get(name))
        return self


def _check_order(whose: str, low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise ValueError(f"trip_below{whose} ({low:g}) must be below trip_above ({high:g})")


class Bench(Table):
    """The whole bench file."""

    name: Name
    notify: list[str] = Field(default=[], exclude=True, repr=False)  # the URLs hold passwords
    chambers: dict[Name, ChamberTable] = {}
    channels: dict[Name, ChannelTable] = Field(min_length=1, max_length=256)
    sensors: dict[Name, SensorTable] = {}
    bms: dict[Name, BmsTable] = {}

    def devices(self) -> Iterator[tuple[str, Device]]:
        for tables in (self.chambers, self.channels, self.sensors, self.bms):
            yield from tables.items()

    def sharing_with(self, channel: str) -> list[str]:
        """The channels at the same address, itself among them."""
        addresses = {n: (t.model_extra or {}).get("address") for n, t in self.channels.items()}
        return [name for name, address in addresses.items() if address == addresses[channel]]

    def sensor(self, channel: str, quantity: str) -> str | None:
        """The name of the sensor that gives the temperature or voltage of the channel's cell."""
        return next(iter(self._on_cell(channel, quantity)), None)

    def is_named_reading(self, sensor: str) -> bool:
        """Not the voltmeter, nor a lone thermometer with no limits of its own."""
        table = self.sensors[sensor]
        alike = self._on_cell(table.channel, table.quantity)
        if table.quantity == "voltage":
            return alike[:1] != [sensor]
        plain = not (table.has_limits or table.stale_s)
        return not (table.quantity == "temperature" and alike == [sensor] and plain)

    def bms_of(self, channel: str) -> dict[str, BmsTable]:
        return {name: table for name, table in self.bms.items() if table.channel == channel}

    def cell_sensors(self, channel: str) -> list[int]:
        """The cells of a module whose voltages have sensors."""
        own = (s for s in self.sensors.values() if (s.channel, s.quantity) == (channel, "voltage"))
        return [sensor.cell for sensor in own if sensor.cell]

    def _on_cell(self, channel: str, quantity: str) -> list[str]:
        return [
            name
            for name, s in self.sensors.items()
            if (s.channel, s.quantity, s.on_cell) == (channel, quantity, True)
            and not (s.cell and quantity == "voltage")
        ]

    @model_validator(mode="after")
    def _wired(self) -> Self:
        names = [name for name, _ in self.devices()]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two instruments are named '{twice}'")
        for name, channel in self.channels.items():
            if channel.chamber is not None and channel.chamber not in self.chambers:
                hint = nearest(channel.chamber, self.chambers)
                raise ValueError(f"channel {name}: unknown chamber '{channel.chamber}'; {hint}")
        for name, polled in (self.sensors | self.bms).items():
            if polled.channel not in self.channels:
                hint = nearest(polled.channel, self.channels)
                raise ValueError(
                    f"{polled.kind} {name}: unknown channel '{polled.channel}'; {hint}"
                )
            if any(name.startswith(f"{bms}.") for bms in self.bms):
                raise ValueError(f"{polled.kind} {name}: that is how a BMS's readings are named")
        return self

    @model_validator(mode="after")
    def _voltages_are_distinct(self) -> Self:
        for channel in self.channels:
            if len(cells := self.cell_sensors(channel)) != len(set(cells)):
                raise ValueError(f"channel {channel} has two voltage sensors on one cell")
            name = self.sensor(channel, "voltage")
            if name and (self.sensors[name].has_limits or self.sensors[name].stale_s):
                raise ValueError(
                    f"sensor {name} is the voltmeter of {channel}, which is held to the cell's "
                    "trip limits; if it measures something else, write on_cell = false"
                )
        return self


def load_bench(path: Path) -> Bench:
    data = {"name": _default_name(path), **read_toml(path)}
    for table in data["bms"].values() if isinstance(data.get("bms"), dict) else ():
        if isinstance(table, dict) and isinstance(table.get("dbc"), str):
            table["dbc"] = str((path.parent / table["dbc"]).absolute())
    bench = validate(Bench, data, str(path))
    owners: dict[str, str] = {}
    for name, device in bench.devices():
        options = device.options(f"{path}, {name}")
        if isinstance(device, Polled) and device.stale_after_s < _STALE_POLLS * device.period_s:
            raise InputError(f"{path}, {name}: stale_s must be {_STALE_POLLS} poll periods or more")
        addresses = (v for k, v in options.model_dump().items() if k.endswith("address") and v)
        for address in () if device.kind == "sensor" else addresses:
            place = f"{address} {getattr(options, 'place', getattr(options, 'unit', None))}".lower()
            if (owner := owners.setdefault(place, name)) != name:
                raise InputError(f"{path}: {owner} and {name} have the same address, {address}")
    return bench


def _default_name(path: Path) -> str:
    # Jobs are tied to this name, and every PC in a lab may call its file bench.toml.
    digest = hashlib.sha256(f"{socket.gethostname()}:{path.resolve()}".encode()).hexdigest()
    return f"{path.stem[:80]}-{digest[:6]}"
