"""The polarisation that builds up over minutes, taken from the fitted model.

Least squares on seconds of data cannot tell it from an error of SOC. A capacity filter that is not
told of it takes it for lost capacity.
"""

from math import expm1

from estimators.columns import LAGS, SOC, TAIL, TAILS, TAU_S
from estimators.lookup import blend, locate, locate_temperature
from estimators.parts import Record, part
from estimators.trace import Array

_USUAL_C = 0.5
_LEAST_ERROR_V, _IN_CHARGE = 0.004, 4.0


@part
def tail_v(
    s: Record, table: Array, dt_s: float, current_a: float, celsius: float, soh: float
) -> float:
    """Advance the lags. Their resistances grow as the share of the model's capacity falls."""
    if not s.slow_tail:
        return 0.0
    layer, warm = locate_temperature(table, celsius)
    row, along = locate(table, SOC, s.soc.x[0])
    lags_a, most_a, total_v = s.tail_a, _USUAL_C * s.capacity_ah, 0.0
    for k in range(TAILS):
        if s.soc.started:
            lags_a[k] -= (current_a - lags_a[k]) * expm1(-dt_s / TAU_S[LAGS - TAILS + k])
        else:
            lags_a[k] = min(max(current_a / 2, -most_a), most_a)
        total_v += lags_a[k] * blend(table, layer, warm, row, min(max(along, 0.0), 1.0), TAIL + k)
    return total_v / soh


@part
def model_error_v(s: Record, ohmic_v: float, slow_v: float) -> float:
    """A share of the overpotential. A charge adds hysteresis, which no circuit here has."""
    x = s.soc.x
    load_v = abs(ohmic_v) + abs(x[1] + x[2]) + abs(slow_v)
    return float(
        s.model_error * load_v * (_IN_CHARGE if s.tail_a[0] > 0 else 1.0)
        + _LEAST_ERROR_V * (s.model_error > 0)
    )
