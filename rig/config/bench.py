"""The bench file: which instruments there are, and where."""

import hashlib
import socket
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from drivers.links import Wire
from drivers.registry import lookup
from drivers.sim.imperfections import (
    ChamberImperfections,
    ChannelImperfections,
    SensorImperfections,
)
from rig.config.tables import AnyCase, Name, Positive, Table, nearest, read_toml, validate
from rig.errors import InputError

Risk = Literal["no-watchdog", "no-temperature-sensor", "no-discharge-floor"]
_PASSED_ON = ("refresh_s", "lead_ohm", "zero_offset_a", "visa_library")


class Device(Table):
    """Keys that are not listed here belong to the driver, which validates them."""

    model_config = ConfigDict(extra="allow")
    kind: ClassVar[Literal["tester", "chamber", "sensor"]]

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
    kind = "chamber"

    safe_temperature_c: float = 20.0
    max_deviation_c: Positive = 5.0
    max_move_s: Positive = 4 * 3600.0
    patience_s: float = Field(default=6 * 3600.0, ge=0)
    simulation: ChamberImperfections = ChamberImperfections()


class ChannelTable(Device):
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


class SensorTable(Device):
    kind = "sensor"

    channel: str
    quantity: Annotated[Literal["temperature", "voltage"], AnyCase] = "temperature"
    simulation: SensorImperfections = SensorImperfections()


class Bench(Table):
    name: Name
    notify: list[str] = Field(default=[], exclude=True, repr=False)  # the URLs hold passwords
    chambers: dict[Name, ChamberTable] = {}
    channels: dict[Name, ChannelTable] = Field(min_length=1, max_length=256)
    sensors: dict[Name, SensorTable] = {}

    def devices(self) -> Iterator[tuple[str, Device]]:
        for tables in (self.chambers, self.channels, self.sensors):
            yield from tables.items()

    def sensor(self, channel: str, quantity: str) -> str | None:
        """The name of the channel's temperature or voltage sensor."""
        found = (
            n for n, s in self.sensors.items() if (s.channel, s.quantity) == (channel, quantity)
        )
        return next(found, None)

    @model_validator(mode="after")
    def _wired(self) -> Self:
        names = [name for name, _ in self.devices()]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two instruments are named '{twice}'")
        for name, channel in self.channels.items():
            if channel.chamber is not None and channel.chamber not in self.chambers:
                hint = nearest(channel.chamber, self.chambers)
                raise ValueError(f"channel {name}: unknown chamber '{channel.chamber}'; {hint}")
        for name, sensor in self.sensors.items():
            if sensor.channel not in self.channels:
                hint = nearest(sensor.channel, self.channels)
                raise ValueError(f"sensor {name}: unknown channel '{sensor.channel}'; {hint}")
            if self.sensor(sensor.channel, sensor.quantity) != name:
                raise ValueError(f"channel {sensor.channel} has two {sensor.quantity} sensors")
        return self


def load_bench(path: Path) -> Bench:
    bench = validate(Bench, {"name": _default_name(path), **read_toml(path)}, str(path))
    owners: dict[str, str] = {}
    for name, device in bench.devices():
        options = device.options(f"{path}, {name}")
        addresses = (v for k, v in options.model_dump().items() if k.endswith("address") and v)
        for address in () if device.kind == "sensor" else addresses:
            place = f"{address} {getattr(options, 'unit', None)}".lower()
            if (owner := owners.setdefault(place, name)) != name:
                raise InputError(f"{path}: {owner} and {name} have the same address, {address}")
    return bench


def _default_name(path: Path) -> str:
    # Jobs are tied to this name, and every PC in a lab may call its file bench.toml.
    digest = hashlib.sha256(f"{socket.gethostname()}:{path.resolve()}".encode()).hexdigest()
    return f"{path.stem[:80]}-{digest[:6]}"
