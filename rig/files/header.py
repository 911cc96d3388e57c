"""Find a table's header, its format and the columns that are wanted."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from rig.errors import InputError
from rig.files.formats import COMMON_NAMES, FORMATS, Format
from rig.files.mapping import ColumnMapping
from rig.files.units import COUNTERS, ROLES, find_unit, plain, split_label, symbols

TIME_ROLES = ("time", "step_time", "clock")
NUMERIC_START = re.compile(r"\s*[-+]?[.,]?\d")
_LONGEST_LABEL = 120
_MOST_COLUMNS = 2000


class Column(NamedTuple):
    position: int
    label: str
    unit: str  # as written; empty if there is none


@dataclass(frozen=True)
class Header:
    format: Format
    labels: tuple[str, ...]
    columns: dict[str, Column]
    rows: int = 1  # that it takes up: 2 with a row of units, 0 if columns are given by number

    @property
    def indent(self) -> int:
        """Empty cells before a record in Neware's nested export, where cycles and steps stand."""
        empty = next(n for n, label in enumerate(self.labels) if label)
        return empty if self.format.name == "Neware" and empty > 1 else 0

    def with_units(self, cells: Sequence[str]) -> "Header":
        """Take units from the row under the labels, if that is what it holds."""
        below = {r: cells[c.position] for r, c in self.columns.items() if c.position < len(cells)}
        if any(map(NUMERIC_START.match, below.values())) or not any(
            find_unit(role, text) for role, text in below.items()
        ):
            return self
        columns = {
            role: column._replace(unit=column.unit or below.get(role, "").strip("[]() "))
            for role, column in self.columns.items()
        }
        return replace(self, columns=columns, rows=2)


@dataclass
class Search:
    """Looks for a row that names one column of each of `needs`, and remembers the nearest miss."""

    path: Path
    mapping: ColumnMapping
    needs: Sequence[Sequence[str]]
    optional: Sequence[str]
    common_names: Mapping[str, str] = field(default_factory=COMMON_NAMES.copy)
    _nearest: tuple[tuple[int, int], Header] | None = field(default=None, init=False)

    def match(self, cells: Sequence[str], known: Format | None = None) -> Header | None:
        labels = tuple(cell.strip()[:_LONGEST_LABEL] for cell in cells[:_MOST_COLUMNS])
        if sum(map(bool, labels)) < 2:
            return None
        numbered = self._all_numbered()
        if not numbered and 2 * sum(bool(NUMERIC_START.match(x)) for x in labels) >= len(labels):
            return None
        line = re.sub(r"[\s_]", "", f"|{'|'.join(labels)}|").casefold()
        for format in [known] if known else (f for f in FORMATS if re.search(f.mark, line)):
            header = Header(format, labels, self._columns(format, labels))
            if not self._lacking(header):
                return self._accept(header)
            nearness = len(header.columns), len(labels)
            if self._nearest is None or nearness > self._nearest[0]:
                self._nearest = nearness, header
        return None

    def failure(self) -> InputError:
        """Why nothing matched, and what to do about it."""
        if self._nearest is None:
            hint = " ".join(f"--map {need[0]}={n}:UNIT" for n, need in enumerate(self.needs, 1))
            return InputError(
                f"{self.path}: found no header that names its columns. If it is a table without "
                f"one, give the columns by number, as in {hint}"
            )
        header = self._nearest[1]
        found = ", ".join(repr(label) for label in header.labels[:40] if label)
        lacking = self._lacking(header)
        if role := next((role for role in lacking if role in self.mapping.labels), None):
            units = f" The units of {role} are {symbols(role)}." if ROLES[role] else ""
            return InputError(
                f"{self.path}: no column {self.mapping.labels[role]!r} for {role}. "
                f"The columns are {found}.{units}"
            )
        hint = " ".join(f"--map {role}=COLUMN:UNIT" for role in lacking)
        return InputError(
            f"{self.path}: found no {' or '.join(lacking)} column among {found}; "
            f"name it with {hint}"
        )

    def _all_numbered(self) -> bool:
        given = self.mapping.labels
        return all(any(given.get(role, "").isdecimal() for role in need) for need in self.needs)

    def _lacking(self, header: Header) -> list[str]:
        unmet = [need[0] for need in self.needs if header.columns.keys().isdisjoint(need)]
        return list(dict.fromkeys([*unmet, *sorted(self.mapping.labels.keys() - header.columns)]))

    def _accept(self, header: Header) -> Header:
        for role in (role for need in self.needs for role in need):
            column = header.columns.get(role)
            if column and role not in self.mapping.labels and header.labels.count(column.label) > 1:
                raise InputError(
                    f"{self.path}: two columns are called {column.label!r}; choose one by its "
                    f"number, as in --map {role}={column.position + 1}"
                )
        is_data = any(NUMERIC_START.match(c.label) for c in header.columns.values())
        if is_data and self._all_numbered():
            columns = {
                role: Column(column.position, f"column {column.position + 1}", "")
                for role, column in header.columns.items()
            }
            return replace(header, columns=columns, rows=0)
        return header

    def _columns(self, format: Format, labels: Sequence[str]) -> dict[str, Column]:
        columns = {
            role: column
            for role, wanted in self.mapping.labels.items()
            if (column := _mapped_column(role, wanted, labels))
        }
        roles = [*(role for need in self.needs for role in need), *self.optional]
        # Labels between bars are magnitudes, such as BioLogic's |I|/A.
        keys = {n: plain(label) for n, label in enumerate(labels) if not label.startswith("|")}
        for vocabulary, role in product((format.names, self.common_names), roles):
            if role in vocabulary and role not in columns and role not in self.mapping.labels:
                names = tuple(vocabulary[role].split())
                likely = {n for n, key in keys.items() if key.startswith(names)}
                likely -= {column.position for column in columns.values()}
                if likely and (
                    column := _named_column(role, names, {n: labels[n] for n in likely})
                ):
                    columns[role] = column
        for quantity in {"capacity", "energy"} - self.mapping.labels.keys():
            if {f"charge_{quantity}", f"discharge_{quantity}"} <= columns.keys():
                columns.pop(quantity, None)
        return columns


def _mapped_column(role: str, wanted: str, labels: Sequence[str]) -> Column | None:
    if wanted.isdecimal():
        places = [n for n in range(len(labels)) if n + 1 == int(wanted[:9])]
    else:
        places = [n for n, label in enumerate(labels) if label == wanted] or [
            n
            for n, label in enumerate(labels)
            if label and plain(wanted) in (plain(label), split_label(label, role)[0])
        ]
    if not places:
        return None
    return Column(places[0], labels[places[0]], split_label(labels[places[0]], role)[1])


def _named_column(role: str, names: Sequence[str], labels: Mapping[int, str]) -> Column | None:
    found = []
    for position, label in labels.items():
        name, unit = split_label(label, role)
        if name not in names and plain(label) in names:
            name, unit = plain(label), ""
        fits = not unit or bool(find_unit(role, unit))
        # A foreign unit marks another quantity: `T (degC)` is no time and `Step (Sec)` no step.
        strict = len(name) == 1 or role in COUNTERS or (role in ("step", "cycle") and unit != "1")
        if name in names and (fits or not strict):
            found.append((names.index(name), not fits, Column(position, label, unit)))
    return min(found)[-1] if found else None
