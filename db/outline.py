"""A long run's samples in full where they matter, and as their extremes everywhere else."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import sqlalchemy as sa

from db import peaks, series
from db.engine import Engine
from db.peaks import BUCKET, SAMPLES
from db.records import Record
from db.rows import Array, Columns, fetch_matrix
from db.schema import samples

_KEPT = ("time_s", "voltage_v", "current_a", "cell_temperature_c", "chamber_temperature_c", "soc")
_PROBES = 200


def read_outline(
    engine: Engine, run_id: int, spans_s: Sequence[tuple[float, float]] | None
) -> Columns:
    with engine.reading() as connection:
        series.require_rows(connection, run_id)
        end = peaks.next_seq(connection, run_id)
        summaries = peaks.load(connection, run_id, SAMPLES)
    places = [peaks.names(SAMPLES).index(name) for name in _KEPT]
    closed = summaries[:0] if spans_s is None else summaries[~_touched(summaries, spans_s)]
    firsts = closed[:, 0].astype(np.intp) * BUCKET
    parts = [
        np.column_stack([firsts, closed[:, 1::2][:, places]]),
        np.column_stack([firsts + BUCKET - 1, closed[:, 2::2][:, places]]),
    ]
    query = peaks.sample_values(("seq", *_KEPT))
    ranges = _between(firsts.tolist(), end)
    for _, near in groupby(ranges, lambda span: span[0] // series.CHUNK_ROWS):
        with engine.reading() as connection:
            for first, last in near:
                span = {"run": run_id, "first": first, "last": last}
                parts.append(fetch_matrix(connection, query, span))
    order = np.argsort(np.concatenate([part[:, 0] for part in parts]), kind="stable")
    columns = {
        name: np.concatenate([part[:, place] for part in parts])[order]
        for place, name in enumerate(("seq", *_KEPT))
    }
    return columns | {"seq": columns["seq"].astype(np.int64)}


def mean_cell_temperature(connection: sa.Connection, run: Record) -> float | None:
    first = 0 if run["campaign_id"] is None else run["profile_seq"]
    if first is None or first >= run["samples"]:
        return None
    seqs = np.unique(np.linspace(first, run["samples"] - 1, _PROBES).astype(int)).tolist()
    cell_c = samples.c.cell_temperature_c
    query = sa.select(samples.c.time_s, cell_c).order_by(samples.c.seq)
    query = query.where(samples.c.run_id == run["id"], samples.c.seq.in_(seqs), cell_c.is_not(None))
    time_s, found_c = np.reshape([tuple(row) for row in connection.execute(query)], (-1, 2)).T
    if not len(time_s):
        return None
    # Over time, since a long rest is logged more thinly than the steps around it.
    span_s = time_s[-1] - time_s[0]
    return float(np.trapezoid(found_c, time_s) / span_s if span_s else found_c.mean())


def _touched(summaries: Array, spans_s: Sequence[tuple[float, float]]) -> np.ndarray:
    """The buckets that hold a span's samples, or the one on either side of it."""
    starts_s, ends_s = np.reshape(spans_s, (-1, 2)).T
    marks = np.zeros(len(summaries) + 2, int)
    np.add.at(marks, np.maximum(np.searchsorted(summaries[:, 1], starts_s) - 1, 0), 1)
    np.add.at(marks, np.searchsorted(summaries[:, 2], ends_s, "right") + 1, -1)
    return np.cumsum(marks)[:-2] > 0


def _between(closed: list[int], end: int) -> Iterator[tuple[int, int]]:
    """The ranges of `seq` outside the closed buckets, each short enough for one transaction."""
    for start, stop in zip([0, *(first + BUCKET for first in closed)], [*closed, end], strict=True):
        for first in range(start, stop, series.CHUNK_ROWS):
            yield first, min(first + series.CHUNK_ROWS, stop) - 1
