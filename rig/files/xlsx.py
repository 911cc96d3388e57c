"""Tables as the sheets of one Excel workbook."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

SHEET_ROWS = 1_048_575
"""Excel's limit, less the heading."""


class Sheet(NamedTuple):
    """Rows that do not fit go on in `name 2`, and so on."""

    name: str
    headings: Sequence[str]
    rows: Iterable[Sequence[object]]


def records_sheet(name: str, records: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> Sheet:
    return Sheet(name, keys, ([record[key] for key in keys] for record in records))


def table_sheet(name: str, table: pa.Table) -> Sheet:
    def rows() -> Iterator[Sequence[object]]:
        for batch in table.to_batches(8192):
            yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)

    return Sheet(name, table.column_names, rows())


def write_workbook(path: Path, sheets: Iterable[Sheet]) -> None:
    try:
        with xlsxwriter.Workbook(path, {"constant_memory": True, "use_zip64": True}) as book:
            bold = book.add_format({"bold": True})
            for sheet in sheets:
                _write_sheet(book, sheet, bold)
    except FileCreateError as error:
        raise error.args[0] from None  # the OSError that it wraps


def _write_sheet(book: Any, sheet: Sheet, bold: Any) -> None:
    rows = iter(sheet.rows)
    for part in count(1):
        page = book.add_worksheet(sheet.name if part == 1 else f"{sheet.name} {part}")
        page.freeze_panes(1, 0)
        for column, heading in enumerate(sheet.headings):
            page.set_column(column, column, max(len(heading) + 2, 14))
            page.write_string(0, column, heading, bold)
        for place, row in enumerate(islice(rows, SHEET_ROWS), 1):
            for column, value in enumerate(row):
                _write_cell(page, place, column, value)
        if (following := next(rows, None)) is None:
            return
        rows = chain([following], rows)


def _write_cell(page: Any, row: int, column: int, value: object) -> None:
    """Text is always written as text, so none of it becomes a formula, a link or a number."""
    if isinstance(value, bool):
        page.write_boolean(row, column, value)
    elif isinstance(value, int | float):
        if math.isfinite(value):
            page.write_number(row, column, value)
    elif value is not None:
        text = value.isoformat() if isinstance(value, datetime) else str(value)
        if text.startswith("<r>"):  # xlsxwriter would take it for its own markup
            page.write_rich_string(row, column, text[:1], text[1:2], text[2:])
        else:
            page.write_string(row, column, text)
