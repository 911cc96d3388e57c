"""Fit a cell model to logs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators import model_file
from estimators.columns import SLOW
from estimators.errors import EstimatorError
from estimators.fitting import quality
from estimators.fitting.ageing import AgedLog, ageing_fields
from estimators.fitting.blocks import Blocks, block_means, cleaned
from estimators.fitting.prediction import Prediction
from estimators.fitting.prior import Knots, Prior, Tables
from estimators.fitting.solver import solve
from estimators.generic import check_capacity
from estimators.grids import interpolate
from estimators.model import CellModel
from estimators.trace import Trace

_FEWEST_BLOCKS = 10
_LEAST_SOC_RANGE = 0.002
_LOWEST_OCV_V = 0.1


def fit_model(
    traces: Sequence[Trace], capacity_ah: float, aged: Sequence[AgedLog] = ()
) -> CellModel:
    """Fit one model to HPPC, OCV and drive logs, at any temperatures.

    Each log starts at, or contains, a full charge; SOC is counted from there over `capacity_ah`.
    What the logs cannot support is listed in the model's `warnings`. `aged` holds logs of the
    cell when older, each with its capacity then, from which the model learns its OCV over health.
    """
    check_capacity(capacity_ah)
    if not traces:
        raise EstimatorError("there is no log to fit")
    blocks = block_means(cleaned(traces), capacity_ah)
    _check(blocks, capacity_ah)
    prior = Prior(blocks)
    solution = solve(prior, blocks)
    prediction = Prediction(prior.knots, solution.tables, blocks)
    error_v = blocks.voltage_v - prediction.voltage_v
    fields = _fields(prior.knots, solution.tables, capacity_ah) | {
        "residual_v": quality.residual_table(prior.knots, blocks, prediction),
        "uncertainty_v": quality.uncertainty_table(prior.knots, solution),
        "voltage_rmse_v": quality.rms(error_v, blocks.duration_s),
    }
    if aged:
        fields |= ageing_fields(prior.knots, solution.tables, capacity_ah, aged)
    try:
        model = CellModel(**model_file.checked(fields))
    except EstimatorError as error:
        raise EstimatorError(f"these logs give {error}; check their units and signs") from None
    warnings = (
        *quality.ocv_warnings(model),
        *quality.coverage_warnings(blocks),
        *quality.log_warnings(model, cleaned(traces)),
        *quality.error_warnings(blocks, error_v),
    )
    return replace(model, warnings=warnings)


def _check(blocks: Blocks, capacity_ah: float) -> None:
    if len(blocks.soc) < _FEWEST_BLOCKS:
        raise EstimatorError("the logs are too short to fit: give an HPPC, OCV or drive log")
    if np.ptp(blocks.soc) < _LEAST_SOC_RANGE:
        raise EstimatorError(
            f"the logs move almost none of {capacity_ah:g} Ah: check the capacity and the "
            "current's unit, and give a log that discharges the cell"
        )
    # A cell's voltage rises with its charge and with its current; a wrong sign reverses both.
    with_charge = np.cov(blocks.soc, blocks.voltage_v)[0, 1]
    with_current = blocks.steps_c @ np.diff(blocks.voltage_v)
    if with_charge <= 0 and with_current <= 0:
        raise EstimatorError(
            "the voltage does not rise with charge: check that positive current is charge"
        )


def _fields(knots: Knots, tables: Tables, capacity_ah: float) -> dict[str, Any]:
    """The fitted tables on the fine knots, in volts, amperes and ohms."""
    fields = interpolate(knots.coarse, tables.fields.swapaxes(0, 1), knots.fine).swapaxes(0, 1)
    return {
        "capacity_ah": capacity_ah,
        "temperature_c": knots.temperature_c,
        "soc": knots.fine,
        "ocv_v": np.maximum(tables.ocv_v + fields[..., 0], _LOWEST_OCV_V),
        "hysteresis_v": np.exp(fields[..., 1]),
        "resistance_ohm": np.exp(fields[..., 2:]) / capacity_ah,
        "diffusion_per_a": np.exp(tables.scalars[:, :SLOW]) / capacity_ah,
        "bend_v": np.exp(tables.scalars[:, SLOW:]),
    }
