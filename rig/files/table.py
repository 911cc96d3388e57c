"""A file's samples as columns, with what is needed to name a unit or a place in it."""

from bisect import bisect_right
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rig.errors import InputError
from rig.files.header import Header
from rig.files.log import Floats
from rig.files.mapping import ColumnMapping
from rig.files.units import ROLES, Unit, find_unit, plain, symbols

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
        written, format = self.header.columns[role].unit, self.header.format
        if not plain(written) and (unit := find_unit(role, format.units.get(role, ""))):
            self.notices.append(
                f"{self.label(role)} shows no unit; read as {unit.symbol}, "
                f"as is usual in {format.name} files"
            )
            return unit
        problem = f"has the unknown unit {written!r}" if written else "shows no unit"
        raise InputError(
            f"{self.path}: {self.label(role)} {problem}; give it with --map {role}=:UNIT "
            f"(one of {symbols(role)})"
        )

    def converted(self, role: str) -> Floats:
        if role in self.in_seconds or not ROLES[role]:
            return self.values[role]
        return self.unit(role).convert(self.values[role])
