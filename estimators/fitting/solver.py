"""Find the most probable tables, by Levenberg-Marquardt with robust weights."""

from typing import NamedTuple

import numpy as np

from estimators.fitting.blocks import Blocks
from estimators.fitting.prediction import Prediction
from estimators.fitting.prior import Prior, Tables
from estimators.trace import Array

_ITERATIONS, _RETRIES = 10, 8
# Errors are coloured: about this much time under load makes one independent observation.
_CORRELATION_S = 150.0
# Hours of rest say little more than minutes do, so weight follows the load.
_REST_WEIGHT, _FULL_WEIGHT_C = 0.07, 0.6
# The error to expect: a floor, a share of the overpotential, and an error in the counted SOC.
_FLOOR_V, _OVERPOTENTIAL_SHARE, _SOC_ERROR, _AFTER_GAP_V = 0.003, 0.03, 0.003, 0.01
_FIRST_GUESS_V = 0.05
_DEGREES_OF_FREEDOM = 3.0


class Solution(NamedTuple):
    """`covariance` is that of the tables' entries, in the order of `Prediction.jacobians`."""

    tables: Tables
    covariance: Array


def observations(blocks: Blocks) -> Array:
    """How many independent observations each row is worth."""
    load = np.minimum((np.abs(blocks.current_c) + np.abs(blocks.sustained_c)) / _FULL_WEIGHT_C, 1)
    worth: Array = blocks.duration_s / _CORRELATION_S * (_REST_WEIGHT + (1 - _REST_WEIGHT) * load)
    return worth


def solve(prior: Prior, blocks: Blocks) -> Solution:
    from scipy.linalg import inv

    unknowns, damping = np.zeros(len(prior.precision)), 1.0
    information = np.empty_like(prior.precision)
    for iteration in range(_ITERATIONS):
        slack_v = _FIRST_GUESS_V * 0.4**iteration
        problem = _Linearised(prior, blocks, unknowns, slack_v, information)
        for _ in range(_RETRIES):
            trial = unknowns + problem.step(damping)
            if problem.is_better(trial):
                unknowns, damping = trial, damping / 3
                break
            damping = 5 * damping + 1
    information += prior.precision
    covariance = inv(information.T, overwrite_a=True)
    _transform(covariance, prior.ocv_jacobian(unknowns))
    return Solution(prior.tables(unknowns), covariance)


class _Linearised:
    """The normal equations around one set of unknowns, for errors with Student's t tails."""

    def __init__(
        self, prior: Prior, blocks: Blocks, unknowns: Array, slack_v: float, information: Array
    ) -> None:
        """`information` is filled, so that all iterations share one large matrix."""
        self._prior, self._blocks, self._worth = prior, blocks, observations(blocks)
        prediction = Prediction(prior.knots, prior.tables(unknowns), blocks)
        error_v = blocks.voltage_v - prediction.voltage_v
        self._variance = (
            (_FLOOR_V**2 + slack_v**2)
            + (_OVERPOTENTIAL_SHARE * prediction.overpotential_v) ** 2
            + (_SOC_ERROR * prediction.ocv_slope_v) ** 2
            + (_AFTER_GAP_V * blocks.unseen) ** 2
        )
        self._cost_here = self._cost(unknowns, error_v)
        weight = self._worth / (self._variance + error_v**2 / _DEGREES_OF_FREEDOM)
        self._information, pull = information, np.zeros_like(unknowns)
        information.fill(0.0)
        for rows, entries, jacobian in prediction.jacobians():
            weighted = jacobian.T * weight[rows]
            self._information[entries[:, None], entries] += weighted @ jacobian
            pull[entries] += weighted @ error_v[rows]
        by_unknown = prior.ocv_jacobian(unknowns).T
        _transform(self._information, by_unknown)
        pull[: len(by_unknown)] = by_unknown @ pull[: len(by_unknown)]
        self._pull = pull - prior.precision @ unknowns

    def step(self, damping: float) -> Array:
        from scipy.linalg import cho_factor, cho_solve

        curvature = (1 + damping) * self._prior.precision
        curvature += self._information
        # It is symmetric, and LAPACK overwrites only the transposed layout: a copy is 20 MB.
        step: Array = cho_solve(cho_factor(curvature.T, overwrite_a=True), self._pull)
        return step

    def is_better(self, unknowns: Array) -> bool:
        # A wild step may overflow; its cost is then not a number, and it is refused.
        with np.errstate(all="ignore"):
            prediction = Prediction(self._prior.knots, self._prior.tables(unknowns), self._blocks)
            error_v = self._blocks.voltage_v - prediction.voltage_v
            return self._cost(unknowns, error_v) < self._cost_here

    def _cost(self, unknowns: Array, error_v: Array) -> float:
        misfit = _DEGREES_OF_FREEDOM * np.log1p(error_v**2 / self._variance / _DEGREES_OF_FREEDOM)
        return float(self._worth @ misfit + unknowns @ self._prior.precision @ unknowns)


def _transform(matrix: Array, by: Array) -> None:
    """Change the variables of the first rows and columns, in place."""
    matrix[: len(by)] = by @ matrix[: len(by)]
    matrix[:, : len(by)] = matrix[:, : len(by)] @ by.T
