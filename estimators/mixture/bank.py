"""The set of hypotheses: seeded over every SOC, weighed by the voltage, and thinned.

One linearisation cannot find a far-off SOC across a plateau, and would be sure of a wrong one.
"""

from math import exp, inf, log, sqrt

from estimators.mixture.hypothesis import confine, correct, observe, predict
from estimators.mixture.state import (
    FAST,
    GAIN,
    HISTORY,
    KIND,
    LOG_WEIGHT,
    MEAN,
    NOTES,
    OFFSET,
    SEEDS,
    SOC,
    START_SOC,
    STATES,
)
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part
from estimators.trace import Array

SEED_STD, _FULL_STD = 0.03, 0.001
_LOADED_C = 0.05
# A sensor that reads next to nothing for longer than a traffic stop is showing its own zero.
_IDLE_C, _IDLE_NOISE_C, _IDLE_S, _ZERO_STD_C = 0.003, 0.03, 60.0, 0.001
# In log-weight behind the best of the same kind, and in standard deviations of SOC.
_HOPELESS, _SAME = 20.0, 0.3
# A kind is never ruled out for good: a cell ages, and a sensor drifts.
_LEAST_LOG_WEIGHT = -30.0


@part
def seed(s: Record, spread: float, log_odds: float) -> None:
    """Keep the best hypothesis of each kind, and add copies of it at every SOC."""
    _thin(s, inf)
    kept, current_c = int(s.live), s.currents_c[0]
    for n in range(kept):
        h = s.bank[n]
        h[NOTES, START_SOC] = h[MEAN, SOC]
        if abs(current_c) < _LOADED_C:
            _restart(h, HISTORY, 0.0, TUNING.rested_history_std_c)
        else:
            # A moment of charge is as likely to be regeneration, in a discharge.
            mean_c = -TUNING.history_c * (1.0 if current_c < 0 else 0.5)
            _restart(h, HISTORY, mean_c, TUNING.history_std_c)
        for place in range(SEEDS):
            soc, copy = place / (SEEDS - 1), s.bank[kept + n * SEEDS + place]
            _copy(h, copy)
            _restart(copy, SOC, soc, SEED_STD if soc < 1 else _FULL_STD)
            copy[NOTES, START_SOC] = soc
            copy[NOTES, LOG_WEIGHT] += log_odds - ((soc - h[MEAN, SOC]) / spread) ** 2 / 2
            copy[NOTES, LOG_WEIGHT] += log(TUNING.full_odds) * (soc == 1)
    s.live, s.age_s = kept * (SEEDS + 1), 0.0


@part
def update(s: Record, table: Array, is_first: bool) -> None:
    """Advance every hypothesis over the block, and start the next block."""
    block = s.block
    if block.samples:
        block.voltage_v /= block.samples
        for k in range(len(block.currents_c)):
            block.currents_c[k] /= block.samples
    shows_zero = _shows_zero(s)
    surprise = total = 0.0
    for n in range(int(s.live)):
        h = s.bank[n]
        weight = exp(h[NOTES, LOG_WEIGHT])
        predict(s, h)
        if block.samples:
            surprise, total = surprise + weight * correct(s, table, h, is_first), total + weight
        if shows_zero:
            h[NOTES, LOG_WEIGHT] += observe(s, h, OFFSET, block.currents_c[0], _ZERO_STD_C, 1.0)
        if h[MEAN, SOC] > 1:
            observe(s, h, SOC, 1.0, _FULL_STD / 2, 1.0 * is_first)
        confine(h)
    if total > 0:
        # Where the model fits worse than it claims to, trust it less.
        target = s.misfit * min(surprise / total, 10.0) * TUNING.misfit_gain
        s.misfit += (target - s.misfit) * min(1.0, block.duration_s / TUNING.misfit_s)
        s.misfit = max(s.misfit, 1.0)
    _thin(s, _SAME)
    _summarise(s)
    block.samples = block.duration_s = block.charge = block.throughput = 0.0
    block.unseen = block.charge_sum = block.voltage_v = 0.0
    for k in range(len(block.currents_c)):
        block.currents_c[k] = 0.0


@part
def _shows_zero(s: Record) -> bool:
    """True once in each rest."""
    block, before_s = s.block, s.idle_s
    quiet = block.throughput * 3600 <= _IDLE_NOISE_C * block.duration_s
    is_idle = block.samples > 0 and quiet and abs(block.currents_c[0]) < _IDLE_C
    s.idle_s = before_s + block.duration_s if is_idle else 0.0
    return bool(before_s < _IDLE_S <= s.idle_s)


@part
def _thin(s: Record, same: float) -> None:
    """Put the best first. One that is hopeless, or the same as a better one, joins it."""
    _sort(s)
    kept, best = 0, s.bank[0, NOTES, LOG_WEIGHT]
    for n in range(int(s.live)):
        h = s.bank[n]
        h[NOTES, LOG_WEIGHT] -= best
        for better in range(kept):
            other = s.bank[better]
            behind = other[NOTES, LOG_WEIGHT] - h[NOTES, LOG_WEIGHT]
            apart = abs(other[MEAN, SOC] - h[MEAN, SOC]) / sqrt(min(other[SOC, SOC], h[SOC, SOC]))
            if other[NOTES, KIND] == h[NOTES, KIND] and (behind > _HOPELESS or not apart > same):
                other[NOTES, LOG_WEIGHT] += log(1 + exp(-behind))
                break
        else:
            _copy(h, s.bank[kept])
            kept += 1
    for n in range(kept):
        s.bank[n, NOTES, LOG_WEIGHT] = max(s.bank[n, NOTES, LOG_WEIGHT], _LEAST_LOG_WEIGHT)
    s.live = kept


@part
def _sort(s: Record) -> None:
    for n in range(1, int(s.live)):
        while n > 0 and s.bank[n, NOTES, LOG_WEIGHT] > s.bank[n - 1, NOTES, LOG_WEIGHT]:
            for j in range(NOTES + 1):
                for k in range(STATES):
                    s.bank[n, j, k], s.bank[n - 1, j, k] = s.bank[n - 1, j, k], s.bank[n, j, k]
            n -= 1


@part
def _summarise(s: Record) -> None:
    total = soc = square = gain = offset_c = fast = 0.0
    for n in range(int(s.live)):
        h = s.bank[n]
        weight = exp(h[NOTES, LOG_WEIGHT])
        total += weight
        soc += weight * h[MEAN, SOC]
        square += weight * (h[MEAN, SOC] ** 2 + h[SOC, SOC])
        gain += weight * h[MEAN, GAIN]
        offset_c += weight * h[MEAN, OFFSET]
        fast += weight * h[MEAN, FAST]
    belief = s.belief
    belief.soc, belief.soc_variance = soc / total, max(square / total - (soc / total) ** 2, 0.0)
    belief.gain, belief.offset_c, belief.fast = gain / total, offset_c / total, fast / total


@part
def _restart(h: Array, state: int, mean: float, std: float) -> None:
    for j in range(STATES):
        h[state, j] = h[j, state] = 0.0
    h[MEAN, state], h[state, state] = mean, std**2


@part
def _copy(source: Array, target: Array) -> None:
    for j in range(NOTES + 1):
        for k in range(STATES):
            target[j, k] = source[j, k]
