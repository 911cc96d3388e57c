"""Spreadsheets. The samples may be on any sheet, and may run on over several."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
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
from rig.files.header import NUMERIC_START, Header
from rig.files.labels import temperature
from rig.files.search import Search
from rig.files.units import plain

_BLOCK_ROWS = 20_000
_TITLE_ROWS = 200
_SIDE_TITLE_ROWS = 10
_RECORD_KEYS = ("datapoint", "recordindex", "recordid", "recordnumber", "数据序号", "记录序号")
_DAY_ZERO = datetime.fromisoformat("1899-12-31")


class _Sheet(NamedTuple):
    """A sheet that holds samples, from `first_row` on."""

    name: str
    header: Header
    first_row: int
    rows: int


class _Side(NamedTuple):
    """Columns of another sheet. `cells` goes by what the samples have at the position `key`."""

    labels: list[str]
    key: int
    cells: dict[object, list[object]]


def read_workbook(search: Search) -> Source:
    with _reading(search.path):
        _check_extent(search.path)
        with search.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = _sheet_names(book, search)
        found = [sheet for n in names if (sheet := _find_header(book.get_sheet_by_name(n), search))]
    if not found:
        raise search.failure()
    # Sheets of statistics have the same quantities under other labels, and fewer rows.
    header = max(found, key=lambda sheet: sheet.rows).header
    notices = [
        f"sheet {sheet.name!r} has other columns and was not read; --map sheet=NAME chooses one"
        for sheet in found
        if sheet.header != header
    ]
    sheets = [sheet for sheet in found if sheet.header == header]
    side = None
    if "cell_temperature" in search.optional and not header.temperatures:
        others = [name for name in book.sheet_names if name not in {s.name for s in found}]
        with _reading(search.path):
            side = _side_sheets(book, others, header, notices)
    if side:
        header = search.match([*header.labels, *side.labels], header.format) or header
        # The units may have come from a second row.
        kept = {r: c for r, c in sheets[0].header.columns.items() if "temperature" not in r}
        header = replace(header, columns=header.columns | kept)
    blocks = (b for sheet in sheets for b in _blocks(book, sheet._replace(header=header), side))
    return Source(header, blocks, notices)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: not a readable workbook ({error})") from None


def _side_sheets(
    book: CalamineWorkbook, names: list[str], header: Header, notices: list[str]
) -> _Side | None:
    """The temperatures on other sheets, by the record number that they share with the samples."""
    side, keys = None, [plain(label) for label in header.labels]
    for name in names:
        sheet = book.get_sheet_by_name(name)
        rows = sheet.iter_rows() if sheet.height else iter(())
        for row in islice(rows, _SIDE_TITLE_ROWS):
            labels = [str(cell).strip() for cell in row]
            places = [n for n, label in enumerate(labels) if temperature(label[:120])]
            if not places or any(NUMERIC_START.match(label) for label in labels):
                continue
            own, wanted = [plain(label) for label in labels], [labels[n] for n in places]
            key = next((key for key in _RECORD_KEYS if key in own and key in keys), None)
            if key and not side:
                side = _Side(wanted, keys.index(key), {})
            if key and side and side.labels == wanted:
                side.cells.update({r[own.index(key)]: [r[n] for n in places] for r in rows})
            else:
                notices.append(
                    f"passed over the temperature(s) {', '.join(map(repr, wanted[:8]))} on sheet "
                    f"{name!r}; copy one beside the samples to have it read"
                )
            break
    return side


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
        if header := search.match(row, below=rows[index + 1 : index + 4].copy):
            if index + 1 < len(rows):
                header = search.with_units(header, rows[index + 1])
            return _Sheet(sheet.name, header, index + header.rows, sheet.height)
    return None


def _blocks(book: CalamineWorkbook, sheet: _Sheet, side: _Side | None) -> Iterator[Block]:
    records = _records(book, sheet, cycles := CycleLines(sheet.header))
    if side:
        width, empty = len(sheet.header.labels) - len(side.labels), [""] * len(side.labels)
        records = ((n, [*row[:width], *side.cells.get(row[side.key], empty)]) for n, row in records)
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
