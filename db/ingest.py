"""Turn batches and imported logs into rows, inside the caller's transaction."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import ArrayLike

from db import peaks, rows, schema
from db.records import Batch, Event, Record, Row
from db.series import CHUNK_ROWS


def write_batch(connection: sa.Connection, batch: Batch, at: datetime) -> None:
    """`at` is when the batch was handed over, which may be long before it gets here."""
    lane = {"campaign_id": batch.campaign_id, "channel": batch.channel}
    if batch.model:
        rows.add_if_new(connection, schema.models, {"id": batch.model[0], "body": batch.model[1]})
    run_id = None
    if batch.number is not None:
        run_id = _write_run(connection, batch, lane | {"number": batch.number})
    elif batch.samples or batch.truth or batch.run or batch.steps or batch.pulses:
        raise ValueError("a batch with a run's rows needs the run's number")
    _write_events(connection, batch.events, lane | {"run_id": run_id}, at)
    _update(connection, schema.lanes, lane, {"updated_at": at} | batch.lane)
    _update(connection, schema.campaigns, {"id": batch.campaign_id}, batch.campaign)


def write_import(
    connection: sa.Connection,
    run: Record,
    chunks: Iterable[Mapping[str, ArrayLike | None]],
    cell: Record | None,
    steps: Sequence[Record],
    events: Sequence[Event],
) -> int:
    """Store a log as a new run, and give its id."""
    if cell:
        run = run | {"cell_id": _cell_id(connection, cell)}
    run_id = rows.add(connection, schema.runs, run)
    key, count = {"run_id": run_id}, 0
    for chunk in chunks:
        given = {name: np.asarray(each) for name, each in chunk.items() if each is not None}
        rows.check_names(schema.samples, given)
        for start in range(0, len(given["time_s"]), CHUNK_ROWS):
            part = {name: values[start : start + CHUNK_ROWS] for name, values in given.items()}
            before, count = count, count + len(part["time_s"])
            part["seq"] = np.arange(before, count)
            rows.insert(connection, schema.samples, key, rows.rows_of(schema.samples, part))
            peaks.update(connection, run_id, before, count, {})
    _update(connection, schema.runs, {"id": run_id}, {"samples": count})
    _write_numbered(connection, schema.steps, run_id, steps)
    _write_events(connection, events, key, datetime.now(UTC))
    return run_id


def _write_run(connection: sa.Connection, batch: Batch, key: Record) -> int:
    changes = dict(batch.run)
    if batch.cell:
        changes["cell_id"] = _cell_id(connection, batch.cell)
    found = connection.execute(_FIND_RUN, key).first()
    run_id, before = found or (rows.add(connection, schema.runs, key), 0)
    if batch.samples:
        changes["samples"] = before + len(batch.samples)
    _update(connection, schema.runs, {"id": run_id}, changes)
    _write_series(connection, batch, run_id)
    first_seqs = {name: _seq(new[0]) for name, new in batch.estimates.items() if new}
    start, end = before, before
    if batch.samples:
        start, end = min(before, _seq(batch.samples[0])), _seq(batch.samples[-1]) + 1
    peaks.update(connection, run_id, start, end, first_seqs)
    _write_numbered(connection, schema.steps, run_id, batch.steps)
    _write_numbered(connection, schema.pulses, run_id, batch.pulses)
    return run_id


_FIND_RUN = sa.select(schema.runs.c.id, schema.runs.c.samples).where(
    *(schema.runs.c[name] == sa.bindparam(name) for name in ("campaign_id", "channel", "number"))
)


def _seq(row: Row) -> int:
    return int(row[0] or 0)


def _write_series(connection: sa.Connection, batch: Batch, run_id: int) -> None:
    rows.insert(connection, schema.samples, {"run_id": run_id}, batch.samples)
    rows.insert(connection, schema.truth, {"run_id": run_id}, batch.truth)
    for table, named in (
        (schema.estimates, batch.estimates),
        (schema.parameters, batch.parameters),
    ):
        for name, new in named.items():
            rows.insert(connection, table, {"run_id": run_id, "estimator": name}, new)


def _write_numbered(
    connection: sa.Connection, table: sa.Table, run_id: int, records: Sequence[Record]
) -> None:
    merged: dict[int, Record] = {}
    for record in records:
        merged.setdefault(record["number"], {"run_id": run_id}).update(record)
    for _, alike in groupby(merged.values(), key=list):
        rows.upsert(connection, table, list(alike))


def _write_events(
    connection: sa.Connection, events: Sequence[Event], where: Record, at: datetime
) -> None:
    if events:
        records = [where | event._asdict() | {"at": event.at or at} for event in events]
        connection.execute(schema.events.insert(), records)


def _cell_id(connection: sa.Connection, cell: Record) -> int:
    key = {"serial": cell["serial"], "simulated": cell.get("simulated", False)}
    query = sa.select(schema.cells.c.id).where(*rows.matches(schema.cells, key))
    if connection.scalar(query) is None:
        rows.add_if_new(connection, schema.cells, key)
    _update(connection, schema.cells, key, cell)
    return int(connection.execute(query).scalar_one())


def _update(connection: sa.Connection, table: sa.Table, key: Record, changes: Record) -> None:
    if changes:
        rows.check_names(table, changes)
        where = {f"key_{name}": value for name, value in key.items()}
        connection.execute(_updating(table, tuple(key)), changes | where)


@cache
def _updating(table: sa.Table, key: tuple[str, ...]) -> Any:
    return table.update().where(*(table.c[name] == sa.bindparam(f"key_{name}") for name in key))
