"""How far a fitted model can be trusted: its error tables, and warnings in words."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators.anchor import full_charge
from estimators.columns import ROOM_C, TAU_S
from estimators.fitting.blocks import Blocks
from estimators.fitting.prediction import Prediction
from estimators.fitting.prior import Knots
from estimators.fitting.solver import Solution, observations
from estimators.generic import CHEMISTRIES, typical_ocv
from estimators.model import CellModel
from estimators.trace import Array, Trace

_NEAR_SOC, _NEAR_K = 0.03, 8.0
# Where there are no residuals, this many observations of this error stand in.
_ASSUMED_WORTH, _ASSUMED_V = 0.02, 0.01
_LARGEST_RESIDUAL_V, _LARGEST_UNCERTAINTY_V = 0.1, 0.2
_STD_PER_MEAN_ABSOLUTE = 1.25
_TYPICAL_LOAD_C = 0.4

_LARGE_ERROR_V = 0.025
_SURELY_NOT_FULL = 0.85
_NEARLY_FULL, _ODD_OCV_V = 0.9, 0.15


def residual_table(knots: Knots, blocks: Blocks, prediction: Prediction) -> Array:
    """The spread of the residuals near each knot."""
    near_c = np.exp(-0.5 * ((knots.temperature_c[:, None] - blocks.temperature_c) / _NEAR_K) ** 2)
    weight = (near_c + 1e-3) * observations(blocks)
    error_v = np.abs(blocks.voltage_v - prediction.voltage_v)
    mean_v = np.empty((len(knots.temperature_c), len(knots.fine)))
    for column, soc in enumerate(knots.fine):
        near = np.exp(-0.5 * ((prediction.surface_soc - soc) / _NEAR_SOC) ** 2)
        total_v = weight @ (near * error_v) + _ASSUMED_WORTH * _ASSUMED_V
        mean_v[:, column] = total_v / (weight @ near + _ASSUMED_WORTH)
    spread_v: Array = np.minimum(_STD_PER_MEAN_ABSOLUTE * mean_v, _LARGEST_RESIDUAL_V)
    return spread_v


def uncertainty_table(knots: Knots, solution: Solution) -> Array:
    """What the logs leave unknown about the voltage of a typical discharge, at each knot."""
    temperature_c, soc = (
        grid.ravel() for grid in np.meshgrid(knots.temperature_c, knots.fine, indexing="ij")
    )
    elapsed_s = (1 - soc[:, None]) * 3600 / _TYPICAL_LOAD_C
    lags_c = _TYPICAL_LOAD_C * np.expm1(-elapsed_s / np.array(TAU_S))
    zeros = np.zeros_like(soc)
    inputs = np.column_stack([zeros, zeros - _TYPICAL_LOAD_C, lags_c])
    discharge = Blocks(zeros, zeros, temperature_c, soc, zeros, inputs)
    variance = np.empty_like(soc)
    for rows, entries, jacobian in Prediction(knots, solution.tables, discharge).jacobians():
        covariance = solution.covariance[entries[:, None], entries]
        variance[rows] = (jacobian @ covariance * jacobian).sum(axis=1)
    std_v: Array = np.sqrt(variance.clip(0, _LARGEST_UNCERTAINTY_V**2))
    return std_v.reshape(-1, len(knots.fine))


def coverage_warnings(blocks: Blocks) -> Iterator[str]:
    """What the logs never do to the cell."""
    if (lowest := blocks.soc.min()) > 0.2:
        yield f"the logs stay above {lowest:.0%} SOC, and below it the model is a guess"
    elif lowest < -0.15:
        yield f"the logs reach {lowest:.0%} SOC: the cell holds more than the capacity given"
    if (np.abs(blocks.steps_c) > 0.2).sum() < 4:
        yield "the logs have few steps in current to show resistances: add an HPPC or drive log"
    sustained = (blocks.unseen < 0.5) & (np.abs(blocks.inputs[:, -2]) > 0.2)
    if blocks.duration_s[sustained].sum() < 3 * TAU_S[-1]:
        yield "the logs hold little sustained load, so slow dynamics are a guess: add a drive log"
    if np.ptp(np.quantile(blocks.temperature_c, [0.02, 0.9])) < 7:
        yield (
            f"the logs are at one temperature, about {np.median(blocks.temperature_c):.0f} °C; "
            "at others the model follows a typical cell"
        )


def ocv_warnings(model: CellModel) -> Iterator[str]:
    """If no log holds a full charge, they agree with the model, and only its OCV gives it away."""
    ocv_v = model.ocv(_NEARLY_FULL)
    like = {
        name
        for name in CHEMISTRIES
        if abs(typical_ocv(name, np.array([_NEARLY_FULL]))[0] - ocv_v) < _ODD_OCV_V
    }
    # A half-charged lithium-ion cell has the voltage of a full sodium-ion one.
    if like <= {"sodium-ion"}:
        odd = "usual only for sodium-ion" if like else "unlike any common chemistry's"
        yield (
            f"the OCV at {_NEARLY_FULL:.0%} SOC is {ocv_v:.2f} V, {odd}: "
            "check that each log starts at, or contains, a full charge"
        )


def log_warnings(model: CellModel, traces: Iterable[Trace]) -> Iterator[str]:
    """What had to be assumed about a log."""
    for trace in traces:
        if np.isnan(trace.temperature_c).all():
            yield f"{trace.name} has no temperature and is taken to be at 25 °C"
        if (voltage_v := _fullest_v(model, trace)) < model.ocv(_SURELY_NOT_FULL):
            yield f"{trace.name} may hold no full charge: it reaches only about {voltage_v:.2f} V"


def error_warnings(blocks: Blocks, error_v: Array) -> Iterator[str]:
    """Near empty a small error in SOC is a large one in volts, so judge the rest."""
    above = blocks.soc >= min(0.2, blocks.soc.max())
    if (rms_v := rms(error_v[above], blocks.duration_s[above])) > _LARGE_ERROR_V:
        yield (
            f"the voltage error is large, {1000 * rms_v:.0f} mV RMS above 20% SOC: check that "
            "each log holds a full charge, and that all are of one cell at one age"
        )


def rms(error_v: Array, duration_s: Array) -> float:
    return float(np.sqrt(np.average(error_v**2, weights=duration_s)))


def _fullest_v(model: CellModel, trace: Trace) -> float:
    full = full_charge(trace, model.capacity_ah)
    ohms = model.resistance(1.0, float(np.nan_to_num(trace.temperature_c[full], nan=ROOM_C)), 10.0)
    return float(trace.voltage_v[full] - trace.current_a[full] * ohms)
