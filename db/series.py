"""A run's rows as numpy columns: `seq` is an integer, and the rest are floats with NaN for NULL."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import sqlalchemy as sa

from db import schema
from db.engine import Engine
from db.errors import ArchivedError, NotFoundError
from db.records import Record
from db.rows import Array, Columns, fetch_matrix, matches
from db.status import Status

CHUNK_ROWS = 65_536
LARGEST_ID = 2**31 - 1


def has_id(column: sa.ColumnElement[int], wanted: int) -> sa.ColumnElement[bool]:
    """A match on an id that also takes numbers too large for the column."""
    return column == wanted if abs(wanted) <= LARGEST_ID else sa.false()


def require_rows(connection: sa.Connection, run_id: int) -> str:
    """Refuse a run that does not exist or is archived; give its status."""
    runs = schema.runs
    query = sa.select(runs.c.status, runs.c.archive).where(has_id(runs.c.id, run_id))
    run = connection.execute(query).first()
    if run is None:
        raise NotFoundError(f"there is no run {run_id}; `rig runs` lists them")
    if run.archive:
        raise ArchivedError(
            f"run {run_id} is archived in {run.archive}; "
            f"bring it back with `rig archive --restore {run_id}`"
        )
    return str(run.status)


def names_in(connection: sa.Connection, table: sa.Table, run_id: int) -> list[str]:
    """A run's estimators or sensors. It hops along the key, where DISTINCT would read every row."""
    names: list[str] = []
    column = schema.name_column(table)
    assert column is not None
    first = sa.select(sa.func.min(column)).where(table.c.run_id == run_id)
    query = first
    while (name := connection.scalar(query)) is not None:
        names.append(name)
        query = first.where(column > name)
    return sorted(names)


def keys(connection: sa.Connection, table: sa.Table, run_id: int) -> list[Record]:
    """The values that a run's rows have in the columns before `seq`."""
    if (column := schema.name_column(table)) is None:
        return [{"run_id": run_id}]
    names = names_in(connection, table, run_id)
    return [{"run_id": run_id, column.name: name} for name in names]


def read_rows(
    connection: sa.Connection,
    table: sa.Table,
    key: Record,
    first_seq: int,
    limit: int,
    names: Sequence[str] | None = None,
) -> Columns:
    """Up to `limit` rows from `first_seq` on, as stored."""
    names = ["seq", *names] if names else [column.name for column in schema.row_columns(table)]
    query = sa.select(*(table.c[name] for name in names))
    query = query.where(*matches(table, key), table.c.seq >= first_seq)
    matrix = fetch_matrix(connection, query.order_by(table.c.seq).limit(limit))
    columns: Columns = dict(zip(names, matrix.T.copy(), strict=True))
    return columns | {"seq": columns["seq"].astype(np.int64)}


def chunks(
    engine: Engine,
    table: sa.Table,
    key: Record,
    first_seq: int,
    size: int,
    names: Sequence[str] | None = None,
    as_stored: bool = False,
) -> Iterator[Columns]:
    """At least one chunk, each read in a short transaction of its own.

    Unless `as_stored`, samples come with their truth and with `net_ah` filled in.
    """
    while True:
        with engine.reading() as connection:
            status = require_rows(connection, key["run_id"])
            chunk = read_rows(connection, table, key, first_seq, size + 1, names)
            if table is schema.samples and not as_stored:
                _add_truth(connection, key, chunk)
                if status != Status.IMPORTED:
                    _fill_charge(connection, key, chunk)
        yield {name: values[:size] for name, values in chunk.items()}
        if len(chunk["seq"]) <= size:
            return
        first_seq = int(chunk["seq"][size])


def joined(parts: Iterable[Columns]) -> Columns:
    whole = list(parts)
    return {name: np.concatenate([part.pop(name) for part in whole]) for name in list(whole[0])}


def aligned(seq: Array, matrix: Array) -> Array:
    """The rows of a matrix whose first column is a `seq`, one for each of `seq`; NaN if none."""
    result = np.full((len(seq), matrix.shape[1] - 1), np.nan)
    _, here, there = np.intersect1d(seq, matrix[:, 0], assume_unique=True, return_indices=True)
    result[here] = matrix[there, 1:]
    return result


def _add_truth(connection: sa.Connection, key: Record, chunk: Columns) -> None:
    truth, seq = schema.truth, chunk["seq"]
    within = truth.c.seq.between(int(seq[0]), int(seq[-1])) if len(seq) else sa.false()
    query = sa.select(*schema.row_columns(truth)).where(*matches(truth, key), within)
    chunk["soc"], chunk["soe"] = aligned(seq, fetch_matrix(connection, query)).T.copy()


def _fill_charge(connection: sa.Connection, key: Record, chunk: Columns) -> None:
    """Count on from each stored `net_ah`, which most samples leave out to save space."""
    if not len(chunk["seq"]):
        return
    own = np.column_stack([chunk["time_s"], chunk["current_a"], chunk["net_ah"]])
    time_s, current_a, net_ah = np.vstack([_lead_in(connection, key, int(chunk["seq"][0])), own]).T
    missing = np.append(np.isnan(net_ah), False)
    front = np.flatnonzero(missing[1:] & ~missing[:-1]) + 1
    while len(front):
        dt_s = time_s[front] - time_s[front - 1]
        net_ah[front] = net_ah[front - 1] + current_a[front] * dt_s / 3600
        front = front[missing[front + 1]] + 1
    chunk["net_ah"] = net_ah[-len(own) :].copy()


def _lead_in(connection: sa.Connection, key: Record, seq: int) -> Array:
    """The samples before `seq`, from the last that has its `net_ah`."""
    c = schema.samples.c
    before = (*matches(schema.samples, key), c.seq < seq)
    counted = sa.select(c.seq).where(*before, c.net_ah.is_not(None))
    anchor = connection.scalar(counted.order_by(c.seq.desc()).limit(1))
    query = sa.select(c.time_s, c.current_a, c.net_ah).where(*before).order_by(c.seq)
    return fetch_matrix(connection, query.where(c.seq >= (seq if anchor is None else anchor)))
