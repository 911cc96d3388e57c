"""The full model's voltage, for kernels. Currents are in C: amperes per rated ampere-hour."""

from math import asinh, expm1
from typing import NamedTuple

from estimators.columns import (
    DIFFUSION,
    FAST,
    FAST_BEND_V,
    HYSTERESIS_SOC,
    HYSTERESIS_V,
    LAGS,
    RESIDUAL_V,
    RESISTANCE,
    REST_V,
    SLOW_BEND_V,
    SOC,
    TAU_S,
    UNCERTAINTY_V,
)
from estimators.lookup import blend, locate, locate_temperature
from estimators.parts import part
from estimators.trace import Array

# What an HPPC test at 10 Hz reports as R0 has had this long to build up.
_FIRST_SAMPLE_S = 0.1
_AT_FIRST_SAMPLE = (1.0, *(-expm1(-_FIRST_SAMPLE_S / tau_s) for tau_s in TAU_S))


class Response(NamedTuple):
    """The voltage is `rest_v + fast_v + slow_v`."""

    rest_v: float
    fast_v: float
    slow_v: float
    ocv_slope_v: float
    r0_v_per_c: float
    residual_v: float
    uncertainty_v: float


@part
def advance_lags(currents_c: Array, dt_s: float, current_c: float) -> None:
    """`currents_c` holds the current, then the current lagged by each time constant."""
    currents_c[0] = current_c
    for k in range(LAGS):
        currents_c[1 + k] -= (current_c - currents_c[1 + k]) * expm1(-dt_s / TAU_S[k])


@part
def advance_branch(branch: float, soc_change: float, soc: float) -> float:
    """Hysteresis, from 0 on the discharge branch to 1 on the charge branch. They meet at full."""
    return max(0.0, min(branch + soc_change / HYSTERESIS_SOC, 1.0, (1 - soc) / HYSTERESIS_SOC))


@part
def respond(
    table: Array, soc: float, temperature_c: float, branch: float, currents_c: Array
) -> Response:
    """Evaluate the equation in `estimators.model` on `CellModel.full_table`."""
    layer, warm = locate_temperature(table, temperature_c)
    depth = 0.0
    for k in range(FAST, LAGS):
        depth += blend(table, layer, warm, 0, 0.0, DIFFUSION + k - FAST) * currents_c[1 + k]
    row, beyond = locate(table, SOC, soc + depth)
    along = min(max(beyond, 0.0), 1.0)

    def read(column: int) -> float:
        return blend(table, layer, warm, row, along, column)

    ohmic_v = drive_v = slow_v = r0 = 0.0
    for k in range(1 + LAGS):
        v_per_c = read(RESISTANCE + k)
        r0 += v_per_c * _AT_FIRST_SAMPLE[k]
        if k == 0:
            ohmic_v = v_per_c * currents_c[k]
        elif k <= FAST:
            drive_v += v_per_c * currents_c[k]
        else:
            slow_v += v_per_c * currents_c[k]
    fast_bend_v, slow_bend_v = read(FAST_BEND_V), read(SLOW_BEND_V)
    low_v = blend(table, layer, warm, row, 0.0, REST_V)
    rise_v = blend(table, layer, warm, row, 1.0, REST_V) - low_v
    slope_v = rise_v / (table[0, row + 1, SOC] - table[0, row, SOC])
    # What the surface's OCV owes to diffusion counts as slow.
    return Response(
        low_v + rise_v * beyond + read(HYSTERESIS_V) * branch - slope_v * depth,
        ohmic_v + fast_bend_v * asinh(drive_v / fast_bend_v),
        slow_bend_v * asinh(slow_v / slow_bend_v) + slope_v * depth,
        slope_v,
        r0,
        read(RESIDUAL_V),
        read(UNCERTAINTY_V),
    )
