"""Reduce the model's many time constants to one or two."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from estimators.columns import TAU_S
from estimators.errors import EstimatorError
from estimators.trace import Array

_TIMES_S = np.geomspace(0.5, 1500.0, 40)
_CANDIDATES_S = (3.0, 5.0, 8.0, 12.0, 20.0, 30.0, 50.0, 80.0, 120.0, 200.0, 300.0, 500.0)
_LEAST_SHARE = 0.01


def step_response(tau_s: Sequence[float], time_s: float | Array) -> Array:
    """How much of R0 and of each pair's resistance shows that long after a step in current."""
    return np.stack([np.ones_like(time_s), *(-np.expm1(-time_s / tau) for tau in tau_s)], axis=-1)


def reduce_circuit(resistance_ohm: Array, pairs: int) -> Array:
    """R0, R1, tau1, R2 and tau2 over [layer, SOC] that best keep the response to a step.

    The time constants are those that suit the cell's median shape, and are the same throughout.
    """
    if pairs not in (1, 2):
        raise EstimatorError(f"a circuit has 1 or 2 RC pairs, not {pairs!r}")
    response_ohm = resistance_ohm @ step_response(TAU_S, _TIMES_S).T
    shape = np.median(response_ohm / response_ohm[..., -1:], axis=(0, 1))

    def misfit(tau_s: Sequence[float]) -> float:
        return float(np.linalg.lstsq(step_response(tau_s, _TIMES_S), shape)[1].sum())

    tau_s = min(combinations(_CANDIDATES_S, pairs), key=misfit)
    ohms = response_ohm @ np.linalg.pinv(step_response(tau_s, _TIMES_S)).T
    ohms = np.maximum(ohms, _LEAST_SHARE * response_ohm[..., :1])
    second = ohms[..., 2] if pairs == 2 else 0.0
    return np.dstack(np.broadcast_arrays(ohms[..., 0], ohms[..., 1], tau_s[0], second, tau_s[-1]))
