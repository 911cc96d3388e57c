"""End conditions, turned into ranges that a sample must stay inside."""

from collections.abc import Iterator
from math import inf, isnan
from typing import NamedTuple

from profiles.position import Frame
from profiles.steps import CellSpec, Condition, Node, direction

Sample = tuple[float, float, float, float, float, float, float, float]
"""The quantities of `_COLUMNS`, NaN where unknown."""
_COLUMNS = (
    "voltage", "current", "magnitude", "charge", "energy", "soc", "temperature", "estimated_soc",
)  # fmt: skip
CHARGE, ENERGY = _COLUMNS.index("charge"), _COLUMNS.index("energy")

# Sums of many ticks fall short of a round amount by their rounding errors.
_ENOUGH = 1.0 - 1e-9


class Watch(NamedTuple):
    """Ends the node at `depth` once the sample's `column` is no longer between `low` and `high`."""

    column: int
    low: float
    high: float
    depth: int
    reason: str


def is_rising(condition: Condition, node: Node, first: Sample) -> bool:
    """Whether a condition is met from below: as written, as the node drives it, or as it starts."""
    if condition.operator:
        return condition.operator == ">"
    if condition.quantity not in ("voltage", "soc", "estimated_soc", "temperature"):
        return False
    heats = condition.quantity == "temperature"
    if way := direction(node):
        return heats or way > 0
    start = first[_COLUMNS.index(condition.quantity)]
    return heats if isnan(start) else start < condition.value


def watches(node: Node, frame: Frame, depth: int, cell: CellSpec) -> Iterator[Watch]:
    for condition, rising in zip(node.until, frame.rising, strict=True):
        reason, value = condition.quantity, condition.value
        if reason == "c_rate":
            reason, value = "current", value * cell.capacity_ah
        if reason in ("charge", "energy"):
            start = frame.start_ah if reason == "charge" else frame.start_wh
            low, high = start - value * _ENOUGH, start + value * _ENOUGH
        else:
            low, high = (-inf, value) if rising else (value, inf)
        column = "magnitude" if reason == "current" and not condition.operator else reason
        yield Watch(_COLUMNS.index(column), low, high, depth, reason)
