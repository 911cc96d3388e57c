"""End conditions, turned into ranges that a sample must stay inside."""

from collections.abc import Iterator
from math import inf, isnan
from typing import NamedTuple

from profiles.errors import UnknownValueError
from profiles.position import Frame
from profiles.steps import Branch, CellSpec, Condition, Node, direction

Sample = tuple[float, ...]
"""The quantities of `_COLUMNS`, NaN where unknown."""
_COLUMNS = (
    "voltage", "current", "magnitude", "charge", "energy", "soc", "temperature", "estimated_soc",
    "time", "slope",
)  # fmt: skip
MAGNITUDE, CHARGE, ENERGY = map(_COLUMNS.index, ("magnitude", "charge", "energy"))

# Sums of many ticks fall short of a round amount by their rounding errors.
_ENOUGH = 1.0 - 1e-9
ROUNDING_S = 1e-4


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
            reason, value = "current", value * cell.one_c_a
        if reason in ("charge", "energy"):
            start = frame.start_ah if reason == "charge" else frame.start_wh
            low, high = start - value * _ENOUGH, start + value * _ENOUGH
        elif reason == "time":
            low, high = -inf, frame.start_s + value - ROUNDING_S
        else:
            low, high = (-inf, value) if rising else (value, inf)
        column = "magnitude" if reason == "current" and not condition.operator else reason
        yield Watch(_COLUMNS.index(column), low, high, depth, reason)


def takes_branch(branch: Branch, ended_by: str | None, last: Sample, cell: CellSpec) -> bool:
    """`last` is the sample that ended the last step, with that step's own charge and energy."""
    test = branch.test
    if not isinstance(test, Condition):
        return ended_by == test
    limit = test.value * (cell.one_c_a if test.quantity == "c_rate" else 1.0)
    column = "magnitude" if test.quantity in ("current", "c_rate") else test.quantity
    if isnan(value := last[_COLUMNS.index(column)]):
        raise UnknownValueError(branch.text)
    return value > limit if test.operator == ">" else value < limit
