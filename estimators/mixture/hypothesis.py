"""One hypothesis: an iterated extended Kalman filter on the means of a block."""

from math import exp, expm1, log, log1p, sqrt

from estimators.columns import LAGS, TAU_S
from estimators.mixture.state import (
    BIAS,
    BLOCK_S,
    FAST,
    GAIN,
    HISTORY,
    LOG_WEIGHT,
    MEAN,
    NOTES,
    OFFSET,
    RIPPLE,
    SLOW,
    SOC,
    START_SOC,
    STATES,
)
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part
from estimators.response import Response, respond
from estimators.trace import Array

# Rows of the state's `work`.
_CURRENTS, _POINT, _JACOBIAN, _CROSS, _NUDGED = range(5)
_ITERATIONS, _SETTLED_SOC, _NUDGE = 6, 0.002, 0.001
_DEGREES_OF_FREEDOM = 10.0
_LIMITS = ((SOC, -0.7, 1.0), (GAIN, 0.01, 100.0), (FAST, -0.9, 9.0), (SLOW, -0.9, 9.0))


@part
def predict(s: Record, h: Array) -> None:
    """Count the block's charge, and let the other states wander."""
    x, hours, cycles = h[MEAN], s.block.duration_s / 3600, s.block.throughput
    by_gain, by_offset = s.block.charge - x[OFFSET] * hours, -x[GAIN] * hours
    x[SOC] += x[GAIN] * by_gain
    for j in range(STATES):
        h[SOC, j] += by_gain * h[GAIN, j] + by_offset * h[OFFSET, j]
    for j in range(STATES):
        h[j, SOC] += by_gain * h[j, GAIN] + by_offset * h[j, OFFSET]
    h[SOC, SOC] += TUNING.soc_drift**2 * cycles + s.block.unseen
    h[GAIN, GAIN] += (TUNING.capacity_drift * x[GAIN]) ** 2 * cycles
    h[OFFSET, OFFSET] += TUNING.offset_drift_c_per_root_s**2 * s.block.duration_s
    h[FAST, FAST] += TUNING.fast_drift**2 * cycles
    _fade(h, SLOW, cycles / TUNING.slow_cycles, s.slow_std**2)
    _fade(h, BIAS, cycles / TUNING.bias_cycles + s.block.duration_s / TUNING.bias_s, 1.0)
    _fade(h, RIPPLE, cycles / TUNING.ripple_cycles + s.block.duration_s / TUNING.ripple_s, s.misfit)


@part
def correct(s: Record, table: Array, h: Array, is_first: bool) -> float:
    """Learn from the block's mean voltage. Returns the squared innovation, in variances."""
    x, point, jacobian, cross = h[MEAN], s.work[_POINT], s.work[_JACOBIAN], s.work[_CROSS]
    # The mean voltage belongs to the mean SOC, which is this much charge behind.
    behind = s.block.charge - s.block.charge_sum / s.block.samples
    share = 1.0 if is_first else min(1.0, s.block.duration_s / BLOCK_S)
    for j in range(STATES):
        point[j] = x[j]
    for iteration in range(_ITERATIONS):
        expected_v, noise = _linearise(s, table, h, behind)
        noise *= s.misfit / share
        innovation, spread = s.block.voltage_v - expected_v, 0.0
        for j in range(STATES):
            innovation += jacobian[j] * (point[j] - x[j])
            cross[j] = 0.0
            for k in range(STATES):
                cross[j] += h[j, k] * jacobian[k]
            spread += cross[j] * jacobian[j]
        surprise = innovation**2 / (spread + noise)
        variance = spread + noise * max(1.0, surprise / TUNING.outlier)
        before = point[SOC]
        for j in range(STATES):
            point[j] = x[j] + cross[j] * innovation / variance
        if abs(point[SOC] - before) < _SETTLED_SOC:
            break
        if iteration >= 2:
            # Half steps end a see-saw across a bend in the curve.
            point[SOC] = (before + point[SOC]) / 2
    _absorb(h, cross, innovation, variance, 1.0)
    if is_first:
        h[NOTES, LOG_WEIGHT] -= (log(spread + noise) + surprise) / 2
    else:
        tails = (_DEGREES_OF_FREEDOM + 1) * log1p(surprise / _DEGREES_OF_FREEDOM)
        cost = log1p(spread / noise) + share * log(noise) + tails
        h[NOTES, LOG_WEIGHT] -= TUNING.evidence * cost / 2
    return float(surprise / share)


@part
def observe(s: Record, h: Array, state: int, value: float, std: float, learnt: float) -> float:
    """Measure one state directly; `learnt` is 0 to move the mean alone. Returns the likelihood."""
    cross = s.work[_CROSS]
    for j in range(STATES):
        cross[j] = h[state, j]
    innovation, variance = value - h[MEAN, state], h[state, state] + std**2
    _absorb(h, cross, innovation, variance, learnt)
    return float(-(log(variance) + innovation**2 / variance) / 2)


@part
def confine(h: Array) -> None:
    for state, low, high in _LIMITS:
        h[MEAN, state] = min(max(h[MEAN, state], low), high)


@part
def expect(
    s: Record, table: Array, h: Array, x: Array, soc: float, sensed_c: Array
) -> tuple[float, float, float, Response]:
    """The voltage at states `x`, the sizes of its bias and ripple, and the model's own response."""
    currents_c = s.work[_CURRENTS]
    currents_c[0] = x[GAIN] * (sensed_c[0] - x[OFFSET])
    # A cell that was nearly full when the log began cannot have been discharging for long.
    history_s = max(1 - h[NOTES, START_SOC], 0.0) * 3600 / TUNING.history_c
    for k in range(LAGS):
        left = 0.0
        if s.age_s < 8 * TAU_S[k]:
            left = -expm1(-history_s / TAU_S[k]) * exp(-s.age_s / TAU_S[k])
        currents_c[1 + k] = x[GAIN] * (sensed_c[1 + k] - x[OFFSET] + x[HISTORY] * left)
    r = respond(table, soc, s.temperature_c, s.branch, currents_c)
    bias_v = sqrt(
        TUNING.bias_v**2
        + (TUNING.bias_soc * r.ocv_slope_v) ** 2
        + (guessed_share(r.uncertainty_v) * r.uncertainty_v) ** 2
    )
    ripple_v = sqrt(
        TUNING.ripple_v**2
        + (TUNING.ripple_of_overpotential * (abs(r.fast_v) + abs(r.slow_v))) ** 2
        + (TUNING.ripple_of_uncertainty * r.uncertainty_v) ** 2
    )
    voltage_v = r.rest_v + r.fast_v * (1 + x[FAST]) + r.slow_v * (1 + x[SLOW])
    return voltage_v + bias_v * x[BIAS] + ripple_v * x[RIPPLE], bias_v, ripple_v, r


@part
def guessed_share(uncertainty_v: float) -> float:
    """From 0 where the logs pin the model down to 1 where it is a typical cell's."""
    return uncertainty_v / (uncertainty_v + TUNING.guesswork_v)


@part
def _linearise(s: Record, table: Array, h: Array, behind: float) -> tuple[float, float]:
    """Fill in the Jacobian at the point. Returns the voltage there and its noise's variance."""
    x, jacobian, nudged = s.work[_POINT], s.work[_JACOBIAN], s.work[_NUDGED]
    soc = x[SOC] - behind * x[GAIN]
    voltage_v, bias_v, ripple_v, r = expect(s, table, h, x, soc, s.block.currents_c)
    for state in (SOC, OFFSET, HISTORY):
        for j in range(STATES):
            nudged[j] = x[j] - _NUDGE * (j == state)
        moved = expect(s, table, h, nudged, soc + nudged[SOC] - x[SOC], s.block.currents_c)[3]
        # A scale or a bias times a kink in a table is no slope: differentiate the model alone.
        change_v = r.rest_v + r.slow_v - moved.rest_v - moved.slow_v
        jacobian[state] = (change_v + (r.fast_v - moved.fast_v) * (1 + x[FAST])) / _NUDGE
    jacobian[GAIN] = (r.fast_v * (1 + x[FAST]) + r.slow_v * (1 + x[SLOW])) / x[GAIN]
    jacobian[FAST], jacobian[SLOW] = r.fast_v, r.slow_v
    jacobian[BIAS], jacobian[RIPPLE] = bias_v, ripple_v
    return voltage_v, (
        TUNING.noise_v**2
        + (TUNING.noise_of_residual * r.residual_v) ** 2
        + (TUNING.noise_of_overpotential * (abs(r.fast_v) + abs(r.slow_v))) ** 2
    )


@part
def _fade(h: Array, state: int, lives: float, variance: float) -> None:
    """Advance a first-order Gauss-Markov state by that many time constants."""
    kept = exp(-lives)
    h[MEAN, state] *= kept
    for j in range(STATES):
        h[state, j] *= kept
        h[j, state] *= kept
    h[state, state] += (1 - kept**2) * variance


@part
def _absorb(h: Array, cross: Array, innovation: float, variance: float, learnt: float) -> None:
    for j in range(STATES):
        h[MEAN, j] += cross[j] * innovation / variance
        for k in range(STATES):
            h[j, k] -= cross[j] * cross[k] * (learnt / variance)
