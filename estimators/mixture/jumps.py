"""The watch for charge that moved unseen, with no gap in time to show it.

A filter that is sure of its count takes such a change for an error of its model, and stays wrong.
"""

from math import copysign, exp, sqrt

from estimators.mixture.hypothesis import expect, first_look
from estimators.mixture.state import MEAN, SOC
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part
from estimators.trace import Array

_MEMORY_S, _LARGEST_SOC = 600.0, 0.2
# Where the OCV is flatter than this, a small miss is far more likely to be the model's.
_PLATEAU_V = 0.1


@part
def strikes(s: Record, table: Array) -> int:
    """For how many blocks in a row the voltage has been far off the best hypothesis, one way."""
    w = s.watch
    miss_v, spread, r = first_look(s, table, s.bank[0])
    load_v = r.fast_v + r.slow_v
    variance = (
        TUNING.jump_v**2
        + spread
        + (TUNING.jump_plateau_v * exp(-abs(r.ocv_slope_v) / _PLATEAU_V)) ** 2
        + w.usual_v2
        + (TUNING.jump_of_residual * r.residual_v) ** 2
        + (TUNING.jump_of_load * (load_v - w.load_v)) ** 2
    )
    w.load_v += (load_v - w.load_v) * min(1.0, s.block.duration_s / TUNING.jump_load_s)
    square = min(miss_v**2, 4 * variance, TUNING.jump_usual_v**2)
    w.usual_v2 += (square - w.usual_v2) * min(1.0, s.block.duration_s / _MEMORY_S)
    if not abs(miss_v) > TUNING.jump_stds * sqrt(variance) or _is_within_doubt(s, table, miss_v):
        w.strikes = w.suspected_soc = 0.0
        return 0
    w.strikes = w.strikes * (w.strikes * miss_v > 0) + copysign(1.0, miss_v)
    w.suspected_soc = min(abs(miss_v / r.ocv_slope_v), _LARGEST_SOC)
    return int(abs(w.strikes))


@part
def _is_within_doubt(s: Record, table: Array, miss_v: float) -> bool:
    """Whether an SOC that is still believable gives this voltage, as it may beside a knee."""
    h, currents_c = s.bank[0], s.block.currents_c
    reach = TUNING.jump_least_soc + TUNING.jump_reach * sqrt(s.belief.soc_variance)
    if miss_v < 0 and h[MEAN, SOC] - reach < TUNING.jump_lowest_soc:
        return True  # a knee that comes early shows the capacity
    reach_v = expect(s, table, h, h[MEAN], h[MEAN, SOC] + copysign(reach, miss_v), currents_c)[0]
    return bool((s.block.voltage_v - reach_v) * miss_v <= 0)
