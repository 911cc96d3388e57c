"""Charge, energy, current, power and resistance, in units that suit the size of the cell."""

import math
from typing import Literal, NamedTuple

Unit = Literal["Ah", "Wh", "A", "W", "ohm"]

_SMALL_BELOW_AH = 0.5
_SIGNIFICANT: dict[Unit, int] = {"Ah": 5, "Wh": 4, "A": 4, "W": 3}


class Scale(NamedTuple):
    """How to show a column of values: multiplied by `factor`, to `decimals` places, in `unit`."""

    unit: str
    factor: float
    decimals: int

    def number(self, value: float) -> str:
        return f"{self.factor * value:z.{self.decimals}f}"


def scale(unit: Unit, capacity_ah: float | None) -> Scale:
    """A cell under 0.5 Ah gets mAh, mWh, mA, mW and ohm; any other Ah, Wh, A, W and mohm.

    The decimals give the capacity five digits. An unknown one counts as 1 Ah.
    """
    size_ah = abs(capacity_ah) if capacity_ah and math.isfinite(capacity_ah) else 1.0
    small = size_ah < _SMALL_BELOW_AH
    if unit == "ohm":
        return Scale("ohm", 1, 4) if small else Scale("mohm", 1000, 3)
    prefix, factor = ("m", 1000) if small else ("", 1)
    decimals = _SIGNIFICANT[unit] - 1 - math.floor(math.log10(size_ah * factor))
    return Scale(prefix + unit, factor, min(max(decimals, 1), 9))


def quantity(value: float, unit: Unit, capacity_ah: float | None) -> str:
    """A value in `unit` as text for a cell of that capacity: `2.9012 Ah`, but `4.9871 mAh`."""
    shown = scale(unit, capacity_ah)
    return f"{shown.number(value)} {shown.unit}"


def with_prefix(value: float, unit: Unit, digits: int = 4) -> str:
    """A lone value for a message, with the prefix that suits it: `8.7 A`, `4.5 mA`, `50 µA`."""
    prefix, factor = "", 1.0
    if 0 < abs(value) < 0.1:
        prefix, factor = ("m", 1e3) if abs(value) >= 1e-3 else ("µ", 1e6)
    return f"{float(f'{factor * value:.{digits}g}'):g} {prefix}{unit}"
