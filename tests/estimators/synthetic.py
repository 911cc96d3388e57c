"""A made-up cell whose numbers are known, and the model fitted to a log of it."""

from functools import cache

import numpy as np

from estimators import CellModel, fit_model
from tests.estimators.known_cell import pulses, respond

CAPACITY_AH = 5.0
R0_OHM = 0.01
PAIRS = [(0.004, 12.0), (0.006, 200.0)]
# Only its OCV is used, and that is not the curve a fit starts from.
SHAPE = CellModel.generic("lco", CAPACITY_AH)


def drive(duration_s=6000, rate_hz=1, soc0=1.0, health=1.0, growth=1.0, seed=0):
    """A log at a mean of C/2 with a millivolt of noise, and its true SOC."""
    time_s, current_a = pulses(duration_s, rate_hz, CAPACITY_AH * health, seed=seed)
    current_a[: 20 * rate_hz] = np.minimum(current_a[: 20 * rate_hz], 0)
    pairs = [(ohms * growth, tau_s) for ohms, tau_s in PAIRS]
    capacity_ah = CAPACITY_AH * health
    return respond(SHAPE, time_s, current_a, soc0, R0_OHM * growth, pairs, capacity_ah, 0.001)


@cache
def fitted():
    logs = [drive(6600, seed=seed)[0] for seed in (10, 11)]
    return fit_model(logs, CAPACITY_AH)


def pulse_ohm(pulse_s):
    return R0_OHM + sum(ohms * (1 - np.exp(-pulse_s / tau_s)) for ohms, tau_s in PAIRS)
