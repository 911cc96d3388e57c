"""Numbers and times as a report writes them. What is not known is a dash."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from rig.units import Unit, scale

_DASH = "–"


class Units(NamedTuple):
    """The units that suit a cell of this capacity."""

    capacity_ah: float | None

    def name(self, unit: Unit) -> str:
        return scale(unit, self.capacity_ah).unit.replace("ohm", "Ω")

    def factor(self, unit: Unit) -> float:
        return scale(unit, self.capacity_ah).factor

    def heading(self, label: str, unit: Unit) -> str:
        return f"{label} / {self.name(unit)}"

    def number(self, value: float | None, unit: Unit) -> str:
        shown = scale(unit, self.capacity_ah)
        return fixed(value, shown.decimals, shown.factor)

    def text(self, value: float | None, unit: Unit) -> str:
        return _DASH if value is None else f"{self.number(value, unit)} {self.name(unit)}"


def fixed(value: float | None, digits: int = 0, scale: float = 1, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return _DASH
    return f"{scale * value:{sign}z,.{digits}f}".replace("-", "−")


def celsius(temperature_c: float | None, missing: str = _DASH) -> str:
    return missing if temperature_c is None else f"{temperature_c:g} °C".replace("-", "−")


def duration(seconds: float | None, missing: str = _DASH) -> str:
    if seconds is None or not math.isfinite(seconds):
        return missing
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def moment(at: datetime | None) -> str:
    return _DASH if at is None else at.astimezone(UTC).strftime("%Y-%m-%d %H:%M")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def settings(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {_plain(item)}" for key, item in values.items() if item is not None)


def _plain(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_plain, value))}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
