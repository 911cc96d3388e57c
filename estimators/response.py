"""The full model's voltage, for kernels. Currents are in C: amperes per rated ampere-hour."""

from math import asinh, expm1, sqrt
from typing import NamedTuple

from estimators.columns import (
    DIFFUSION,
    FAST,
    HYSTERESIS_SOC,
    HYSTERESIS_V,
    LAGS,
    RESIDUAL_V,
    RESISTANCE,
    REST_V,
    SOC,
    TAU_S,
    TRANSFER_V,
    UNCERTAINTY_V,
)
from estimators.lookup import blend, locate, locate_temperature
from estimators.parts import part
from estimators.trace import Array

# What an HPPC test at 10 Hz reports as R0 has had this long to build up.
_FIRST_SAMPLE_S = 0.1
_AT_FIRST_SAMPLE = (1.0, *(-expm1(-_FIRST_SAMPLE_S / tau_s) for tau_s in TAU_S))


class Response(NamedTuple):
    """The voltage is `rest_v + fast_v + slow_v`. Slopes are volts per unit of SOC."""

    rest_v: float
    fast_v: float
    slow_v: float
    rest_slope: float
    fast_slope: float
    slow_slope: float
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
    width = table[0, row + 1, SOC] - table[0, row, SOC]

    def read(column: int) -> tuple[float, float]:
        low = blend(table, layer, warm, row, 0.0, column)
        rise = blend(table, layer, warm, row, 1.0, column) - low
        return low + along * rise, rise / width

    ohmic_v = ohmic_slope = drive_v = drive_slope = slow_v = slow_slope = r0 = 0.0
    for k in range(1 + LAGS):
        value, slope = read(RESISTANCE + k)
        volts, slope = value * currents_c[k], slope * currents_c[k] * (along == beyond)
        r0 += value * _AT_FIRST_SAMPLE[k]
        if k == 0:
            ohmic_v, ohmic_slope = volts, slope
        elif k <= FAST:
            drive_v, drive_slope = drive_v + volts, drive_slope + slope
        else:
            slow_v, slow_slope = slow_v + volts, slow_slope + slope
    transfer_v = read(TRANSFER_V)[0]
    surface_v, rest_slope = read(REST_V)
    surface_v += rest_slope * width * (beyond - along) + read(HYSTERESIS_V)[0] * branch
    # The part of the surface's voltage that is owed to diffusion counts as slow.
    return Response(
        surface_v - rest_slope * depth,
        ohmic_v + transfer_v * asinh(drive_v / transfer_v),
        slow_v + rest_slope * depth,
        rest_slope,
        ohmic_slope + drive_slope / sqrt(1 + (drive_v / transfer_v) ** 2),
        slow_slope,
        r0,
        read(RESIDUAL_V)[0],
        read(UNCERTAINTY_V)[0],
    )
