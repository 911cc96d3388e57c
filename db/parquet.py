"""A run's series tables as Parquet files, exactly as stored."""

import hashlib
import os
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from db import schema, series
from db.engine import Engine
from db.errors import DatabaseError
from db.records import Record
from db.rows import Columns

# A part is a row group: the key that its rows share, and their columns.
Part = tuple[Record, Columns]


def write_table(engine: Engine, table: sa.Table, run_id: int, folder: Path) -> None:
    """Write a run's rows durably, then read them back and compare them with the database's."""
    if table is schema.readings and not next(_stored(engine, table, run_id), None):
        return
    layout = pa.schema([(c.name, _arrow_type(c)) for c in table.c if c.name != "run_id"])
    with _path(folder, table).open("wb") as file:
        with pq.ParquetWriter(file, layout, compression="zstd") as writer:
            for key, columns in _stored(engine, table, run_id):
                writer.write_table(_to_arrow(key, columns, layout))
        file.flush()
        os.fsync(file.fileno())
    pairs = zip_longest(_stored(engine, table, run_id), read_table(table, run_id, folder))
    if not all(ours and theirs and _same(ours, theirs) for ours, theirs in pairs):
        raise DatabaseError(
            f"{table.name} of run {run_id} did not read back from {folder.parent} as written; "
            "nothing was removed"
        )


def read_table(table: sa.Table, run_id: int, folder: Path) -> Iterator[Part]:
    if _is_left_out(folder, table):
        return
    with _path(folder, table).open("rb") as file:
        source = pq.ParquetFile(file)
        for index in range(source.num_row_groups):
            group = source.read_row_group(index)
            key: Record = {"run_id": run_id}
            if (column := schema.name_column(table)) is not None:
                key[column.name] = group[column.name][0].as_py()
            yield key, {c.name: group[c.name].to_numpy() for c in schema.row_columns(table)}


def fingerprint(folder: Path) -> str:
    """A digest of a run's files."""
    whole = hashlib.sha256()
    for table in schema.SERIES:
        if _is_left_out(folder, table):
            continue
        with _path(folder, table).open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()[:16]


def _is_left_out(folder: Path, table: sa.Table) -> bool:
    """A run with no named readings has no file of them."""
    return table is schema.readings and not _path(folder, table).exists()


def _stored(engine: Engine, table: sa.Table, run_id: int) -> Iterator[Part]:
    with engine.reading() as connection:
        keys = series.keys(connection, table, run_id)
    for key in keys:
        for columns in series.chunks(engine, table, key, 0, series.CHUNK_ROWS, as_stored=True):
            if len(columns["seq"]):
                yield key, columns


def _to_arrow(key: Record, columns: Columns, layout: pa.Schema) -> pa.Table:
    arrays = {name: pa.array(values, mask=np.isnan(values)) for name, values in columns.items()}
    for name in key.keys() - {"run_id"}:
        arrays[name] = pa.repeat(key[name], len(columns["seq"]))
    return pa.table(arrays).select(layout.names).cast(layout)


def _same(ours: Part, theirs: Part) -> bool:
    return ours[0] == theirs[0] and all(
        np.array_equal(values, theirs[1][name], equal_nan=True) for name, values in ours[1].items()
    )


def _arrow_type(column: sa.Column[object]) -> pa.DataType:
    if column is schema.name_column(column.table):
        return pa.string()
    return pa.int64() if isinstance(column.type, sa.Integer) else pa.float64()


def _path(folder: Path, table: sa.Table) -> Path:
    return folder / f"{table.name}.parquet"
