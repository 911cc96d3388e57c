"""Our own estimator."""

from math import exp, nan, sqrt

import numpy as np

from estimators.base import KernelEstimator
from estimators.estimate import Values
from estimators.jit import jit
from estimators.lookup import circuit, ocv_of_soc, soe_of_soc
from estimators.trace import Array


@jit
def _step(
    x: Array, settings: Array, table: Array, dt_s: float, i: float, v: float, t: float
) -> Values:
    x[0] += i * dt_s / 3600 / x[4]
    r0, r1, tau1, r2, tau2 = circuit(table, x[0], t)
    x[2] += (i - x[2]) * (1 - exp(-dt_s / tau1))
    x[3] += (i - x[3]) * (1 - exp(-dt_s / tau2))
    ocv, slope = ocv_of_soc(table, x[0])
    predicted = ocv + r0 * i + r1 * x[2] + r2 * x[3]
    x[1] += 1e-8 * dt_s
    gain = x[1] * slope / (x[1] * slope**2 + 0.01)
    x[0] += gain * (v - predicted)
    x[1] *= 1 - gain * slope
    return x[0], sqrt(x[1]), soe_of_soc(table, x[0]), x[4], r0, predicted, nan, nan


class Default(KernelEstimator):
    kernel = staticmethod(_step)
    RC_PAIRS = 2

    def start(self, soc0: float, capacity_ah: float) -> Array:
        return np.array([soc0, 0.1, 0, 0, capacity_ah])
