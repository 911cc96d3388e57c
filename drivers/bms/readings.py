"""The names of a BMS's readings, which are the same for every make, and what each can be."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from drivers.options import Keys, Seconds

SOC, SOH, VOLTAGE, CURRENT = "soc", "soh", "voltage_v", "current_a"
CHARGE_ALLOWED, DISCHARGE_ALLOWED, CLOSED = "charge_allowed", "discharge_allowed", "switch_closed"
SWITCHES = (CHARGE_ALLOWED, DISCHARGE_ALLOWED, CLOSED)
LIMITS = ("charge_limit_v", "charge_limit_a", "discharge_limit_a", "discharge_limit_v")
ALARM = "alarm_"


class Kind(NamedTuple):
    """What a reading measures. A value outside `low` to `high` is no measurement."""

    quantity: str
    unit: str
    low: float = -math.inf
    high: float = math.inf


CELL_VOLTAGE = Kind("cell voltage", "V", -1.0, 6.0)
TEMPERATURE = Kind("temperature", "°C", -100.0, 1000.0)
SWITCH, ALARM_FLAG = Kind("switch", ""), Kind("alarm", "")
_KINDS = {
    SOC: Kind("SOC", "1", 0.0, 1.0),
    SOH: Kind("SOH", "1", 0.0, 1.2),
    VOLTAGE: Kind("voltage", "V"),
    CURRENT: Kind("current", "A"),
    "remaining_ah": Kind("charge", "Ah"),
    r"cell_\d+_v": CELL_VOLTAGE,
    r"temperature_\w+_c": TEMPERATURE,
    "(dis)?charge_limit_v": Kind("voltage limit", "V"),
    "(dis)?charge_limit_a": Kind("current limit", "A"),
    "|".join(SWITCHES): SWITCH,
    f"{ALARM}.+": ALARM_FLAG,
}


@cache
def kind_of(name: str) -> Kind | None:
    """None for a reading of the user's own."""
    return next((kind for form, kind in _KINDS.items() if re.fullmatch(form, name)), None)


def cell_names(count: int) -> list[str]:
    return [f"cell_{number}_v" for number in range(1, count + 1)]


def cell_number(name: str) -> int | None:
    """Whose voltage a reading is, if it is a cell's."""
    return int(name.split("_")[1]) if kind_of(name) == CELL_VOLTAGE else None


def temperature_names(count: int) -> list[str]:
    return [f"temperature_{number}_c" for number in range(1, count + 1)]


def alarm_flags(names: Iterable[str | None], bits: int) -> dict[str, float]:
    """`names` are those of the bits, from the lowest."""
    return {ALARM + name: float(bits >> bit & 1) for bit, name in enumerate(names) if name}


class BmsOptions(Keys):
    """Keys that every BMS takes. `positive` is the current that it reports as positive."""

    positive: Annotated[
        Literal["charge", "discharge"], BeforeValidator(lambda word: str(word).lower())
    ] = "charge"
    timeout_s: Seconds = 1.0
    poll_period_s: Seconds = 1.0

    def signed(self, current_a: float) -> float:
        """From the BMS's sign to the rig's, or back."""
        return current_a if self.positive == "charge" else 0.0 - current_a

    def checked(self, values: Mapping[str, float]) -> dict[str, float]:
        """With the rig's sign of current, and NaN for what cannot be."""
        found = {}
        for name, value in values.items():
            kind = kind_of(name)
            possible = math.isfinite(value) and not (kind and not kind.low <= value <= kind.high)
            found[name] = value if possible else math.nan
        if CURRENT in found:
            found[CURRENT] = self.signed(found[CURRENT])
        return found
