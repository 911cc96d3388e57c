"""Spreadsheets. The samples may be on any sheet, and may run on over several."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from rig.errors import InputError
from rig.files import limits
from rig.files.gathering import NOT_A_SAMPLE, Block, CycleLines, Source
from rig.files.header import Header, Search

_BLOCK_ROWS = 20_000
_TITLE_ROWS = 200
_DAY_ZERO = datetime.fromisoformat("1899-12-31")


class _Sheet(NamedTuple):
    name: str
    header: Header
    first_row: int
    rows: int


def read_workbook(search: Search) -> Source:
    try:
        _check_extent(search.path)
        with search.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = _sheet_names(book, search)
        found = [sheet for n in names if (sheet := _find_header(book.get_sheet_by_name(n), search))]
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{search.path}: not a readable workbook ({error})") from None
    if not found:
        raise search.failure()
    # Sheets of statistics have the same quantities under other labels, and fewer rows.
    header = max(found, key=lambda sheet: sheet.rows).header
    notices = [
        f"sheet {sheet.name!r} has other columns and was not read; --map sheet=NAME chooses one"
        for sheet in found
        if sheet.header != header
    ]
    blocks = (block for sheet in found if sheet.header == header for block in _blocks(book, sheet))
    return Source(header, blocks, notices)


def _check_extent(path: Path) -> None:
    """A sheet is held in memory as a full rectangle, however few of its cells are used."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(name) as sheet:
                found = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            letters, rows = found.groups() if found else (b"", b"0")
            columns = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters)))
            if columns * int(rows) > limits.MAX_SHEET_CELLS:
                raise InputError(
                    f"{path}: a sheet spans more than the limit of {limits.MAX_SHEET_CELLS:,} "
                    "cells; delete its stray cells or save it as CSV"
                )


def _sheet_names(book: CalamineWorkbook, search: Search) -> list[str]:
    wanted = search.mapping.settings.get("sheet")
    if wanted and wanted not in book.sheet_names:
        raise InputError(f"{search.path}: no sheet {wanted!r}; it has {book.sheet_names}")
    return [wanted] if wanted else book.sheet_names


def _find_header(sheet: CalamineSheet, search: Search) -> _Sheet | None:
    if not sheet.height:
        return None
    rows = [[_text(cell) for cell in row] for row in islice(sheet.iter_rows(), _TITLE_ROWS)]
    for index, row in enumerate(rows):
        if header := search.match(row):
            if header.rows and index + 1 < len(rows):
                header = header.with_units(rows[index + 1])
            return _Sheet(sheet.name, header, index + header.rows, sheet.height)
    return None


def _blocks(book: CalamineWorkbook, sheet: _Sheet) -> Iterator[Block]:
    records = _records(book, sheet, cycles := CycleLines(sheet.header))
    while block := list(islice(records, _BLOCK_ROWS)):
        by_role = {
            role: pa.array([_text(row[column.position]) for _, row in block], pa.string())
            for role, column in sheet.header.columns.items()
        }
        lines = np.array([n for n, _ in block])
        yield cycles.added_to(Block(by_role, lines, f"sheet {sheet.name!r}, row"))


def _records(
    book: CalamineWorkbook, sheet: _Sheet, cycles: CycleLines
) -> Iterator[tuple[int, Sequence[object]]]:
    rows = enumerate(book.get_sheet_by_name(sheet.name).iter_rows(), 1)
    indent = sheet.header.indent
    for number, row in islice(rows, sheet.first_row, None):
        if indent and (cycle := re.fullmatch(r"(\d{1,9})(\.0)?", str(row[0]))):
            cycles.note(number, float(cycle[1]))
        elif not any(row[:indent]) and not NOT_A_SAMPLE.match(str(row[0])):
            yield number, row


def _text(cell: object) -> str:
    """A cell as a text file would hold it, so that both are parsed by the same code."""
    if isinstance(cell, float):
        return f"{cell:.17e}"  # exact, and never mistaken for grouped thousands
    if isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())
    if isinstance(cell, datetime) and cell.year <= 1900:
        return _text(cell - _DAY_ZERO)  # a duration of a day or more, in a date's format
    return f"0:0:{cell.total_seconds():.6f}" if isinstance(cell, timedelta) else str(cell)
