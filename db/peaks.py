"""The least and greatest value of each plotted series in every 256 samples.

The engine works them out, without the GIL, in the transaction that completes a bucket.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from db import rows, schema
from db.schema import estimates, peaks, samples, truth
from db.series import estimator_names

BUCKET = 256
SAMPLES = ""  # The source that is no estimator: the samples with their truth.

_SAMPLE_SERIES = (
    *samples.c["time_s", "voltage_v", "current_a"],
    *samples.c["cell_temperature_c", "chamber_temperature_c", "late_ms"],
    *truth.c["soc", "soe"],
)
_ESTIMATE_SERIES = (
    *estimates.c["soc", "soc_std", "soe", "capacity_ah", "r0_ohm"],
    (estimates.c.soc - truth.c.soc).label("soc_error"),
)


def names(source: str) -> list[str]:
    return [series.name for series in (_SAMPLE_SERIES if source == SAMPLES else _ESTIMATE_SERIES)]


def values(run_id: int, source: str, first_seq: int, last_seq: int) -> sa.Select[Any]:
    """The query for `seq` and a source's series, sample by sample."""
    query = _values(source == SAMPLES)
    return query.params(run=run_id, source=source, first=first_seq, last=last_seq)


def update(
    connection: sa.Connection, run_id: int, before: int, after: int, first_seqs: Mapping[str, int]
) -> None:
    """Summarise the buckets completed as a run grew from `before` to `after` samples.

    `first_seqs` says where each estimator's new rows start: late ones reopen their buckets.
    """
    done, complete = before // BUCKET, after // BUCKET
    starts = {name: min(seq // BUCKET, done) for name, seq in first_seqs.items()}
    if complete > done:
        sources = [SAMPLES, *estimator_names(connection, estimates, run_id)]
        starts = dict.fromkeys(sources, done) | starts
    records = [
        {"run_id": run_id, "source": source, "bucket": bucket, "body": body}
        for source, start in starts.items()
        for bucket in range(start, complete)
        if (body := _summarise(connection, run_id, source, bucket))
    ]
    if records:
        rows.upsert(connection, peaks, records)


def load(
    connection: sa.Connection, run_id: int, source: str, first: int = 0, last: int = 2**31 - 1
) -> rows.Array:
    """A row for each stored bucket from `first` to `last`: its number, then min, max, min, ..."""
    query = sa.select(peaks.c.bucket, peaks.c.body).order_by(peaks.c.bucket)
    query = query.where(*rows.matches(peaks, {"run_id": run_id, "source": source}))
    with connection.execute(query.where(peaks.c.bucket.between(first, last))) as result:
        found = result.cursor.fetchall()
    packed = np.frombuffer(b"".join([row[1] for row in found]), _layout(source == SAMPLES))
    return np.column_stack([[row[0] for row in found], packed["exact"], packed["rounded"]])


def _summarise(connection: sa.Connection, run_id: int, source: str, bucket: int) -> bytes | None:
    first = bucket * BUCKET
    arguments = {"run": run_id, "source": source, "first": first, "last": first + BUCKET - 1}
    row = connection.execute(_extremes(source == SAMPLES), arguments).one()
    found: NDArray[np.float64] = np.array(tuple(row), np.float64)
    if np.isnan(found).all():
        return None
    layout = _layout(source == SAMPLES)
    with np.errstate(over="ignore"):
        return np.array(tuple(np.split(found, layout["exact"].shape)), layout).tobytes()


@cache
def _layout(of_samples: bool) -> np.dtype[np.void]:
    """Times keep all their digits; single precision is plenty for what is drawn over them."""
    exact, series = (2, _SAMPLE_SERIES) if of_samples else (0, _ESTIMATE_SERIES)
    return np.dtype([("exact", "<f8", (exact,)), ("rounded", "<f4", (2 * len(series) - exact,))])


@cache
def _values(of_samples: bool) -> sa.Select[Any]:
    table, series = (
        (samples, _SAMPLE_SERIES) if of_samples else (schema.estimates, _ESTIMATE_SERIES)
    )

    def within(side: sa.Table) -> sa.ColumnElement[bool]:
        span = side.c.seq.between(sa.bindparam("first"), sa.bindparam("last"))
        return (side.c.run_id == sa.bindparam("run")) & span

    # The range stands on both sides, or PostgreSQL may scan the whole run's truth.
    both = table.outerjoin(truth, (truth.c.seq == table.c.seq) & within(truth))
    query = sa.select(table.c.seq, *series).select_from(both).where(within(table))
    if not of_samples:
        query = query.where(table.c.estimator == sa.bindparam("source"))
    return query.order_by(table.c.seq)


@cache
def _extremes(of_samples: bool) -> sa.Select[Any]:
    query = _values(of_samples).order_by(None)
    _, *series = query.selected_columns
    return query.with_only_columns(*(f(one) for one in series for f in (sa.func.min, sa.func.max)))
