"""A table's header: its format, its labels, and which column has which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rig.files.formats import Format
from rig.files.units import find_unit, plain, symbols

TIME_ROLES = ("time", "step_time", "clock")
NUMERIC_START = re.compile(r"\s*[-+]?[.,]?\d")


class Column(NamedTuple):
    """One column, counted from 0."""

    position: int
    label: str
    unit: str  # as written; empty if there is none


@dataclass(frozen=True)
class Header:
    """Where several columns could fill a role, the rivals are `voltage 2`, `voltage 3` and so on.

    Their values decide between them. A role such as `unit cell_temperature` is a column that
    holds the unit of `cell_temperature`.
    """

    format: Format
    labels: tuple[str, ...]
    columns: dict[str, Column]
    rows: int = 1  # that it takes up: 2 with a row of units, 0 if columns are given by number
    temperatures: tuple[Column, ...] = ()  # all that look like one, whether read or not

    @property
    def indent(self) -> int:
        """Empty cells before each sample, where other lines have cycles and steps, or keys."""
        empty = next(n for n, label in enumerate(self.labels) if label)
        return empty if empty >= self.format.indent > 0 else 0

    def rivals(self, role: str) -> list[str]:
        """The role and its rivals, best first."""
        return [key for key in self.columns if key.partition(" ")[0] == role]

    def is_unit_row(self, cells: Sequence[str]) -> bool:
        below = {r: cells[c.position] for r, c in self.columns.items() if c.position < len(cells)}
        return not any(map(NUMERIC_START.match, below.values())) and any(
            find_unit(role, text) for role, text in below.items()
        )

    def unit_problem(self, role: str) -> str | None:
        """What to tell the user, if neither the label nor the vendor gives a known unit."""
        _, label, unit = self.columns[role]
        if find_unit(role, unit) or (not plain(unit) and role in self.format.units):
            return None
        problem = f"has the unknown unit {unit!r}" if unit else "shows no unit"
        return f"{label!r} {problem}; give it with --map {role}=:UNIT (one of {symbols(role)})"


def listed(labels: Sequence[str], most: int) -> str:
    """For a message: the first few, and how many more there are."""
    more = len(labels) - most
    return ", ".join(labels[:most]) + (f" and {more} more" if more > 0 else "")
