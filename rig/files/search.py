"""Find the row that is a table's header, or say why none is."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from rig.errors import InputError
from rig.files.assigning import assign, with_rivals
from rig.files.formats import COMMON_NAMES, FORMATS, Format
from rig.files.header import NUMERIC_START, TIME_ROLES, Column, Header, listed
from rig.files.mapping import ColumnMapping
from rig.files.units import ROLES, symbols

Rows = Sequence[Sequence[str]]

_LONGEST_LABEL = 120
_MOST_COLUMNS = 2000
_MOST_SHOWN = 24


@dataclass
class Search:
    """Looks for a row that names one column of each of `needs`, and remembers the nearest miss."""

    path: Path
    mapping: ColumnMapping
    needs: Sequence[Sequence[str]]
    optional: Sequence[str]
    common_names: Mapping[str, str] = field(default_factory=COMMON_NAMES.copy)
    missed: list[str] = field(default_factory=list, init=False)  # the roles that a failure named
    _nearest: tuple[tuple[int, ...], Header, Rows] | None = field(default=None, init=False)
    _numbers: Sequence[str] = field(default=(), init=False)  # the widest row that holds values

    def match(
        self,
        cells: Sequence[str],
        known: Format | None = None,
        below: Callable[[], Rows] | None = None,
    ) -> Header | None:
        """`below` gives the next few rows, which tell a header that falls short from a title."""
        labels = tuple(cell.strip()[:_LONGEST_LABEL] for cell in cells[:_MOST_COLUMNS])
        if (filled := sum(map(bool, labels))) < 2:
            return None
        if not self._all_numbered() and 2 * _count_numbers(labels) >= filled:
            self._numbers = max(self._numbers, labels, key=_count_numbers)
            return None
        line = re.sub(r"[\s_]", "", f"|{'|'.join(labels)}|").casefold()
        roles = [*(role for need in self.needs for role in need), *self.optional]
        for format in [known] if known else (f for f in FORMATS if re.search(f.mark, line)):
            columns = assign(format, labels, roles, self.mapping, self.common_names)
            header = Header(format, labels, columns)
            if not self._lacking(header):
                return self._accept(header)
            self._remember(header, below)
        return None

    def with_units(self, header: Header, cells: Sequence[str]) -> Header:
        """Take units from the row under the labels, if that is what it holds."""
        if not header.rows or not header.is_unit_row(cells):
            return header
        units = [cell.strip("[]() ") for cell in cells] + [""] * len(header.labels)
        columns = {
            role: column._replace(unit=column.unit or units[column.position])
            for role, column in header.columns.items()
        }
        return self._with_rivals(replace(header, columns=columns, rows=2), units)

    def failure(self) -> InputError:
        """Why nothing matched, and all that must be said for the file to be read."""
        if self._nearest is None:
            return self._no_header()
        _, header, rows = self._nearest
        header = self.with_units(header, rows[0]) if rows else header
        self.missed = self._lacking(header)
        found = listed([repr(label) for label in header.labels if label], _MOST_SHOWN)
        lines = [
            f"no column {self.mapping.labels[role]!r} for {role}. The columns are {found}."
            + (f" The units of {role} are {symbols(role)}." if ROLES[role] else "")
            for role in self.missed
            if role in self.mapping.labels
        ]
        if unnamed := [role for role in self.missed if role not in self.mapping.labels]:
            hint = " ".join(f"--map {role}=COLUMN:UNIT" for role in unnamed)
            among = "" if lines else f" among {found}"
            lines.append(
                f"found no {' or '.join(unnamed)} column{among}; name it with {hint} "
                f"({_units_of(unnamed)})"
            )
        lines += self._unit_problems(header, rows)
        return InputError("\n".join(f"{self.path}: {line}" for line in lines))

    def _no_header(self) -> InputError:
        roles = [need[0] for need in self.needs]
        hint = " ".join(f"--map {role}=NUMBER:UNIT" for role in roles)
        row = listed(
            [f"{n}: {cell[:20]}" for n, cell in enumerate(self._numbers, 1) if cell], _MOST_SHOWN
        )
        return InputError(
            f"{self.path}: there is no header that names its columns; if it is a table, give the "
            f"columns by number, as in {hint} ({_units_of(roles)})"
            + (f"\nOne of its rows reads {row}" if row else "")
        )

    def _unit_problems(self, header: Header, rows: Rows) -> list[str]:
        problems = []
        for need in self.needs:
            role = next((role for role in need if role in header.columns), None)
            if role is None or role in self.mapping.units or not ROLES[role]:
                continue
            place = header.columns[role].position
            has_colons = any(":" in "".join(row[place : place + 1]) for row in rows)
            if role not in TIME_ROLES or not (has_colons or "clock" in header.columns):
                problems.append(header.unit_problem(role))
        return list(filter(None, problems))

    def _remember(self, header: Header, below: Callable[[], Rows] | None) -> None:
        met = sum(not header.columns.keys().isdisjoint(need) for need in self.needs)
        if self._nearest and met < self._nearest[0][0]:
            return
        rows = below() if below else []
        heads_numbers = below is None or any(
            _count_numbers(row) >= 2 and abs(len(row) - len(header.labels)) <= 2 for row in rows
        )
        nearness = met, heads_numbers, len(header.columns), len(header.labels)
        if (heads_numbers or met > 1) and (not self._nearest or nearness > self._nearest[0]):
            self._nearest = nearness, header, rows

    def _all_numbered(self) -> bool:
        given = self.mapping.labels
        return all(any(given.get(role, "").isdecimal() for role in need) for need in self.needs)

    def _lacking(self, header: Header) -> list[str]:
        unmet = [need[0] for need in self.needs if header.columns.keys().isdisjoint(need)]
        return list(dict.fromkeys([*unmet, *sorted(self.mapping.labels.keys() - header.columns)]))

    def _accept(self, header: Header) -> Header:
        twins = [
            f"{self.path}: two columns are called {column.label!r}; choose one by its number, "
            + "as in "
            + " or ".join(f"--map {role}={n}" for n in _numbers_of(column.label, header.labels))
            for need in self.needs
            for role in need
            if (column := header.columns.get(role))
            and role not in self.mapping.labels
            and header.labels.count(column.label) > 1
        ]
        if twins:
            raise InputError("\n".join(twins))
        is_data = any(NUMERIC_START.match(c.label) for c in header.columns.values())
        if is_data and self._all_numbered():
            columns = {
                role: Column(column.position, f"column {column.position + 1}", "")
                for role, column in header.columns.items()
                if role in self.mapping.labels
            }
            return replace(header, columns=columns, rows=0)
        return self._with_rivals(header, [""] * len(header.labels))

    def _with_rivals(self, header: Header, units: Sequence[str]) -> Header:
        is_log = "cell_temperature" in self.optional
        return with_rivals(header, units, self.mapping) if is_log else header


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(NUMERIC_START.match(cell)) for cell in cells)


def _numbers_of(label: str, labels: Sequence[str]) -> list[int]:
    return [n for n, other in enumerate(labels, 1) if other == label][:4]


def _units_of(roles: Sequence[str]) -> str:
    return "; ".join(f"{role} in {symbols(role)}" for role in roles)
