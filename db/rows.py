"""Small statements that read the same on either engine."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from db.records import Record

Array = NDArray[np.float64]
Columns = dict[str, NDArray[Any]]


def add(connection: sa.Connection, table: sa.Table, record: Record) -> int:
    """Insert one record and give its id."""
    check_names(table, record)
    key: Any = connection.execute(table.insert(), record).inserted_primary_key
    return int(key[0])


def add_all(connection: sa.Connection, table: sa.Table, records: Sequence[Record]) -> None:
    if records:
        connection.execute(table.insert(), records)


def add_if_new(connection: sa.Connection, table: sa.Table, record: Record) -> None:
    """Insert a record unless its key or a unique column is taken, by another host too."""
    connection.execute(_insert(connection.dialect.name, table).on_conflict_do_nothing(), record)


def upsert(connection: sa.Connection, table: sa.Table, records: Iterable[Record]) -> None:
    """Insert records; where one's key exists, set the columns that it names."""
    for names, alike in _by_names(records).items():
        connection.execute(_upserting(connection.dialect.name, table, names), alike)


def update(
    connection: sa.Connection, table: sa.Table, changes: Mapping[tuple[Any, ...], Record]
) -> None:
    """Set columns in the rows with the given primary keys."""
    records = []
    for key, columns in changes.items():
        check_names(table, columns)
        if columns:
            records.append(columns | {f"key_{n}": value for n, value in enumerate(key)})
    for alike in _by_names(records).values():
        connection.execute(_updating(table), alike)


def check_names(table: sa.Table, names: Iterable[str]) -> None:
    if unknown := [name for name in names if name not in table.c]:
        raise ValueError(f"{table.name} has no column {unknown[0]!r}")


def fetch_records(connection: sa.Connection, query: sa.Select[Any]) -> list[Record]:
    return [dict(row) for row in connection.execute(query).mappings()]


def fetch_matrix(
    connection: sa.Connection, query: sa.Select[Any], parameters: Record | None = None
) -> Array:
    """A numeric query's result as a matrix, with NaN for NULL."""
    with connection.execute(query, parameters) as result:
        cursor: Any = result.cursor
        rows = cursor if connection.dialect.name == "sqlite" else cursor.fetchall()
        values = np.fromiter(chain.from_iterable(rows), np.float64)
    return values.reshape(-1, len(query.selected_columns))


def matches(table: sa.Table, key: Record) -> Iterator[sa.ColumnElement[bool]]:
    return (table.c[name] == value for name, value in key.items())


def _by_names(records: Iterable[Record]) -> dict[tuple[str, ...], list[Record]]:
    """Records that name the same columns can share a statement."""
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record), []).append(record)
    return groups


def _insert(dialect: str, table: sa.Table) -> Any:
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)


@cache
def _upserting(dialect: str, table: sa.Table, names: tuple[str, ...]) -> Any:
    check_names(table, names)
    statement = _insert(dialect, table)
    changes = {name: statement.excluded[name] for name in names}
    return statement.on_conflict_do_update(index_elements=table.primary_key, set_=changes)


@cache
def _updating(table: sa.Table) -> sa.Update:
    key = (column == sa.bindparam(f"key_{n}") for n, column in enumerate(table.primary_key))
    return table.update().where(*key)
