"""Turn batches and imported logs into rows, inside the caller's transaction."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import ArrayLike

from db import bulk, peaks, rows, schema
from db.records import Batch, Event, Record

RunKey = tuple[int, str, int | None]  # Campaign, channel, number.
_IMPORT_ROWS = 8192  # Few enough to be summarised while SQLite still has them in its cache.
_RUN_KEY = ("campaign_id", "channel", "number")
_RUNS = sa.select(*schema.runs.c[(*_RUN_KEY, "id", "samples")]).where(
    *(schema.runs.c[name].in_(sa.bindparam(name, expanding=True)) for name in _RUN_KEY)
)
_NAMED = (schema.estimates, schema.parameters, schema.readings)


def write_batches(connection: sa.Connection, batches: Sequence[tuple[datetime, Batch]]) -> None:
    """Write batches, each with the time it was handed over, as if one after another.

    They share their statements, so many channels cost no more round trips than one.
    """
    merged: dict[RunKey, Batch] = {}
    lanes: dict[tuple[object, ...], Record] = {}
    campaigns: dict[tuple[object, ...], Record] = {}
    states: dict[tuple[object, ...], Record] = {}
    for at, batch in batches:
        if batch.model:
            model = {"id": batch.model[0], "body": batch.model[1]}
            rows.add_if_new(connection, schema.models, model)
        if batch.number is not None:
            _merge(merged.setdefault(_key(batch), Batch(*_key(batch))), batch)
        elif batch.samples or batch.truth or batch.run or batch.steps or batch.pulses:
            raise ValueError("a batch with a run's rows needs the run's number")
        lanes.setdefault(_key(batch)[:2], {}).update({"updated_at": at} | batch.lane)
        campaigns.setdefault((batch.campaign_id,), {}).update(batch.campaign)
        if batch.estimator_states is not None:
            lane = {"campaign_id": batch.campaign_id, "channel": batch.channel}
            states[_key(batch)[:2]] = lane | {"body": batch.estimator_states}
    run_ids = _write_runs(connection, merged) if merged else {}
    events = [
        _event(event, at, run_ids.get(_key(batch)), batch.campaign_id, batch.channel)
        for at, batch in batches
        for event in batch.events
    ]
    rows.add_all(connection, schema.events, events)
    rows.update(connection, schema.lanes, lanes)
    rows.update(connection, schema.campaigns, campaigns)
    rows.upsert(connection, schema.estimator_states, states.values())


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
    run_id, count = rows.add(connection, schema.runs, run), 0
    for chunk in chunks:
        given = {name: np.asarray(each, float) for name, each in chunk.items() if each is not None}
        rows.check_names(schema.samples, given)
        for start in range(0, len(given["time_s"]), _IMPORT_ROWS):
            part = {name: values[start : start + _IMPORT_ROWS] for name, values in given.items()}
            before, count = count, count + len(part["time_s"])
            part["seq"] = np.arange(before, count)
            bulk.insert_columns(connection, schema.samples, (run_id,), part)
            peaks.add_range(connection, run_id, before, count)
    rows.update(connection, schema.runs, {(run_id,): {"samples": count}})
    rows.upsert(connection, schema.steps, _numbered(run_id, steps))
    now = datetime.now(UTC)
    rows.add_all(connection, schema.events, [_event(event, now, run_id) for event in events])
    return run_id


def _key(batch: Batch) -> RunKey:
    return batch.campaign_id, batch.channel, batch.number


def _merge(whole: Batch, batch: Batch) -> None:
    """Add what a batch says of its run."""
    whole.cell = batch.cell or whole.cell
    whole.run |= batch.run
    whole.samples += batch.samples
    whole.truth += batch.truth
    whole.steps += batch.steps
    whole.pulses += batch.pulses
    for table in _NAMED:
        for name, new in getattr(batch, table.name).items():
            getattr(whole, table.name).setdefault(name, []).extend(new)


def _write_runs(connection: sa.Connection, merged: dict[RunKey, Batch]) -> dict[RunKey, int]:
    found = _find_runs(connection, list(merged))
    batches, starts = {}, {}
    for key, batch in merged.items():
        run_id, count = found[key]
        batches[run_id] = batch
        batch.run["samples"] = count + len(batch.samples)
        if batch.cell:
            batch.run["cell_id"] = _cell_id(connection, batch.cell)
        # The count of samples is also the next `seq`, unless a batch has been set aside.
        follows = not batch.samples or peaks.seq_of(batch.samples[0]) == count
        starts[run_id] = count if follows else peaks.next_seq(connection, run_id)
    rows.update(connection, schema.runs, {(run_id,): b.run for run_id, b in batches.items()})
    _write_contents(connection, batches)
    peaks.add_batches(connection, batches, starts)
    return {key: found[key][0] for key in merged}


def _find_runs(connection: sa.Connection, keys: list[RunKey]) -> dict[RunKey, tuple[int, int]]:
    """Each run's id and count of samples. One that is new is added."""
    among = {name: list({key[n] for key in keys}) for n, name in enumerate(_RUN_KEY)}
    found: dict[Any, Any] = {
        run[:3]: run[3:] for run in connection.execute(_RUNS, among).fetchall()
    }
    for key in keys:
        if key not in found:
            found[key] = rows.add(connection, schema.runs, dict(zip(_RUN_KEY, key, strict=True))), 0
    return found


def _write_contents(connection: sa.Connection, batches: dict[int, Batch]) -> None:
    """A batch's fields are named after the tables that they fill."""
    for table in (schema.samples, schema.truth):
        groups = [((run_id,), getattr(batch, table.name)) for run_id, batch in batches.items()]
        bulk.insert_rows(connection, table, groups)
    for table in _NAMED:
        named = [
            ((run_id, name), new)
            for run_id, batch in batches.items()
            for name, new in getattr(batch, table.name).items()
        ]
        bulk.insert_rows(connection, table, named)
    for table in (schema.steps, schema.pulses):
        records = [
            record
            for run_id, batch in batches.items()
            for record in _numbered(run_id, getattr(batch, table.name))
        ]
        rows.upsert(connection, table, records)


def _numbered(run_id: int, records: Sequence[Record]) -> list[Record]:
    merged: dict[int, Record] = {}
    for record in records:
        merged.setdefault(record["number"], {"run_id": run_id}).update(record)
    return list(merged.values())


def _event(
    event: Event,
    at: datetime,
    run_id: int | None,
    campaign_id: int | None = None,
    channel: str | None = None,
) -> Record:
    where = {"campaign_id": campaign_id, "channel": channel, "run_id": run_id}
    return event._asdict() | where | {"at": event.at or at}


def _cell_id(connection: sa.Connection, cell: Record) -> int:
    key = {"serial": cell["serial"], "simulated": cell.get("simulated", False)}
    query = sa.select(schema.cells.c.id).where(*rows.matches(schema.cells, key))
    if connection.scalar(query) is None:
        rows.add_if_new(connection, schema.cells, key)
    cell_id = int(connection.execute(query).scalar_one())
    rows.update(connection, schema.cells, {(cell_id,): cell})
    return cell_id
