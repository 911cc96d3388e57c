"""A file's samples as columns, with what is needed to name a unit or a place in it."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rig.errors import InputError
from rig.files.header import Header
from rig.files.log import Floats
from rig.files.mapping import ColumnMapping
from rig.files.units import ROLES, Unit, find_unit

Lines = NDArray[np.int64]


@dataclass
class Table:
    """The samples of a file, still in its own units and with its own sign."""

    path: Path
    header: Header
    mapping: ColumnMapping
    notices: list[str]
    values: dict[str, Floats] = field(default_factory=dict)
    clock: pa.ChunkedArray | None = None  # parsed only where it is needed
    clock_role: str = "clock"  # "time" where that column turns out to hold date-times
    in_seconds: set[str] = field(default_factory=set)  # roles that were written as h:m:s
    lines: Lines = field(default_factory=lambda: np.zeros(0, np.int64))
    places: dict[int, str] = field(default_factory=dict)  # by first row
    strays: list[int] = field(default_factory=list)  # rows whose time was out of place
    without_hours: set[str] = field(default_factory=set)  # roles that were written as mm:ss.0
    idle_s: dict[int, float] = field(default_factory=dict)  # the tester stood before these rows
    problems: list[str] = field(default_factory=list)
    faulty: set[str] = field(default_factory=set)  # roles whose bad cells are among the problems

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        """Go on after a refusal, so that `refuse_problems` can name all that is wrong at once."""
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))

    def refuse_problems(self) -> None:
        if self.problems:
            raise InputError("\n".join(self.problems))

    def promote(self, rival: str, role: str) -> None:
        self.header.columns[role], self.values[role] = (
            self.header.columns[rival],
            self.values[rival],
        )

    def where(self, row: int) -> str:
        starts = list(self.places)
        return f"{self.places[starts[bisect_right(starts, row) - 1]]} {self.lines[row]}"

    def label(self, role: str) -> str:
        column = self.header.columns.get(role)
        return repr(column.label) if column else f"the {role}"

    def stated_unit(self, role: str) -> Unit | None:
        return self.mapping.units.get(role) or find_unit(role, self.header.columns[role].unit)

    def unit(self, role: str) -> Unit:
        """The stated unit; failing that the vendor's usual one, with a notice."""
        if unit := self.stated_unit(role):
            return unit
        format = self.header.format
        problem, unit = self.header.unit_problem(role), find_unit(role, format.units.get(role, ""))
        if problem or not unit:
            raise InputError(f"{self.path}: {problem}")
        self.notices.append(
            f"{self.label(role)} shows no unit; read as {unit.symbol}, "
            f"as is usual in {format.name} files"
        )
        return unit

    def converted(self, role: str) -> Floats:
        if role in self.in_seconds or ROLES.get(role) == ():
            return self.values[role]
        return self.unit(role).convert(self.values[role])

    def measured(self, role: str) -> Floats:
        """A column that a log cannot do without, converted."""
        missing = np.flatnonzero(np.isnan(self.values[role]))
        if len(missing) == len(self.lines) and role not in self.faulty:
            raise InputError(
                f"{self.path}: {self.label(role)} holds no values; "
                f"name the right column with --map {role}=COLUMN"
            )
        if len(missing):
            self.notices.append(
                f"{self.label(role)} is missing in {len(missing):,} row(s), "
                f"first at {self.where(missing[0])}"
            )
        return self.converted(role)

    def running_s(self, time_s: Floats) -> Floats:
        """How long the tester ran between each sample and the one before."""
        periods_s = np.diff(time_s, prepend=time_s[0])
        periods_s[list(self.idle_s)] -= list(self.idle_s.values())
        return np.maximum(periods_s, 0)
