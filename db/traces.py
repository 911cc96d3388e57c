"""A run thinned for plotting, keeping its peaks and its gaps, at a cost that does not grow."""

from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from db import peaks, schema, series
from db.errors import DatabaseError
from db.peaks import BUCKET, SAMPLES
from db.rows import Array, Columns, fetch_matrix
from db.status import EventKind

Indices = NDArray[np.intp]
_SENSORS_A_ROW = 4  # A reading is narrow, and most samples have none.


class Traces(NamedTuple):
    """Lines to draw as they are. Each set of columns has its own `time_s`.

    Unless `raw`, a stretch of time is two points: its least and its greatest value, the
    greater first where the line is falling. At each of `gaps` (start, end), every column
    but `time_s` has one NaN. The lines reach one point beyond each end of the window.

    samples: voltage_v, current_a, cell_temperature_c, chamber_temperature_c, late_ms, and
    the truth's soc and soe. estimates, by estimator: soc, soc_std, soe, capacity_ah, r0_ohm
    and soc_error (estimate less truth). readings, by sensor: value, NaN where it was stale.
    """

    samples: Columns
    estimates: dict[str, Columns]
    gaps: list[tuple[float, float]]
    raw: bool
    readings: dict[str, Columns] = {}  # noqa: RUF012


class _Plan(NamedTuple):
    """The buckets to take from their summaries, and the ranges of `seq` to read in full."""

    summarised: Indices
    ranges: list[tuple[int, int]]


def read_traces(
    connection: sa.Connection,
    run_id: int,
    start_s: float | None,
    end_s: float | None,
    points: int,
    rows: int,
) -> Traces:
    window = (-np.inf if start_s is None else start_s, np.inf if end_s is None else end_s)
    if points < 2 or not window[0] <= window[1]:
        raise DatabaseError("a trace needs 2 points or more, and a start that is not after its end")
    series.require_rows(connection, run_id)
    names = series.names_in(connection, schema.estimates, run_id)
    summaries = peaks.load(connection, run_id, SAMPLES)
    stamps_s = _gap_stamps(connection, run_id)
    sensors = series.names_in(connection, schema.readings, run_id)
    budget = rows // (2 + len(names) + len(sensors) // _SENSORS_A_ROW) // BUCKET
    plan = _plan(summaries, window, stamps_s, points, budget)

    items = _items(connection, run_id, SAMPLES, plan, summaries)
    items = items[_around(items, window)]
    seq, times = items[:, 0], items[:, 1:3]
    breaks = _breaks(times, stamps_s)
    raw = len(items) <= points and not np.isin(seq, plan.summarised * BUCKET).any()
    starts = np.arange(len(items)) if raw else _bins(times, breaks, points // 2)

    first, last = int(seq[0] if len(seq) else 0), int(seq[-1] if len(seq) else 0)

    def lines(source: str) -> Columns:
        stored = peaks.load(connection, run_id, source, first // BUCKET, last // BUCKET)
        own = series.aligned(seq, _items(connection, run_id, source, plan, stored))
        return _lines(peaks.names(source), times, own, starts, breaks)

    estimates = {name: lines(name) for name in names}
    readings = {name: lines(peaks.SENSOR + name) for name in sensors}
    for columns in readings.values():
        columns["value"][columns.pop("missing") > 0] = np.nan
    samples = _lines(peaks.names(SAMPLES)[1:], times, items[:, 3:], starts, breaks)
    gaps = [(float(times[at - 1, 1]), float(times[at, 0])) for at in breaks]
    return Traces(samples, estimates, gaps, raw, readings)


def _around(items: Array, window: tuple[float, float]) -> slice:
    """The items that touch a window, and one more on each side."""
    first = int(np.searchsorted(items[:, 2], window[0], side="left"))
    return slice(max(first - 1, 0), int(np.searchsorted(items[:, 1], window[1], side="right")) + 1)


def _plan(
    summaries: Array, window: tuple[float, float], stamps_s: Array, points: int, budget: int
) -> _Plan:
    """Open every bucket in the window if the budget allows.

    If not, open the ends, those with a gap, and those that thinning has made too wide to plot.
    """
    near = summaries[_around(summaries, window)]
    buckets, spans_s = near[:, 0].astype(np.intp), near[:, 2] - near[:, 1]
    opened = np.ones(len(near), bool)
    if len(near) > budget:
        bin_s = (near[-1, 2] - near[0, 1]) / (points // 2)
        gapped = np.searchsorted(stamps_s, near[:, 2], "right") > np.searchsorted(
            stamps_s, near[:, 1]
        )
        spans_s[gapped] = np.inf
        opened = spans_s > max(bin_s, 2 * float(np.median(spans_s)))
        opened[np.argsort(-spans_s)[budget:]] = False
        opened[[0, 1, -2, -1]] = True
    ranges = [
        (int(run[0]) * BUCKET, int(run[-1] + 1) * BUCKET - 1)
        for run in np.split(buckets[opened], np.flatnonzero(np.diff(buckets[opened]) > 1) + 1)
        if len(run)
    ]
    tail = int(summaries[-1, 0] + 1) * BUCKET if len(summaries) else 0
    return _Plan(buckets[~opened], [*ranges, (tail, tail + BUCKET - 1)])


def _items(
    connection: sa.Connection, run_id: int, source: str, plan: _Plan, summaries: Array
) -> Array:
    """A row for each bucket or single sample, in order: first `seq`, then min, max, min, ..."""
    parts = [summaries[np.isin(summaries[:, 0], plan.summarised)]]
    parts[0][:, 0] *= BUCKET
    for first, last in plan.ranges:
        single = fetch_matrix(connection, peaks.values(run_id, source, first, last))
        parts.append(np.repeat(single, 2, axis=1)[:, 1:])
    items = np.vstack(parts)
    return items[np.argsort(items[:, 0], kind="stable")]


def _gap_stamps(connection: sa.Connection, run_id: int) -> Array:
    events = schema.events.c
    query = sa.select(events.time_s).where(events.run_id == run_id, events.kind == EventKind.GAP)
    return np.sort(fetch_matrix(connection, query)[:, 0])


def _breaks(times: Array, stamps_s: Array) -> Indices:
    """The items that follow a gap. An event may be stamped at either edge of its gap."""
    if len(times) < 2:
        return np.array([], np.intp)
    stamps_s = stamps_s[(stamps_s >= times[0, 0]) & (stamps_s <= times[-1, 1])]
    pauses_s = np.concatenate([[-1.0], times[1:, 0] - times[:-1, 1], [-1.0]])
    at = np.searchsorted(times[:, 0], stamps_s, side="right") - 1
    return np.unique(np.where(pauses_s[at] > pauses_s[at + 1], at, at + 1))


def _bins(times: Array, breaks: Indices, count: int) -> Indices:
    """The first item of each of `count` equal stretches of time, split again at gaps."""
    edges_s = np.linspace(times[0, 0], times[-1, 1], count, endpoint=False)
    starts = np.searchsorted(times[:, 0], edges_s)
    return np.union1d(starts[starts < len(times)], breaks)


def _lines(
    names: list[str], times: Array, extremes: Array, starts: Indices, breaks: Indices
) -> Columns:
    """Merge the items of each bin, and lay the bins out as points."""
    if not len(starts):
        return {name: np.empty(0) for name in ("time_s", *names)}
    low = np.fmin.reduceat(extremes[:, 0::2], starts)
    high = np.fmax.reduceat(extremes[:, 1::2], starts)
    ends = np.append(starts[1:], len(times)) - 1
    middle = np.pad(low + high, ((1, 1), (0, 0)), mode="edge")
    falling = middle[2:] < middle[:-2]
    opening = np.column_stack([times[starts, 0], np.where(falling, high, low)])
    closing = np.column_stack([times[ends, 1], np.where(falling, low, high)])
    blank = np.full_like(opening, np.nan)
    blank[:, 0] = (times[starts - 1, 1] + times[starts, 0]) / 2

    known = ~np.isnan(low).all(axis=1)
    single = (starts == ends) & (times[starts, 0] == times[ends, 1])
    wanted = np.column_stack([np.isin(starts, breaks), known, known & ~single])
    points: NDArray[Any] = np.stack([blank, opening, closing], axis=1)[wanted]
    return dict(zip(("time_s", *names), points.T.copy(), strict=True))
