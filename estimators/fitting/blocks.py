"""Turn logs into the rows that the fit works on.

Rows are means over a few seconds. That makes the fit quick, the same at any logging rate, and
blind to noise on the current, which would otherwise pull every resistance towards zero.
"""

from collections.abc import Iterable, Iterator
from math import exp
from typing import NamedTuple

import numpy as np

from estimators.anchor import count_soc
from estimators.columns import FAST, LAGS, ROOM_C
from estimators.errors import EstimatorError
from estimators.jit import jit
from estimators.response import advance_branch, advance_lags
from estimators.trace import Array, Trace

_BLOCK_S, _STEADY_BLOCK_S, _LONGEST_SAMPLE_S = 1.9, 30.0, 60.0
_STEADY_C, _STEADY_SOC = 0.01, 0.0003
# An interval this long, in which the counter moved this much more than the current explains.
_GAP_S, _GAP_SOC = 5.0, 0.002
_GAP_FORGOTTEN_S = 600.0
_LOWEST_SOC, _HIGHEST_SOC = -0.6, 1.1
_DURATION, _VOLTAGE, _TEMPERATURE, _SOC, _UNSEEN, _BRANCH, _CURRENTS = range(7)


class Blocks(NamedTuple):
    """`unseen` is 1 just after charge has moved in a gap, and then fades.

    `inputs` has a column for the hysteresis branch, the current in C, and each lag of it.
    """

    duration_s: Array
    voltage_v: Array
    temperature_c: Array
    soc: Array
    unseen: Array
    inputs: Array

    @property
    def current_c(self) -> Array:
        return self.inputs[:, 1]

    @property
    def sustained_c(self) -> Array:
        """The current of the last half minute or so."""
        return self.inputs[:, 2 + FAST]

    @property
    def steps_c(self) -> Array:
        """The changes in current from row to row that say something of the usual resistance.

        Those near empty do not, nor those across a gap or from one log to the next.
        """
        telling = (self.soc[1:] > 0.2) & (np.abs(np.diff(self.soc)) < 0.02)
        steps_c: Array = np.diff(self.current_c) * telling
        return steps_c


def block_means(traces: Iterable[Trace], capacity_ah: float) -> Blocks:
    rows = np.vstack([_rows(trace, capacity_ah) for trace in traces])
    duration_s, voltage_v, temperature_c, soc, unseen = rows[:, :_BRANCH].T
    return Blocks(duration_s, voltage_v, temperature_c, soc, unseen, rows[:, _BRANCH:])


def cleaned(traces: Iterable[Trace]) -> Iterator[Trace]:
    """Without the samples that lack a reading, and with a temperature for all or for none.

    Each is a copy, so they are made one at a time.
    """
    for number, trace in enumerate(traces, start=1):
        yield _clean(trace, trace.name or f"log {number}")


def _clean(trace: Trace, name: str) -> Trace:
    keep = np.isfinite(trace.time_s + trace.current_a + trace.voltage_v)
    time_s, voltage_v, temperature_c = (
        column[keep] for column in (trace.time_s, trace.voltage_v, trace.temperature_c)
    )
    if len(time_s) < 2:
        raise EstimatorError(f"{name}: it has no samples with time, current and voltage")
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        raise EstimatorError(f"{name}: time runs backwards after {time_s[back[0]]:g} s")
    if not 0.5 <= (usual_v := np.median(voltage_v)) <= 6:
        raise EstimatorError(f"{name}: {usual_v:g} V is not one cell's voltage; check the unit")
    # An unplugged probe reads an absurd value rather than none.
    if (known := (temperature_c > -60) & (temperature_c < 100)).any():
        temperature_c = np.interp(time_s, time_s[known], temperature_c[known])
    else:
        temperature_c = np.full(len(time_s), np.nan)
    net_ah = trace.charge_ah()[keep]
    return Trace(time_s, trace.current_a[keep], voltage_v, temperature_c, net_ah, name)


def _rows(trace: Trace, capacity_ah: float) -> Array:
    soc = count_soc(trace, capacity_ah)
    if soc.min() < _LOWEST_SOC or soc.max() > _HIGHEST_SOC:
        raise EstimatorError(
            f"{trace.name}: over {capacity_ah:g} Ah, SOC runs from {soc.min():.0%} to "
            f"{soc.max():.0%}; check the capacity, and that positive current is charge"
        )
    temperature_c = np.nan_to_num(trace.temperature_c, nan=ROOM_C)
    samples = (trace.dt_s, trace.current_a / capacity_ah, trace.voltage_v, temperature_c, soc)
    most = min(len(soc), int((trace.time_s[-1] - trace.time_s[0]) / _BLOCK_S))
    rows = np.zeros((most + 2, _CURRENTS + 1 + LAGS))
    return rows[: _average(*samples, np.zeros(rows.shape[1]), rows)].copy()


@jit
def _average(
    dt_s: Array,
    current_c: Array,
    voltage_v: Array,
    temperature_c: Array,
    soc: Array,
    now: Array,
    rows: Array,
) -> int:
    """Fill `rows` and return how many are complete. `now` is a row for the latest sample."""
    done = count = 0
    currents_c = now[_CURRENTS:]
    for n in range(len(dt_s)):
        change, flowing_c = soc[n] - soc[max(n - 1, 0)], current_c[n]
        now[_UNSEEN] *= exp(-dt_s[n] / _GAP_FORGOTTEN_S)
        if dt_s[n] > _GAP_S and abs(change - flowing_c * dt_s[n] / 3600) > _GAP_SOC:
            flowing_c, now[_UNSEEN] = change * 3600 / dt_s[n], 1.0
        advance_lags(currents_c, dt_s[n], flowing_c)
        currents_c[0] = current_c[n]
        now[_BRANCH] = advance_branch(now[_BRANCH], change, soc[n])
        now[_VOLTAGE], now[_TEMPERATURE], now[_SOC] = voltage_v[n], temperature_c[n], soc[n]
        row, count = rows[done], count + 1
        row[_DURATION] += min(dt_s[n], _LONGEST_SAMPLE_S)
        for column in range(_VOLTAGE, len(now)):
            row[column] += (now[column] - row[column]) / count
        steady = (
            abs(current_c[n] - currents_c[1 + FAST]) < _STEADY_C
            and abs(current_c[n] - row[_CURRENTS]) < _STEADY_C
            and abs(soc[n] - row[_SOC]) < _STEADY_SOC
        )
        if row[_DURATION] >= (_STEADY_BLOCK_S if steady else _BLOCK_S):
            done, count = done + 1, 0
    return done
