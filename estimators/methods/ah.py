"""Ampere-hour counting: the baseline that never corrects itself."""

from math import isfinite, nan

import numpy as np

from estimators.base import KernelEstimator
from estimators.estimate import Values
from estimators.jit import jit
from estimators.trace import Array

SOC, SOE, CAPACITY_AH, ENERGY_WH = range(4)


@jit
def _step(
    state: Array,
    table: Array,
    dt_s: float,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> Values:
    charge_ah = current_a * dt_s / 3600
    if isfinite(charge_ah):
        state[SOC] += charge_ah / state[CAPACITY_AH]
    if isfinite(charge_ah * voltage_v):
        state[SOE] += charge_ah * voltage_v / state[ENERGY_WH]
    return state[SOC], nan, state[SOE], nan, nan, nan, nan, nan, nan


class AmpereHours(KernelEstimator):
    """Counts charge for SOC and energy for SOE. Neither is clipped, so an error stays visible."""

    kernel = staticmethod(_step)

    def start(self, soc0: float, capacity_ah: float) -> Array:
        energy_wh = self.model.energy_wh * capacity_ah / self.model.capacity_ah
        return np.array([soc0, self.model.soe(soc0), capacity_ah, energy_wh])
