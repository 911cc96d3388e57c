"""One hypothesis: an iterated extended Kalman filter on the means of a block."""

from math import exp, expm1, log, log1p, sqrt

from estimators.columns import LAGS, LOWEST_SOH, TAU_S
from estimators.lookup import ageing
from estimators.mixture.state import (
    BIAS,
    BLOCK_S,
    CHARGED,
    FAST,
    GAIN,
    HISTORY,
    LOG_WEIGHT,
    MEAN,
    NOTES,
    OFFSET,
    RIPPLE,
    SHAPE,
    SLOW,
    SOC,
    START_SOC,
    STATES,
    TILT,
    WORN,
)
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part
from estimators.response import Response, respond
from estimators.trace import Array

# Rows of the state's `work`.
_CURRENTS, _POINT, _JACOBIAN, _CROSS, _NUDGED = range(5)
_ITERATIONS, _SETTLED_SOC, _NUDGE = 6, 0.002, 0.001
_DEGREES_OF_FREEDOM = 10.0
_LIMITS = (
    (SOC, -0.7, 1.0),
    (GAIN, 0.01, 100.0),
    (FAST, -0.9, 9.0),
    (SLOW, -0.9, 9.0),
    (SHAPE, -0.15, 0.3),
    (TILT, -1.0, 2.0),
)
_DISCHARGING_C = -0.05
_FORGOTTEN = 8  # time constants


@part
def predict(s: Record, h: Array) -> None:
    """Count the block's charge, and let the other states wander."""
    x, hours, cycles = h[MEAN], s.block.duration_s / 3600, s.block.throughput
    by_gain, by_offset = s.block.charge - x[OFFSET] * hours, -x[GAIN] * hours
    x[SOC] += x[GAIN] * by_gain
    if s.first_charge and h[NOTES, CHARGED]:
        # Where this charge began was read from its voltage, too roughly to measure a capacity.
        by_gain = 0.0
        h[SOC, SOC] += TUNING.first_charge_drift**2 * cycles
    for j in range(STATES):
        h[SOC, j] += by_gain * h[GAIN, j] + by_offset * h[OFFSET, j]
    for j in range(STATES):
        h[j, SOC] += by_gain * h[j, GAIN] + by_offset * h[j, OFFSET]
    h[SOC, SOC] += TUNING.soc_drift**2 * cycles + s.block.unseen
    worn = h[NOTES, WORN]
    h[GAIN, GAIN] += (TUNING.capacity_drift * x[GAIN]) ** 2 * cycles
    h[SHAPE, SHAPE] += worn * (TUNING.wear_drift * TUNING.shape_std) ** 2 * cycles
    h[TILT, TILT] += worn * (TUNING.wear_drift * TUNING.tilt_std) ** 2 * cycles
    h[OFFSET, OFFSET] += TUNING.offset_drift_c_per_root_s**2 * s.block.duration_s
    h[FAST, FAST] += TUNING.fast_drift**2 * cycles
    slow_std = s.slow_std * (TUNING.worn_resistance_share if worn else 1.0)
    _fade(h, SLOW, cycles / TUNING.slow_cycles, slow_std**2)
    _fade(h, BIAS, cycles / TUNING.bias_cycles + s.block.duration_s / TUNING.bias_s, 1.0)
    _fade(h, RIPPLE, cycles / TUNING.ripple_cycles + s.block.duration_s / TUNING.ripple_s, s.misfit)


@part
def correct(s: Record, table: Array, h: Array, is_first: bool) -> float:
    """Learn from the block's mean voltage. Returns the squared innovation, in variances."""
    x, point, jacobian, cross = h[MEAN], s.work[_POINT], s.work[_JACOBIAN], s.work[_CROSS]
    share = 1.0 if is_first else min(1.0, s.block.duration_s / BLOCK_S)
    for j in range(STATES):
        point[j] = x[j]
    for iteration in range(_ITERATIONS):
        expected_v, noise, _ = _linearise(s, table, h)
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
def first_look(s: Record, table: Array, h: Array) -> tuple[float, float, Response]:
    """The block's innovation, the variance that the states explain, and the model's response."""
    point, jacobian = s.work[_POINT], s.work[_JACOBIAN]
    for j in range(STATES):
        point[j] = h[MEAN, j]
    expected_v, _, r = _linearise(s, table, h)
    spread = s.recovery_v**2
    for j in range(STATES):
        for k in range(STATES):
            spread += jacobian[j] * h[j, k] * jacobian[k]
    return s.block.voltage_v - expected_v, spread, r


@part
def judge_block(s: Record, table: Array) -> None:
    """Note where wear makes the voltage least like the model's: in a charge, and after a cut-off.

    The doubt is the same for every hypothesis, or the weights would go to those that claim least.
    """
    currents_c, belief = s.block.currents_c, s.belief
    s.charging_v = s.recovery_v = 0.0
    if currents_c[0] > 0 and s.discharged_s <= 0 and s.age_s > 0:
        r = respond(table, belief.soc, s.temperature_c, 0.0, currents_c)
        s.charging_v = abs(r.fast_v) + abs(r.slow_v)
    if currents_c[0] > _DISCHARGING_C:
        # A worn cell reaches its cut-off with charge left, and recovers to an unknown voltage.
        near = exp(-max(belief.soc, 0.0) / TUNING.recovery_soc)
        s.recovery_v = TUNING.recovery_v * (1 - 1 / max(belief.gain, 1.0)) * near


@part
def wear(h: Array, x: Array) -> float:
    """The share of the model's capacity that a worn cell has lost."""
    return float(h[NOTES, WORN] * min(max(1 - 1 / x[GAIN], 0.0), 0.5))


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
    # A cell that began nearly full has not been discharging for long, nor an empty one charging.
    start_soc, charged = h[NOTES, START_SOC], int(h[NOTES, CHARGED])
    history_s = max(start_soc if charged else 1 - start_soc, 0.0) * 3600 / TUNING.history_c
    for k in range(LAGS):
        left = 0.0
        if s.age_s < _FORGOTTEN * TAU_S[k]:
            left = -expm1(-history_s / TAU_S[k]) * exp(-s.age_s / TAU_S[k])
        currents_c[1 + k] = x[GAIN] * (sensed_c[1 + k] - x[OFFSET] + x[HISTORY] * left)
    # Lost lithium moves the middle of the OCV curve up; full and empty stay where they are.
    lost, inside = wear(h, x), min(max(soc, 0.0), 1.0)
    shape = x[SHAPE] + h[NOTES, WORN] * TUNING.shape_of_fast * x[FAST]
    if table[0, 0, LOWEST_SOH] == 1:  # else the model knows better
        shape += TUNING.shape_of_wear * lost
    moved = shape * 2 * (1 - inside) * inside / (inside + TUNING.shape_soc)
    r = respond(table, soc + moved, s.temperature_c, s.branch[charged], currents_c)
    tilt = 1 + (x[TILT] + TUNING.tilt_of_wear * lost) * _lowness(soc)
    rest_v = r.rest_v + ageing(table, soc, 1 / max(x[GAIN], 0.01))[0]
    r = Response(rest_v, r.fast_v * tilt, r.slow_v * tilt, r[3], r[4], r[5], r[6])
    bias_v = sqrt(
        TUNING.bias_v**2
        + (TUNING.bias_soc * r.ocv_slope_v) ** 2
        + (guessed_share(r.uncertainty_v) * r.uncertainty_v) ** 2
    )
    ripple_v = sqrt(
        TUNING.ripple_v**2
        + (TUNING.ripple_of_overpotential * (abs(r.fast_v) + abs(r.slow_v))) ** 2
        + (TUNING.ripple_of_uncertainty * r.uncertainty_v) ** 2
        + (TUNING.ripple_of_charge * s.charging_v) ** 2
        + (
            TUNING.ripple_of_wear
            * (1 - 1 / max(s.belief.gain, 1.0))
            * (abs(r.fast_v) + abs(r.slow_v))
        )
        ** 2
    )
    voltage_v = r.rest_v + r.fast_v * (1 + x[FAST]) + r.slow_v * (1 + x[SLOW])
    return voltage_v + bias_v * x[BIAS] + ripple_v * x[RIPPLE], bias_v, ripple_v, r


@part
def guessed_share(uncertainty_v: float) -> float:
    """From 0 where the logs pin the model down to 1 where it is a typical cell's."""
    return uncertainty_v / (uncertainty_v + TUNING.guesswork_v)


@part
def _linearise(s: Record, table: Array, h: Array) -> tuple[float, float, Response]:
    """Fill in the Jacobian at the point. Returns the voltage, its variance and its parts."""
    x, jacobian, nudged = s.work[_POINT], s.work[_JACOBIAN], s.work[_NUDGED]
    # The mean voltage belongs to the mean SOC, which is some charge behind.
    soc = x[SOC] - (s.block.charge - s.block.charge_sum / s.block.samples) * x[GAIN]
    voltage_v, bias_v, ripple_v, r = expect(s, table, h, x, soc, s.block.currents_c)
    load_v = r.fast_v * (1 + x[FAST]) + r.slow_v * (1 + x[SLOW])
    for state in (SOC, GAIN, OFFSET, HISTORY, SHAPE):
        if state == GAIN and not h[NOTES, WORN] and table[0, 0, LOWEST_SOH] == 1:
            jacobian[GAIN] = load_v / x[GAIN]  # it scales the currents, and nothing else
            continue
        if h[state, state] == 0 or (state == HISTORY and s.age_s >= _FORGOTTEN * TAU_S[-1]):
            jacobian[state] = 0.0
            continue
        for j in range(STATES):
            nudged[j] = x[j] - _NUDGE * (j == state)
        moved = expect(s, table, h, nudged, soc + nudged[SOC] - x[SOC], s.block.currents_c)[3]
        # A scale or a bias times a kink in a table is no slope: differentiate the model alone.
        change_v = r.rest_v + r.slow_v - moved.rest_v - moved.slow_v
        jacobian[state] = (change_v + (r.fast_v - moved.fast_v) * (1 + x[FAST])) / _NUDGE
    tilt = 1 + (x[TILT] + TUNING.tilt_of_wear * wear(h, x)) * _lowness(soc)
    jacobian[TILT] = load_v * _lowness(soc) / max(tilt, 0.1)
    jacobian[FAST], jacobian[SLOW] = r.fast_v, r.slow_v
    jacobian[FAST] += TUNING.shape_of_fast * jacobian[SHAPE]
    jacobian[BIAS], jacobian[RIPPLE] = bias_v, ripple_v
    noise = (
        TUNING.noise_v**2
        + (TUNING.noise_of_residual * r.residual_v) ** 2
        + (TUNING.noise_of_overpotential * (abs(r.fast_v) + abs(r.slow_v))) ** 2
        + s.recovery_v**2
        + (TUNING.noise_of_charge * s.charging_v) ** 2
    )
    return voltage_v, noise, r


@part
def _lowness(soc: float) -> float:
    return float((1 - min(max(soc, 0.0), 1.0)) ** 2)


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
