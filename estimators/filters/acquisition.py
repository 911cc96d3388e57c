"""Find the level from one voltage: at the start, and after a gap in which charge flowed unseen."""

from math import exp, inf, isfinite, sqrt

from estimators.columns import OCV
from estimators.identifiers.circuits import Elements
from estimators.lookup import curve
from estimators.parts import Record, part
from estimators.trace import Array

GAP_S = 120.0
# The current may have changed at any time in an interval; this much doubt of the level is a gap.
DOUBT_MAX = 0.03
# The standard deviation of an RC voltage in a cell that seems to be at rest.
_RESTED_STD_V = 0.002


@part
def is_lost(f: Record, dt_s: float, voltage_v: float) -> bool:
    """At the first voltage, and after a gap whose charge is in doubt or whose voltage is off."""
    e = voltage_v - f.y
    if not f.started or f.doubt > DOUBT_MAX:
        return isfinite(e)
    return bool(dt_s > GAP_S and e * e > 9 * (f.Pyy + f.R))


@part
def acquire(
    f: Record, table: Array, given: int, circuit: Elements, current_a: float, voltage_v: float
) -> None:
    """Start from the level's exact posterior, over the whole OCV curve.

    One linearisation at a far-off guess would leave the filter wrong and sure of itself. Each RC
    voltage is taken to lie between nothing and its steady value at this current.
    """
    n, x, P, S = int(f.n), f.x, f.P, f.S
    ocv_v, variance = voltage_v - circuit[0] * current_a, f.R
    for i in range(n):
        for j in range(n):
            P[i, j] = S[i, j] = 0.0
        if i:
            x[i] = (circuit[1] if i == 1 else circuit[3]) * current_a / 2
            S[i, i] = abs(x[i]) + _RESTED_STD_V
            P[i, i] = S[i, i] * S[i, i]
            ocv_v, variance = ocv_v - x[i], variance + P[i, i]
    level, P[0, 0] = posterior(table, given, x[0], f.P_max[0], ocv_v, variance)
    x[0], S[0, 0], f.started = min(max(level, f.low), f.high), sqrt(P[0, 0]), 1.0


@part
def posterior(
    table: Array, given: int, guess: float, guess_variance: float, ocv_v: float, variance: float
) -> tuple[float, float]:
    """The mean and variance of the level, summed on a grid that runs past both its ends."""
    step, least, mass, first, second = 0.001, inf, 0.0, 0.0, 0.0
    for k in range(-100, 1101):
        away, miss_v = k * step - guess, curve(table, given, OCV, k * step)[0] - ocv_v
        cost = (away * away / guess_variance + miss_v * miss_v / variance) / 2
        if cost < least:  # weights are relative to the best point so far, or all could underflow
            scale, least = exp(cost - least), cost
            mass, first, second = mass * scale, first * scale, second * scale
        weight = exp(least - cost)
        mass, first, second = mass + weight, first + weight * away, second + weight * away * away
    mean = first / mass
    return guess + mean, max(second / mass - mean * mean, step * step)
