"""How the OCV curve changes as capacity is lost, from logs of the same cell when older.

At each SOC the change is quadratic in the capacity lost. Each log also has its own growth of
resistance, so that a larger overpotential is not taken for a lower OCV.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.anchor import count_soc
from estimators.errors import EstimatorError
from estimators.fitting.blocks import Blocks, block_means, cleaned
from estimators.fitting.prediction import Prediction
from estimators.fitting.prior import Knots, Tables, matern
from estimators.fitting.solver import observations
from estimators.grids import interpolate
from estimators.trace import Array, Trace

AgedLog = tuple[Trace, float | None]
"""A log and the cell's capacity then. With None, the log runs from full to empty."""

_SOC = np.linspace(0.0, 1.0, 21)
_LOWEST_SOH, _EMPTY_SOC = 0.3, 0.05
# The prior: volts per share lost and per its square, their smoothness, and the resistance's growth.
_LINEAR_V, _SQUARED_V, _SMOOTH_SOC, _GROWTH = 0.3, 0.5, 0.25, 0.3
_FLOOR_V, _OVERPOTENTIAL_SHARE, _SOC_ERROR = 0.003, 0.05, 0.01
_ITERATIONS, _DEGREES_OF_FREEDOM = 5, 3.0


def ageing_fields(
    knots: Knots, tables: Tables, capacity_ah: float, aged: Sequence[AgedLog]
) -> dict[str, Any]:
    """The model's `ageing_v` and `lowest_soh`."""
    shape, parts, lowest_soh = _shape(), [], 1.0
    for number, (trace, (_, given_ah)) in enumerate(
        zip(cleaned(log for log, _ in aged), aged, strict=True)
    ):
        aged_ah = _capacity(trace, given_ah, capacity_ah, knots, tables)
        lowest_soh = min(lowest_soh, aged_ah / capacity_ah)
        blocks = block_means([trace], aged_ah)
        new = Prediction(knots, tables, blocks)
        loss, curves = 1 - aged_ah / capacity_ah, interpolate(_SOC, shape, blocks.soc)
        growth = np.outer(_GROWTH * new.overpotential_v, np.arange(len(aged)) == number)
        design = np.hstack([_LINEAR_V * loss * curves, _SQUARED_V * loss**2 * curves, growth])
        parts.append(np.column_stack([design, *_misses(blocks, new)]))
    unknowns = _solve(np.vstack(parts))
    linear, squared = unknowns[: 2 * len(_SOC)].reshape(2, -1)
    curves = interpolate(_SOC, shape, knots.fine)
    ageing_v = np.array([_LINEAR_V * curves @ linear, _SQUARED_V * curves @ squared])
    return {"ageing_v": ageing_v, "lowest_soh": lowest_soh}


def _capacity(
    trace: Trace, given_ah: float | None, new_ah: float, knots: Knots, tables: Tables
) -> float:
    if given_ah is None:
        if trace.voltage_v.min() > np.interp(_EMPTY_SOC, knots.fine, tables.ocv_v):
            raise EstimatorError(
                f"{trace.name} never reaches empty, so it does not show the aged cell's capacity; "
                "give the capacity with the log"
            )
        given_ah = float(1 - count_soc(trace, new_ah).min()) * new_ah
    if not _LOWEST_SOH * new_ah <= given_ah < new_ah:
        raise EstimatorError(
            f"{trace.name}: an aged capacity of {given_ah:g} Ah must be under the new cell's "
            f"{new_ah:g} Ah, and at least {_LOWEST_SOH:.0%} of it"
        )
    return given_ah


def _shape() -> Array:
    """Turns independent unknowns into a smooth curve that is zero at full, where a charge ends."""
    spread = matern(_SOC, _SMOOTH_SOC)
    variances, axes = np.linalg.eigh(spread - np.outer(spread[-1], spread[-1]))
    shape: Array = axes * np.sqrt(variances.clip(0))
    return shape


def _misses(blocks: Blocks, new: Prediction) -> tuple[Array, Array, Array]:
    """How far each row is from the new cell's model, its variance and its worth."""
    variance = (
        _FLOOR_V**2
        + (_OVERPOTENTIAL_SHARE * new.overpotential_v) ** 2
        + (_SOC_ERROR * new.ocv_slope_v) ** 2
    )
    return blocks.voltage_v - new.voltage_v, variance, observations(blocks)


def _solve(rows: Array) -> Array:
    """Least squares under a unit prior, reweighted for errors with heavy tails."""
    design, (miss_v, variance, worth) = rows[:, :-3], rows[:, -3:].T
    unknowns = np.zeros(design.shape[1])
    for _ in range(_ITERATIONS):
        weight = worth / (variance + (miss_v - design @ unknowns) ** 2 / _DEGREES_OF_FREEDOM)
        weighted = design.T * weight
        unknowns = np.linalg.solve(weighted @ design + np.eye(len(unknowns)), weighted @ miss_v)
    return unknowns
