"""The end of a steady discharge, which shows the SOC better than the voltage's error suggests.

The model may be tenths of a volt off there, so the filters hardly trust it. But the curve is so
steep that this is little charge.
"""

from math import hypot

from estimators.columns import FAST
from estimators.mixture.hypothesis import expect, observe
from estimators.mixture.state import LOG_WEIGHT, MEAN, NOTES, SOC
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part
from estimators.trace import Array

_LOADED_C, _STEADY_SHARE = -0.02, 0.1
_LOWEST_SOC, _RECHARGED_SOC, _HALVINGS, _NUDGE = -0.1, 0.2, 10, 0.005


@part
def observe_cut_off(s: Record, table: Array) -> None:
    """Once in a discharge: when the voltage falls to that of a nearly empty cell at this load."""
    block, currents_c = s.block, s.block.currents_c
    if s.belief.soc > _RECHARGED_SOC and currents_c[-1] > 0:
        s.was_empty = 0.0
    unsteady_c = max(abs(currents_c[0] - currents_c[1 + FAST]), abs(currents_c[0] - currents_c[-2]))
    if s.was_empty or currents_c[0] > _LOADED_C or unsteady_c > _STEADY_SHARE * -currents_c[0]:
        return
    low, high = _LOWEST_SOC, TUNING.cut_off_soc
    if block.voltage_v > _voltage(s, table, high) or block.voltage_v < _voltage(s, table, low):
        return
    for _ in range(_HALVINGS):
        soc = (low + high) / 2
        low, high = (soc, high) if _voltage(s, table, soc) < block.voltage_v else (low, soc)
    slope_v = (_voltage(s, table, soc + _NUDGE) - _voltage(s, table, soc - _NUDGE)) / (2 * _NUDGE)
    r = expect(s, table, s.bank[0], s.bank[0, MEAN], soc, currents_c)[3]
    doubt_v = TUNING.cut_off_of_error * hypot(r.residual_v, r.uncertainty_v)
    std = hypot(TUNING.cut_off_std, doubt_v / max(slope_v, 1e-3))
    soc += (block.charge - block.charge_sum / block.samples) * s.belief.gain
    for n in range(int(s.live)):
        h = s.bank[n]
        h[NOTES, LOG_WEIGHT] += TUNING.evidence * observe(s, h, SOC, soc, std, 1.0)
    s.was_empty = 1.0


@part
def _voltage(s: Record, table: Array, soc: float) -> float:
    r = expect(s, table, s.bank[0], s.bank[0, MEAN], soc, s.block.currents_c)[3]
    return r.rest_v + r.fast_v + r.slow_v
