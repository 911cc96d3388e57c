"""The set of hypotheses: seeded over every SOC, weighed by the voltage, and thinned.

One linearisation cannot find a far-off SOC across a plateau, and would be sure of a wrong one.
"""

from math import exp, inf, log, sqrt

from estimators.mixture.cut_off import observe_cut_off
from estimators.mixture.hypothesis import confine, correct, judge_block, observe, predict
from estimators.mixture.jumps import strikes
from estimators.mixture.state import (
    CHARGED,
    FAST,
    GAIN,
    HEADROOM,
    HISTORY,
    KIND,
    LEAST_GAIN,
    LOG_WEIGHT,
    MEAN,
    NOTES,
    OFFSET,
    SEEDS,
    SLOW,
    SOC,
    START_SOC,
    STATES,
    WORN,
)
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part
from estimators.trace import Array

SEED_STD, _FULL_STD = 0.03, 0.001
_LOADED_C, _ANCHORED_STD = 0.05, 0.03
# A sensor that reads next to nothing for longer than a traffic stop is showing its own zero.
_IDLE_C, _IDLE_NOISE_C, _IDLE_S, _ZERO_STD_C = 0.003, 0.03, 60.0, 0.001
# In log-weight behind the best, and in standard deviations of SOC.
_HOPELESS, _SAME = 14.0, 0.5
_REGENERATION_S, _DECIDED_S = 30.0, 120.0


@part
def seed(s: Record, spread: float, log_odds: float) -> None:
    """Keep the best hypothesis of each kind, and add copies of it at every SOC."""
    _thin(s, inf)
    kept, current_c = int(s.live), s.currents_c[0]
    s.branch[0], s.branch[1] = s.branch[int(s.bank[0, NOTES, CHARGED])], 1.0
    for n in range(kept):
        h = s.bank[n]
        h[NOTES, START_SOC], h[NOTES, CHARGED] = h[MEAN, SOC], 0.0
        if abs(current_c) < _LOADED_C:
            _restart(h, HISTORY, 0.0, TUNING.rested_history_std_c)
        else:
            # A moment of charge may be regeneration, in a discharge.
            mean_c = -TUNING.history_c * (1.0 if current_c < 0 else 0.5)
            _restart(h, HISTORY, mean_c, TUNING.history_std_c)
        for charged in range(1 + (current_c >= _LOADED_C)):
            for place in range(SEEDS):
                soc, copy = place / (SEEDS - 1), _add_copy(s, h, log_odds)
                _restart(copy, SOC, soc, SEED_STD if soc < 1 else _FULL_STD)
                copy[NOTES, START_SOC], copy[NOTES, CHARGED] = soc, charged
                copy[NOTES, LOG_WEIGHT] -= ((soc - h[MEAN, SOC]) / spread) ** 2 / 2
                copy[NOTES, LOG_WEIGHT] += log(TUNING.full_odds) * (soc == 1)
                if charged:
                    _restart(copy, HISTORY, current_c, TUNING.charge_history_std * current_c)
                    copy[NOTES, LOG_WEIGHT] += TUNING.charge_log_odds
    s.age_s, s.first_charge = 0.0, s.soc0_std > SEED_STD or s.started


@part
def update(s: Record, table: Array, is_first: bool) -> None:
    """Advance every hypothesis over the block, and start the next block."""
    block = s.block
    if block.samples:
        block.voltage_v /= block.samples
        for k in range(len(block.currents_c)):
            block.currents_c[k] /= block.samples
    shows_zero = _shows_zero(s)
    for n in range(int(s.live)):
        predict(s, s.bank[n])
    if block.samples:
        _weigh_start(s)
        judge_block(s, table)
        # One odd block is a glitch. After two, the count may be wrong.
        odd = 0 if is_first or s.age_s < _DECIDED_S else strikes(s, table)
        if odd % TUNING.jump_blocks == 0 and odd:
            _doubt_the_count(s)
        if odd != 1:
            _correct_all(s, table, is_first)
        if not is_first:
            observe_cut_off(s, table)
            _weigh_growth(s)
    is_anchored = s.belief.soc_variance < _ANCHORED_STD**2
    for n in range(int(s.live)):
        h = s.bank[n]
        if shows_zero:
            h[NOTES, LOG_WEIGHT] += observe(s, h, OFFSET, block.currents_c[0], _ZERO_STD_C, 1.0)
        if h[MEAN, SOC] > 1:
            observe(s, h, SOC, 1.0, _FULL_STD / 2, 1.0 * is_first)
        if h[MEAN, GAIN] < h[NOTES, LEAST_GAIN]:
            # Being held back counts against it, so that a cell that is really larger is found.
            # While the SOC is in doubt, as on a plateau, a pull on the capacity says little.
            held = (h[NOTES, LEAST_GAIN] - h[MEAN, GAIN]) / sqrt(h[GAIN, GAIN] + 1e-12)
            h[NOTES, LOG_WEIGHT] -= TUNING.held_evidence * held * is_anchored
            observe(s, h, GAIN, h[NOTES, LEAST_GAIN], 1e-6, 0.0)
        confine(h)
    _thin(s, _SAME)
    summarise(s)
    block.samples = block.duration_s = block.charge = block.throughput = 0.0
    block.unseen = block.charge_sum = block.voltage_v = 0.0
    for k in range(len(block.currents_c)):
        block.currents_c[k] = 0.0


@part
def _correct_all(s: Record, table: Array, is_first: bool) -> None:
    surprise = total = 0.0
    for n in range(int(s.live)):
        weight = exp(s.bank[n, NOTES, LOG_WEIGHT])
        surprise += weight * correct(s, table, s.bank[n], is_first)
        total += weight
    if total > 0:
        # Where the model fits worse than it claims to, trust it less.
        target = s.misfit * min(surprise / total, 10.0) * TUNING.misfit_gain
        s.misfit += (target - s.misfit) * min(1.0, s.block.duration_s / TUNING.misfit_s)
        s.misfit = max(s.misfit, 1.0)


@part
def _weigh_start(s: Record) -> None:
    """A charge goes on, and regeneration soon ends."""
    block = s.block
    if not 0 < s.age_s - block.duration_s / 2 < _DECIDED_S:
        return
    goes_on = block.charge > 0.99 * block.throughput and block.currents_c[0] > _LOADED_C / 2
    evidence = 3 * block.duration_s / _REGENERATION_S if goes_on else -_HOPELESS
    for n in range(int(s.live)):
        s.bank[n, NOTES, LOG_WEIGHT] += min(evidence, _HOPELESS) * s.bank[n, NOTES, CHARGED]


@part
def _weigh_growth(s: Record) -> None:
    """Resistance that has grown more than the capacity has fallen, fast and slow alike, is wear.

    The voltage alone hardly favours wear, since a filter without it just raises its resistances.
    """
    best = 0
    while best < s.live - 1 and s.bank[best, NOTES, WORN]:
        best += 1
    growth = min(s.bank[best, MEAN, FAST], s.bank[best, MEAN, SLOW]) - TUNING.usual_growth
    if growth > 0 and s.temperature_c > TUNING.growth_above_c:
        for n in range(int(s.live)):
            h = s.bank[n]
            gained = min(TUNING.growth_evidence * growth * s.block.throughput, h[NOTES, HEADROOM])
            h[NOTES, LOG_WEIGHT] += gained
            h[NOTES, HEADROOM] -= gained


@part
def _doubt_the_count(s: Record) -> None:
    """Beside the best hypothesis of each kind, put one that has lost count."""
    seen = 0
    for n in range(int(s.live)):
        kind = 1 << int(s.bank[n, NOTES, KIND])
        if not seen & kind and s.live < len(s.bank):
            _add_copy(s, s.bank[n], TUNING.jump_log_odds)[SOC, SOC] += TUNING.jump_soc**2
        seen |= kind


@part
def _add_copy(s: Record, h: Array, log_odds: float) -> Array:
    copy: Array = s.bank[int(s.live)]
    s.live += 1
    _copy(h, copy)
    copy[NOTES, LOG_WEIGHT] += log_odds
    return copy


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
            if other[NOTES, CHARGED] != h[NOTES, CHARGED] and s.age_s < _DECIDED_S:
                apart += 1
            is_hopeless = h[NOTES, LOG_WEIGHT] < -_HOPELESS and behind > _HOPELESS / 3
            if other[NOTES, KIND] == h[NOTES, KIND] and (is_hopeless or not apart > same):
                other[NOTES, LOG_WEIGHT] += log(1 + exp(-behind))
                break
        else:
            _copy(h, s.bank[kept])
            kept += 1
    for n in range(kept):
        s.bank[n, NOTES, LOG_WEIGHT] = max(s.bank[n, NOTES, LOG_WEIGHT], TUNING.least_log_weight)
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
def summarise(s: Record) -> None:
    total = soc = square = gain = gain_square = offset_c = unworn = growth = 0.0
    for n in range(int(s.live)):
        h = s.bank[n]
        weight = exp(h[NOTES, LOG_WEIGHT])
        total += weight
        soc += weight * h[MEAN, SOC]
        square += weight * (h[MEAN, SOC] ** 2 + h[SOC, SOC])
        gain += weight * h[MEAN, GAIN]
        gain_square += weight * (h[MEAN, GAIN] ** 2 + h[GAIN, GAIN])
        offset_c += weight * h[MEAN, OFFSET]
        if not h[NOTES, WORN]:
            # These measure the resistance. The worn ones partly assume it, from the capacity.
            unworn += weight
            growth += weight * h[MEAN, GAIN] * (1 + h[MEAN, FAST])
    belief = s.belief
    belief.soc, belief.soc_variance = soc / total, max(square / total - (soc / total) ** 2, 0.0)
    belief.gain, belief.offset_c = gain / total, offset_c / total
    belief.fast = growth / unworn / belief.gain - 1
    belief.gain_variance = max(gain_square / total - belief.gain**2, 0.0)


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
