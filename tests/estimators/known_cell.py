"""Logs of a cell that is exactly an equivalent circuit, from its closed-form response."""

import numpy as np

from estimators import Trace
from estimators.lookup import circuit


def pulses(duration_s, rate_hz, capacity_ah, mean_c=-0.5, hold_s=(2, 20), seed=0):
    """Times and currents of seeded steps that last whole seconds. The first sample is at rest."""
    rng = np.random.default_rng(seed)
    c_rate = rng.uniform(mean_c - 1, mean_c + 1, duration_s)
    held = np.repeat(c_rate, rng.integers(*hold_s, duration_s))[:duration_s]
    current_a = np.r_[0, np.repeat(held, rate_hz)] * capacity_ah
    return np.arange(len(current_a)) / rate_hz, current_a


def respond(model, time_s, current_a, soc0, r0_ohm, pairs, capacity_ah=None, noise_v=0.0):
    """The log and its true SOC. `pairs` holds (r_ohm, tau_s)."""
    dt_s = np.diff(time_s, prepend=time_s[0])
    soc = soc0 + np.cumsum(current_a * dt_s) / 3600 / (capacity_ah or model.capacity_ah)
    voltage_v = model.ocv(soc) + r0_ohm * current_a
    for r_ohm, tau_s in pairs:
        u, steps = 0.0, zip(current_a.tolist(), np.exp(-dt_s / tau_s).tolist(), strict=True)
        voltage_v += [u := p * u + (1 - p) * r_ohm * i for i, p in steps]
    voltage_v += np.random.default_rng(1).normal(0, noise_v, len(soc))
    return Trace(time_s, current_a, voltage_v, np.full(len(soc), 25.0)), soc


def like_the_model(model, time_s, current_a, soc0, capacity_ah=None):
    """A cell with the model's two RC pairs at half charge, and a millivolt of noise."""
    r0, r1, tau1, r2, tau2 = circuit(model.table(2), 0.5, 25.0)
    pairs = [(r1, tau1), (r2, tau2)]
    return respond(model, time_s, current_a, soc0, r0, pairs, capacity_ah, 0.001)


def columns(trace):
    return trace.dt_s, trace.current_a, trace.voltage_v, trace.temperature_c
