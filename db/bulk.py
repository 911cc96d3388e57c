"""Appending many rows to a series table: long INSERTs on SQLite, COPY on PostgreSQL."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa

from db.records import Row
from db.rows import Columns
from db.schema import row_columns

Key = tuple[object, ...]  # The columns before `seq`.

# sqlite3 hands over the GIL at every statement, so a statement carries many rows.
_STATEMENT_ROWS = 64

# sqlite3 would store these as blobs, in silence.
sqlite3.register_adapter(np.int32, int)
sqlite3.register_adapter(np.int64, int)
sqlite3.register_adapter(np.float32, float)


def insert_rows(
    connection: sa.Connection, table: sa.Table, groups: Sequence[tuple[Key, Sequence[Row]]]
) -> None:
    values: list[Any] = []
    for key, rows in groups:
        width = len(table.c) - len(key)
        if not set(map(len, rows)) <= {width}:
            raise ValueError(f"a row of {table.name} needs {width} values")
        for row in rows:
            values += key
            values += row
    _insert(connection, table, values)


def insert_columns(connection: sa.Connection, table: sa.Table, key: Key, columns: Columns) -> None:
    """A column that is absent is NULL."""
    matrix = np.full((len(columns["seq"]), len(table.c)), np.nan, object)
    matrix[:, : len(key)] = key
    for place, column in enumerate(row_columns(table), len(key)):
        if (values := columns.get(column.name)) is not None:
            known = ~np.isnan(values)
            kind = np.int64 if isinstance(column.type, sa.Integer) else np.float64
            matrix[known, place] = values[known].astype(kind)
    _insert(connection, table, matrix.ravel().tolist())


def _insert(connection: sa.Connection, table: sa.Table, values: list[Any]) -> None:
    """`values` are whole rows, end to end. SQLite turns NaN into NULL by itself."""
    width = len(table.c)
    cursor = connection.connection.cursor()
    if connection.dialect.name == "sqlite":
        for start, count in _parts(len(values) // width):
            cursor.execute(
                _statement(table, count), values[start * width : (start + count) * width]
            )
    elif values:
        _copy(cursor, table, (values[at : at + width] for at in range(0, len(values), width)))


def _parts(rows: int) -> Iterator[tuple[int, int]]:
    """Starts and counts. The counts are powers of two, so that few statements need preparing."""
    start = 0
    while start < rows:
        count = min(_STATEMENT_ROWS, 1 << (rows - start).bit_length() - 1)
        yield start, count
        start += count


@cache
def _statement(table: sa.Table, count: int) -> str:
    row = f"({','.join('?' * len(table.c))})"
    # OR FAIL spares the statement journal: any error rolls the whole transaction back.
    return f"INSERT OR FAIL INTO {table.name} VALUES {','.join([row] * count)}"


def _copy(cursor: Any, table: sa.Table, rows: Iterable[list[Any]]) -> None:
    with cursor.copy(f"COPY {table.name} FROM STDIN") as copy:
        for row in rows:
            copy.write_row([value if value == value else None for value in row])
