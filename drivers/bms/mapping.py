"""The keys that say where each reading is, for a BMS on CAN or Modbus that has no preset."""

import re
from typing import Annotated, Generic, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from drivers.bms import readings
from drivers.bms.readings import BmsOptions, kind_of
from drivers.options import Keys

_MOST = 256
_PLAIN_KEYS = (readings.SOC, readings.SOH, *readings.LIMITS, *readings.SWITCHES)


class Place(Keys):
    """The value is `scale` times what is there, plus `offset`; SOC and SOH are then in percent.

    With `true_when` it is 1 for those values, and 0 for all others.
    """

    scale: float | None = None
    offset: float = 0.0
    true_when: tuple[int, ...] = ()
    measured_in: str = Field("", max_length=20, pattern=r"^[^\x00-\x1f]*$")

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        return self

    def value(self, name: str, found: float) -> float:
        if self.true_when:
            return float(found in self.true_when)
        return round((found * (self.scale or 1.0) + self.offset) / _percent(name), 9)

    def found(self, name: str, value: float) -> float:
        """The reverse of `value`."""
        if self.true_when:
            other = min(set(range(len(self.true_when) + 1)) - set(self.true_when))
            return self.true_when[0] if value else other
        return (value * _percent(name) - self.offset) / (self.scale or 1.0)


def _percent(name: str) -> float:
    return 100.0 if name in (readings.SOC, readings.SOH) else 1.0


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Where = TypeVar("Where", bound=Place)


class MappedOptions(BmsOptions, Generic[Where]):
    """Where each reading is. `alarms` and `others` go by names of the user's choice."""

    soc: Where | None = None
    soh: Where | None = None
    voltage: Where | None = None
    current: Where | None = None
    cell_voltages: Annotated[list[Where], BeforeValidator(_listed), Field(max_length=_MOST)] = []  # noqa: RUF012
    temperatures: Annotated[list[Where], BeforeValidator(_listed), Field(max_length=_MOST)] = []  # noqa: RUF012
    charge_limit_v: Where | None = None
    charge_limit_a: Where | None = None
    discharge_limit_a: Where | None = None
    discharge_limit_v: Where | None = None
    charge_allowed: Where | None = None
    discharge_allowed: Where | None = None
    switch_closed: Where | None = None
    alarms: dict[str, Where] = Field({}, max_length=_MOST)
    others: dict[str, Where] = Field({}, max_length=_MOST)

    def places(self) -> dict[str, Where]:
        """By the reading's name."""
        cells, temperatures = self.cell_voltages, self.temperatures
        places: dict[str, Where | None] = {
            readings.VOLTAGE: self.voltage,
            readings.CURRENT: self.current,
            **{key: getattr(self, key) for key in _PLAIN_KEYS},
            **dict(zip(readings.cell_names(len(cells)), cells, strict=True)),
            **dict(zip(readings.temperature_names(len(temperatures)), temperatures, strict=True)),
            **{readings.ALARM + name: place for name, place in self.alarms.items()},
            **self.others,
        }
        return {name: place for name, place in places.items() if place}

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        for name in (*self.alarms, *self.others):
            if not re.fullmatch(r"[\w -]{1,60}", name):
                raise ValueError(f"{name!r:.80} is no name; use letters, digits, spaces, _ and -")
        if taken := next((name for name in self.others if kind_of(name)), None):
            raise ValueError(f"in others, '{taken}' is the name of a standard reading")
        if not self.places():
            raise ValueError("nothing is read: say where soc, cell_voltages or another reading is")
        return self
