"""Moving rows in and out quickly, on either engine."""

import sqlite3
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from db.records import Record, Row
from db.schema import row_columns

Array = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]

# sqlite3 hands over the GIL at every statement, so a statement carries many rows.
_STATEMENT_ROWS = 96

# sqlite3 would store these as blobs, in silence.
for _kind in (np.int32, np.int64, np.float32):
    sqlite3.register_adapter(_kind, _kind.item)


def insert(connection: sa.Connection, table: sa.Table, key: Record, rows: Sequence[Row]) -> None:
    """Append rows to a series table. `key` holds the columns before `seq`, the same for all."""
    if not rows:
        return
    width = len(table.c) - len(key)
    if set(map(len, rows)) != {width}:
        raise ValueError(f"a row of {table.name} needs {width} values")
    write = _insert_sqlite if connection.dialect.name == "sqlite" else _copy_postgres
    write(connection.connection.cursor(), table, tuple(key.values()), rows)


def _insert_sqlite(cursor: Any, table: sa.Table, key: Row, rows: Sequence[Row]) -> None:
    for start in range(0, len(rows), _STATEMENT_ROWS):
        part = rows[start : start + _STATEMENT_ROWS]
        values = list(key)
        for row in part:
            values += row
        cursor.execute(_statement(table, len(key), len(part)), values)


@cache
def _statement(table: sa.Table, keys: int, count: int) -> str:
    marks = [f"?{n + 1}" for n in range(keys)] + ["?"] * (len(table.c) - keys)
    # OR FAIL spares the statement journal: any error rolls the whole transaction back.
    return f"INSERT OR FAIL INTO {table.name} VALUES " + ",".join([f"({','.join(marks)})"] * count)


def _copy_postgres(cursor: Any, table: sa.Table, key: Row, rows: Sequence[Row]) -> None:
    with cursor.copy(f"COPY {table.name} FROM STDIN") as copy:
        for row in rows:
            copy.write_row([*key, *[value if value == value else None for value in row]])


def upsert(connection: sa.Connection, table: sa.Table, records: Sequence[Record]) -> None:
    """Insert records that name the same columns; where the key exists, set those columns."""
    check_names(table, records[0])
    connection.execute(_upsert(connection.dialect.name, table, tuple(records[0])), records)


@cache
def _upsert(dialect: str, table: sa.Table, names: tuple[str, ...]) -> sa.Executable:
    statement = import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
    changes = {name: statement.excluded[name] for name in names}
    upserting: sa.Executable = statement.on_conflict_do_update(table.primary_key, set_=changes)
    return upserting


def add(connection: sa.Connection, table: sa.Table, record: Record) -> int:
    """Insert one record and give its id."""
    check_names(table, record)
    key: Any = connection.execute(table.insert(), record).inserted_primary_key
    return int(key[0])


def add_if_new(connection: sa.Connection, table: sa.Table, record: Record) -> None:
    """Insert a record unless its key or a unique column is taken, by another host too."""
    check_names(table, record)
    statement = import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert(table)
    connection.execute(statement.on_conflict_do_nothing(), record)


def check_names(table: sa.Table, record: Record) -> None:
    if unknown := [name for name in record if name not in table.c]:
        raise ValueError(f"{table.name} has no column {unknown[0]!r}")


def fetch_records(connection: sa.Connection, query: sa.Select[Any]) -> list[Record]:
    return [dict(row) for row in connection.execute(query).mappings()]


def fetch_matrix(connection: sa.Connection, query: sa.Select[Any]) -> Array:
    """A numeric query's result as a matrix, with NaN for NULL."""
    with connection.execute(query) as result:
        cursor: Any = result.cursor
        rows = cursor if connection.dialect.name == "sqlite" else cursor.fetchall()
        values = np.fromiter(chain.from_iterable(rows), np.float64)
    return values.reshape(-1, len(query.selected_columns))


def matches(table: sa.Table, key: Record) -> Iterator[sa.ColumnElement[bool]]:
    return (table.c[name] == value for name, value in key.items())


def rows_of(table: sa.Table, columns: Columns) -> list[Row]:
    """Rows for `insert`, from arrays. A column that is absent is NULL."""
    missing = [float("nan")] * len(columns["seq"])
    lists: list[Any] = []
    for column in row_columns(table):
        values = columns[column.name].tolist() if column.name in columns else missing
        if isinstance(column.type, sa.Integer):
            values = [int(value) if value == value else value for value in values]
        lists.append(values)
    return list(zip(*lists, strict=True))
