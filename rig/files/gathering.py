"""Gather a source's blocks of cells into columns of numbers, leaving out what is not a sample."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rig.errors import InputError
from rig.files import cells, limits
from rig.files.cells import Flags
from rig.files.header import TIME_ROLES, Header
from rig.files.log import Floats
from rig.files.search import Search
from rig.files.table import Lines, Table
from rig.files.units import plain

# The first cell of a spreadsheet's summary row, or of a comment.
NOT_A_SAMPLE = re.compile(r"(?i)^\W*(totals?|sum|summe|average|mean|m(in|ax)(imum)?)\W*$|^#\s")


class Block(NamedTuple):
    """Consecutive rows by role, as text or as numbers. `place` is "line" or "sheet 'x', row"."""

    cells: dict[str, pa.Array]
    lines: Lines
    place: str = "line"


class Source(NamedTuple):
    """An open file of any format: its header, and its rows in blocks."""

    header: Header
    blocks: Iterable[Block]
    notices: list[str]


class CycleLines:
    """A nested export gives each cycle's number once, on a line above its records."""

    def __init__(self, header: Header) -> None:
        self.is_nested = header.indent > 1
        self.lines, self.numbers = [0], [np.nan]

    def note(self, line: int, number: float) -> None:
        self.lines.append(line)
        self.numbers.append(number)

    def added_to(self, block: Block) -> Block:
        if self.is_nested and "cycle" not in block.cells:
            latest = np.searchsorted(self.lines, block.lines) - 1
            block.cells["cycle"] = pa.array(np.array(self.numbers)[latest])
        return block


def gather(source: Source, search: Search) -> Table:
    gatherer = _Gatherer(Table(search.path, source.header, search.mapping, source.notices), search)
    for block in source.blocks:
        if len(block.lines):
            gatherer.add(block)
    return gatherer.finish()


class _Gatherer:
    """Parses one block after another into a table."""

    def __init__(self, table: Table, search: Search) -> None:
        self.table, self.search = table, search
        columns = table.header.columns
        self.time = next(role for role in TIME_ROLES if role in columns)
        self.measured = [role for need in search.needs[1:] for role in need if role in columns]
        self.parts: dict[str, list[Floats]] = {}
        self.clocks: list[pa.Array] = []
        self.lines: list[Lines] = []
        self.rows_read = self.rows_kept = self.rows_skipped = 0
        self.first_skipped = ""
        self.mark: str | None = None
        self.unless_footer: InputError | None = None
        self.faults: dict[str, tuple[InputError, int]] = {}  # by role: the first, and how many

    def add(self, block: Block) -> None:
        self.rows_read += len(block.lines)
        limits.check_rows(self.table.path, self.rows_read)
        if not self.rows_kept:
            self._spot_dates(block)
        values = {role: self._parse(role, block) for role in self._roles(block)}
        keep = self._samples(block, values)
        if not keep.any():
            return
        if block.place not in self.table.places.values():
            self.table.places[self.rows_kept] = block.place
        for role, column in values.items():
            self._check(block, role, keep & ~np.isfinite(column))
            self.parts.setdefault(role, []).append(column[keep])
        if (clock := block.cells.get(self.table.clock_role)) is not None:
            self.clocks.append(clock.filter(keep))
        self.lines.append(block.lines[keep])
        self.rows_kept += int(keep.sum())

    def finish(self) -> Table:
        table = self.table
        if not self.rows_kept:
            why = f": no row has a time in {table.label(self.time)}" if self.rows_skipped else ""
            raise self.unless_footer or InputError(
                f"{table.path}: holds a header but no samples{why}"
            )
        table.faulty = set(self.faults)
        for first, count in (
            self.faults[r] for r in (self.time, *self.measured) if r in self.faults
        ):
            more = f", and likewise in {count - 1:,} more row(s)" if count > 1 else ""
            table.problems.append(f"{first}{more}")
        if self.rows_skipped:
            table.notices.append(
                f"left out {self.rows_skipped:,} row(s) with no time, from {self.first_skipped}"
            )
        table.values = {role: np.concatenate(self.parts.pop(role)) for role in list(self.parts)}
        table.clock = pa.chunked_array(self.clocks) if self.clocks else None
        table.lines = np.concatenate(self.lines)
        return table

    def _roles(self, block: Block) -> list[str]:
        """Those to parse now. Step time only stands in for a test time."""
        unparsed = {"clock", self.table.clock_role} | ({"step_time"} - {self.time})
        return [role for role in block.cells if role not in unparsed]

    def _spot_dates(self, block: Block) -> None:
        first = block.cells[self.time][:100]
        if cells.is_text(first) and cells.has_dates(first).any():
            self.table.clock_role = self.time

    def _parse(self, role: str, block: Block) -> Floats:
        column = block.cells[role]
        if role == "state":
            return cells.directions(column)
        if role.startswith("unit "):
            return cells.temperature_units(column)
        if self.mark is None:
            self.mark = self._decimal_mark(block)
        if not cells.is_text(column):
            return cells.numbers(column, ".")
        if role in TIME_ROLES and cells.has_durations(column):
            self.table.in_seconds.add(role)
            if cells.lack_hours(column):
                self.table.without_hours.add(role)
        if role in self.table.in_seconds:
            return cells.durations(column)
        return cells.numbers(column, self.mark)

    def _decimal_mark(self, block: Block) -> str:
        roles = [role for role in self._roles(block) if role != "state"]
        columns = [block.cells[role] for role in roles if cells.is_text(block.cells[role])]
        if not any(cells.matches(column, r"\d,\d").any() for column in columns):
            return "."
        if mark := cells.decimal_mark(columns):
            return mark
        mark = "." if any(cells.matches(c, r"^\s*-?\d+\.\d").any() for c in columns) else ","
        meaning = "decimal commas" if mark == "," else "separating thousands"
        self.table.notices.append(f"commas in numbers such as 1,234 are read as {meaning}")
        return mark

    def _samples(self, block: Block, values: dict[str, Floats]) -> Flags:
        """The rows that have a time. Text rows are passed over; a sample's bad time is an error."""
        time = block.cells[self.time]
        if self.time in values:
            keep = np.isfinite(values[self.time])
        else:
            keep = np.isfinite(cells.numbers(time, self.mark or "."))
            keep |= cells.is_text(time) and cells.has_dates(time)
        if self.unless_footer and keep.any():
            self._fault(self.time, self.unless_footer, 1)
            self.unless_footer = None
        if keep.all():
            return keep
        measured = np.any([np.isfinite(values[role]) for role in self.measured], axis=0)
        timeless = cells.blank(time)
        bad = np.flatnonzero(~keep & ~timeless & measured)
        for row in bad[:1]:
            error = self._not_a_value(block, self.time, int(row))
            if keep[row:].any():
                self._fault(self.time, error, len(bad))
            else:
                self.unless_footer = self.unless_footer or error
        empty = timeless & np.all([cells.blank(block.cells[r]) for r in self.measured], axis=0)
        self._skip(block, np.flatnonzero(~keep & ~empty))
        return keep

    def _skip(self, block: Block, rows: Lines) -> None:
        self.rows_skipped += len(rows)
        if len(rows) and not self.first_skipped:
            self.first_skipped = f"{block.place} {block.lines[rows[0]]}"
        columns = self.table.header.columns
        roles = [self.time, *self.measured]
        for row in rows[:1000]:
            labels = [str(block.cells[role][row].as_py() or "").strip() for role in roles]
            is_repeat = all(
                plain(label) in (plain(columns[role].label), plain(columns[role].unit))
                for role, label in zip(roles, labels, strict=True)
            )
            if not is_repeat and self.search.match(labels):
                raise InputError(
                    f"{self.table.path}, {block.place} {block.lines[row]}: a second header with "
                    "other columns or units; split the file there"
                )

    def _check(self, block: Block, role: str, unread: Flags) -> None:
        """Text where a measurement belongs is an error; in a side column it is a missing value."""
        if role == "state" or " " in role or not unread.any():
            return
        column = block.cells[role]
        bad = unread & ~cells.blank(column)
        if role in self.measured and cells.is_text(column):
            # In a text file, null marks a row that ended too soon.
            bad |= unread & cells.flags(column.is_null()) & (block.place == "line")
        if not bad.any():
            return
        if role in self.measured:
            self._fault(role, self._not_a_value(block, role, int(np.argmax(bad))), int(bad.sum()))
            return
        notice = f"{self.table.label(role)} has cells that are not numbers; they are left missing"
        if notice not in self.table.notices:
            self.table.notices.append(notice)

    def _fault(self, role: str, error: InputError, count: int) -> None:
        first, before = self.faults.get(role, (error, 0))
        self.faults[role] = first, before + count

    def _not_a_value(self, block: Block, role: str, row: int) -> InputError:
        cell, label = block.cells[role][row].as_py(), self.table.label(role)
        if cell is None:
            problem = f"the row ends before {label}; complete or remove it"
        else:
            kind = "a time" if role in TIME_ROLES else "a usable number"
            problem = f"{label} is {str(cell)[:40]!r}, not {kind}; correct it or leave it empty"
        return InputError(f"{self.table.path}, {block.place} {block.lines[row]}: {problem}")
