"""The least and greatest value of each plotted series in every 256 samples.

A bucket is summarised in the transaction that completes it. The engine does that, without the
GIL, unless the whole bucket came in one batch: numpy is then three times as fast.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa

from db import rows
from db.records import Batch, Record, Row
from db.rows import Array, Columns
from db.schema import estimates, name_column, peaks, readings, row_columns, samples, truth
from db.series import names_in

BUCKET = 256
SAMPLES = ""  # The source that is no estimator: the samples with their truth.
SENSOR = "\t"  # Before a sensor's name it makes a source, which no estimator can be called.

_SAMPLE_SERIES = (
    *samples.c["time_s", "voltage_v", "current_a"],
    *samples.c["cell_temperature_c", "chamber_temperature_c", "late_ms"],
    *truth.c["soc", "soe"],
)
_ESTIMATE_SERIES = (
    *estimates.c["soc", "soc_std", "soe", "capacity_ah", "r0_ohm"],
    (estimates.c.soc - truth.c.soc).label("soc_error"),
)
_SERIES: dict[sa.Table, Sequence[Any]] = {
    samples: _SAMPLE_SERIES,
    estimates: _ESTIMATE_SERIES,
    readings: (readings.c.value, readings.c.value.is_(None).cast(sa.Integer).label("missing")),
}

# A source, some of its buckets, and for each a row of min, max, min, ...
_Found = tuple[str, range, Array]


def names(source: str) -> list[str]:
    return [series.name for series in _SERIES[_table(source)]]


def values(run_id: int, source: str, first_seq: int, last_seq: int) -> sa.Select[Any]:
    """The query for `seq` and a source's series, sample by sample."""
    name = source.removeprefix(SENSOR)
    return _values(_table(source)).params(run=run_id, source=name, first=first_seq, last=last_seq)


def sample_values(wanted: Sequence[str]) -> sa.Select[Any]:
    """The query for some of the samples' series. It takes `run`, `first` and `last`."""
    query = _values(samples)
    return query.with_only_columns(*(query.selected_columns[name] for name in wanted))


def next_seq(connection: sa.Connection, run_id: int) -> int:
    query = sa.select(sa.func.max(samples.c.seq)).where(samples.c.run_id == run_id)
    last = connection.scalar(query)
    return 0 if last is None else int(last) + 1


def add_range(connection: sa.Connection, run_id: int, start: int, end: int) -> None:
    """Summarise the buckets that the stored samples from `start` up to `end` have completed."""
    rows.upsert(
        connection, peaks, _packed(run_id, _from_tables(connection, run_id, start, end, {}))
    )


def add_batches(
    connection: sa.Connection, batches: Mapping[int, Batch], starts: Mapping[int, int]
) -> None:
    """The same for a batch of each run, stored when that run's next `seq` was its start."""
    records: list[Record] = []
    for run_id, batch in batches.items():
        start = starts[run_id]
        end = seq_of(batch.samples[-1]) + 1 if batch.samples else start
        if whole := range(-(-start // BUCKET), end // BUCKET):
            end = whole.start * BUCKET
            records += _packed(run_id, _from_batch(batch, whole))
        first_seqs = {name: seq_of(new[0]) for name, new in batch.estimates.items() if new}
        records += _packed(run_id, _from_tables(connection, run_id, start, end, first_seqs))
    rows.upsert(connection, peaks, records)


def seq_of(row: Row) -> int:
    return int(row[0] or 0)


def load(
    connection: sa.Connection, run_id: int, source: str, first: int = 0, last: int = 2**31 - 1
) -> Array:
    """A row for each stored bucket from `first` to `last`: its number, then min, max, min, ..."""
    query = sa.select(peaks.c.bucket, peaks.c.body).order_by(peaks.c.bucket)
    query = query.where(*rows.matches(peaks, {"run_id": run_id, "source": source}))
    with connection.execute(query.where(peaks.c.bucket.between(first, last))) as result:
        found = result.cursor.fetchall()
    packed = np.frombuffer(b"".join([row[1] for row in found]), _layout(_table(source)))
    return np.column_stack([[row[0] for row in found], packed["exact"], packed["rounded"]])


def _from_tables(
    connection: sa.Connection, run_id: int, start: int, end: int, first_seqs: Mapping[str, int]
) -> Iterator[_Found]:
    """`first_seqs` says where each estimator's new rows start: late ones reopen their buckets."""
    done, complete = start // BUCKET, end // BUCKET
    firsts = {name: min(seq // BUCKET, done) for name, seq in first_seqs.items()}
    if complete > done:
        sources = [SAMPLES, *names_in(connection, estimates, run_id)]
        sources += [SENSOR + name for name in names_in(connection, readings, run_id)]
        firsts = dict.fromkeys(sources, done) | firsts
    for source, first in firsts.items():
        if buckets := range(first, complete):
            query = _extremes(_table(source))
            key = {"run": run_id, "source": source.removeprefix(SENSOR)}
            spans = [{"first": n * BUCKET, "last": (n + 1) * BUCKET - 1} for n in buckets]
            found = [tuple(connection.execute(query, key | span).one()) for span in spans]
            yield source, buckets, np.array(found, np.float64)


def _from_batch(batch: Batch, buckets: range) -> Iterator[_Found]:
    true = _spread(truth, batch.truth, buckets)
    sources = {SAMPLES: _spread(samples, batch.samples, buckets) | true}
    for name, new in batch.estimates.items():
        own = _spread(estimates, new, buckets)
        sources[name] = own | {"soc_error": own["soc"] - true["soc"]}
    for name, new in batch.readings.items():
        own = _spread(readings, new, buckets)
        missing = np.where(np.isnan(own["seq"]), np.nan, np.isnan(own["value"]))
        sources[SENSOR + name] = own | {"missing": missing}
    for source, columns in sources.items():
        ends = [f.reduce(columns[name], 1) for name in names(source) for f in (np.fmin, np.fmax)]
        yield source, buckets, np.column_stack(ends)


def _spread(table: sa.Table, new: Sequence[Row], buckets: range) -> Columns:
    """Each column as a matrix with a row for each bucket, and NaN where there is no sample."""
    columns = [column.name for column in row_columns(table)]
    flat = np.fromiter(chain.from_iterable(new), np.float64, len(new) * len(columns))
    matrix = flat.reshape(-1, len(columns))
    places = matrix[:, 0].astype(np.intp) - buckets.start * BUCKET
    dense = np.full((len(columns), len(buckets) * BUCKET), np.nan)
    inside = (places >= 0) & (places < dense.shape[1])
    dense[:, places[inside]] = matrix[inside].T
    return dict(zip(columns, dense.reshape(len(columns), -1, BUCKET), strict=True))


def _packed(run_id: int, found: Iterable[_Found]) -> Iterator[Record]:
    for source, buckets, extremes in found:
        packed = np.empty(len(buckets), _layout(_table(source)))
        with np.errstate(over="ignore"):
            packed["exact"], packed["rounded"] = np.hsplit(extremes, packed["exact"].shape[1:])
        key = {"run_id": run_id, "source": source}
        for n in np.flatnonzero(~np.isnan(extremes).all(axis=1)):
            yield key | {"bucket": buckets[n], "body": packed[n].tobytes()}


def _table(source: str) -> sa.Table:
    return samples if source == SAMPLES else readings if source.startswith(SENSOR) else estimates


@cache
def _layout(table: sa.Table) -> np.dtype[np.void]:
    """Times keep all their digits; single precision is plenty for what is drawn over them."""
    exact, series = 2 if table is samples else 0, _SERIES[table]
    return np.dtype([("exact", "<f8", (exact,)), ("rounded", "<f4", (2 * len(series) - exact,))])


@cache
def _values(table: sa.Table) -> sa.Select[Any]:
    def within(side: sa.Table) -> sa.ColumnElement[bool]:
        span = side.c.seq.between(sa.bindparam("first"), sa.bindparam("last"))
        return (side.c.run_id == sa.bindparam("run")) & span

    # The range stands on both sides, or PostgreSQL would scan the whole run's truth.
    both = table.outerjoin(truth, (truth.c.seq == table.c.seq) & within(truth))
    query = sa.select(table.c.seq, *_SERIES[table]).where(within(table))
    if table is not readings:
        query = query.select_from(both)
    if (name := name_column(table)) is not None:
        query = query.where(name == sa.bindparam("source"))
    return query.order_by(table.c.seq)


@cache
def _extremes(table: sa.Table) -> sa.Select[Any]:
    query = _values(table).order_by(None)
    _, *series = query.selected_columns
    return query.with_only_columns(*(f(one) for one in series for f in (sa.func.min, sa.func.max)))
