"""The steps of a log that has only samples, as rows of the `steps` table."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from db.records import Record
from db.rows import Array, Columns
from rig.cycles.counting import amounts_moved

Rows = NDArray[np.intp]

_MOST_STEPS = 200_000
_RESTING = 0.002  # of the log's largest current
_REST_MOVES = 0.02  # of the largest step's charge
_BRIEF_S = 60.0
_BRIEF_IN_A_ROW = 20
_MAJOR = 0.1  # of the span of the log's net charge


def find_steps(samples: Columns, gaps: ArrayLike = ()) -> list[Record]:
    """`samples` may hold a cycler's `step`, `cycle` and counters, named as in `Log`."""
    time_s, current_a = samples["time_s"], np.nan_to_num(samples["current_a"])
    if not len(time_s):
        return []
    moved = amounts_moved(samples, gaps)
    opening, moved[:, 0] = moved[:, 0].copy(), 0
    resting_a = _RESTING * np.abs(current_a).max()
    sign = np.sign(current_a) * (np.abs(current_a) > resting_a)
    firsts = _first_rows(samples, sign, moved[0] - moved[1])
    ends = np.append(firsts[1:], len(time_s))

    totals = np.add.reduceat(moved, firsts, axis=1)
    through_ah = totals[0] + totals[1]
    rests = np.add.reduceat(np.abs(current_a), firsts) <= resting_a * (ends - firsts)
    rests &= through_ah <= _REST_MOVES * through_ah.max()
    if "charge_ah" not in samples:  # A rest's noise would add to both directions.
        totals[:, rests] = np.maximum(totals - totals[[1, 0, 3, 2]], 0)[:, rests]
    # Counters that start above a whole cycle have run since long before this log.
    if opening[:2].min() <= through_ah.max():
        totals[:, 0] += opening

    charging = np.add.reduceat(current_a, firsts) > 0
    texts = np.where(rests, "Rest", np.where(charging, "Charge", "Discharge"))
    columns = {
        "text": texts,
        "start_s": time_s[np.maximum(firsts - 1, 0)],
        "end_s": time_s[ends - 1],
        "charge_ah": totals[0] - totals[1],
        "energy_wh": totals[2] - totals[3],
        "charged_ah": totals[0],
        "charged_wh": totals[2],
        "cycle": samples["cycle"][firsts].astype(int)
        if "cycle" in samples
        else np.full(len(firsts), None),
        "first_seq": firsts,
    }
    common = {"phase": "profile", "tag": None, "ended_by": None, "derated": False, "valid": True}
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [
        {"number": number, **dict(zip(columns, row, strict=True)), **common}
        for number, row in enumerate(rows, 1)
    ]


def _first_rows(samples: Columns, sign: Array, net_ah: Array) -> Rows:
    """The cycler's own steps if it has any, and otherwise where the current changes direction."""
    turns = np.append(0, _changes(sign))
    span_ah = np.ptp(np.cumsum(net_ah))
    major = (np.abs(np.add.reduceat(net_ah, turns)) >= _MAJOR * span_ah) & (sign[turns] != 0)
    if major.sum() > _MOST_STEPS:
        major[:] = False
    firsts = _changes(samples.get("step"))
    if 0 < len(firsts) <= _MOST_STEPS:
        # One of its steps may hold whole cycles, as a table of currents does.
        large = turns[major]
        same_step = np.diff(np.searchsorted(firsts, large, "right")) == 0
        firsts = np.append(firsts, large[1:][same_step & (np.diff(sign[large]) != 0)])
    else:
        time_s = samples["time_s"]
        brief = (np.diff(time_s[turns], append=time_s[-1]) < _BRIEF_S) & ~major
        firsts = turns[~_inside_long_rows(brief)]
    return np.unique(np.concatenate([[0], firsts, _changes(samples.get("cycle"))]))


def _changes(values: Array | None) -> Rows:
    if values is None:
        return np.empty(0, np.intp)
    known = np.flatnonzero(~np.isnan(values))
    return np.compress(np.diff(values[known]) != 0, known[1:])


def _inside_long_rows(brief: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Many brief stretches in a row are one step, a drive cycle: this marks all but its first."""
    follows = np.append(False, brief[1:] & brief[:-1])
    group = np.cumsum(~follows)
    follows[np.bincount(group)[group] < _BRIEF_IN_A_ROW] = False
    return follows
