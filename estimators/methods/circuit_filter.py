"""What the published methods share: a filter over a level (SOC or SOE) and two RC voltages."""

from math import exp, inf, nan, sqrt
from typing import Any, ClassVar

import numpy as np

from estimators.base import KernelEstimator, State
from estimators.columns import OCV
from estimators.estimate import Circuit
from estimators.filters.kalman import project
from estimators.identifiers import online
from estimators.identifiers.circuits import Elements
from estimators.lookup import curve
from estimators.parts import Record, configure, part, record
from estimators.settings import Limits, Settings
from estimators.trace import Array

# A drift is the standard deviation that a state gains in an hour.
FILTER_DEFAULTS: Settings = {
    "soc_std": 0.3,
    "soc_drift": 0.002,
    "polarisation_drift_v": 0.05,
    "voltage_std_v": 0.01,
    "correlation_s": 60.0,
}
SAGE_HUSA: Settings = {"adaptive": True, "noise_forgetting": 0.99, "noise_means": False}
CAPACITY_DEFAULTS: Settings = {"capacity_std": 0.03, "capacity_drift": 0.001}

_LIMITS: Limits = {
    **online.LIMITS,
    "soc_std": (0.001, 10),
    "soc_drift": (1e-6, 1),
    "polarisation_drift_v": (1e-6, 10),
    "voltage_std_v": (1e-4, 1),
    "correlation_s": (0, 1e4),
    "noise_forgetting": (0.5, 1),
    "capacity_std": (1e-4, 0.5),
    "capacity_drift": (1e-6, 0.1),
    "r0_std": (1e-4, 10),
    "r0_drift": (1e-6, 10),
    "ocv_drift_v": (1e-6, 1),
    "gamma": (1e-6, 1e12),
    "beta_v": (1e-6, 1e12),
    "softening": (1, 1e6),
    "alpha": (1e-3, 1),
    "beta": (1, 10),
    "kappa": (0, 10),
}

GAP_S = 300.0
# Of an RC voltage: its standard deviation in a cell that seems at rest, and the most it may reach.
_RESTED_STD_V, _POLARISATION_STD_V = 0.002, 0.2


class PublishedMethod(KernelEstimator):
    """A method whose memory is one record of type `LAYOUT`, with its SOC filter in `soc`."""

    LAYOUT: ClassVar[np.dtype[Any]]
    LIMITS = _LIMITS

    def start(self, soc0: float, capacity_ah: float) -> State:
        memory = np.zeros(1, self.LAYOUT)
        s = record(memory)
        configure(s, {**self.settings, "capacity_ah": capacity_ah})
        self.set_up_level(s.soc, soc0)
        if "identifier" in s.dtype.names:
            online.set_up(s.identifier, self.settings, self.RC_PAIRS, capacity_ah)
        self.set_up(s)
        return memory

    def set_up(self, s: Record) -> None:
        """Fill in the method's own parts."""

    def set_up_level(self, f: Record, level: float) -> None:
        """A filter over SOC or SOE and the RC voltages."""
        self.set_up_filter(f, level, self.settings["soc_std"], self.settings["soc_drift"])
        for _ in range(self.RC_PAIRS):
            self.add_polarisation(f)
        f.low, f.high = 0.0, 1.0

    def set_up_filter(self, f: Record, value: float, std: float, drift: float) -> None:
        """A filter of one state."""
        configure(f.noise, {"adapt_process": True, "memory_s": 1.0, **self.settings})
        f.R = f.noise.C = self.settings["voltage_std_v"] ** 2
        add_state(f, value, std, drift)

    def add_polarisation(self, f: Record) -> None:
        add_state(f, 0.0, _POLARISATION_STD_V, self.settings["polarisation_drift_v"])

    def parameters(self) -> Circuit | None:
        c = self.memory[0]["identifier"]
        names = ("ocv_v", "r0_ohm", "r1_ohm", "tau1_s", "r2_ohm", "tau2_s")
        ocv_v, r0, r1, tau1, r2, tau2 = (float(c[name]) for name in names)
        if not r0:
            return None
        return (ocv_v, r0, r1, tau1, r2, tau2) if r2 else (ocv_v, r0, r1, tau1, nan, nan)


def add_state(f: Record, value: float, std: float, drift: float) -> None:
    i = int(f.n)
    f.n += 1
    f.x[i], f.A[i], f.H[i], f.S[i, i] = value, 1.0, 1.0, std
    f.P[i, i] = f.P_max[i] = std**2
    f.Q[i] = f.noise.Q_set[i] = drift**2 / 3600


@part
def usable(dt_s: float, current_a: float, voltage_v: float) -> tuple[float, float, float]:
    """Time never runs back. A sample with a value missing or absurd has no voltage."""
    dt_s = min(dt_s, 1e9) if dt_s > 0 else 0.0
    if not abs(current_a) < 1e6:
        return dt_s, 0.0, nan
    return dt_s, current_a, voltage_v if abs(voltage_v) < 1e4 else nan


@part
def drive(f: Record, circuit: Elements, dt_s: float, current_a: float, rate: float) -> None:
    """Set A and Bu for a level that rises by `rate` an hour."""
    A, Bu = f.A, f.Bu
    Bu[0] = rate * dt_s / 3600
    A[1] = exp(-dt_s / circuit[2])
    Bu[1] = circuit[1] * current_a * (1 - A[1])
    if f.n > 2:
        A[2] = exp(-dt_s / circuit[4])
        Bu[2] = circuit[3] * current_a * (1 - A[2])


@part
def linearise(f: Record, table: Array, given: int, ohmic_v: float) -> None:
    """The extended Kalman filter's measurement: y, H, Pxy and Pyy."""
    x = f.x
    ocv_v, f.H[0] = curve(table, given, OCV, x[0])
    f.y = ocv_v + ohmic_v + x[1] + x[2]
    project(f)


@part
def is_lost(f: Record, dt_s: float, voltage_v: float) -> bool:
    """At the first voltage, and after a gap if the voltage is not what it should be."""
    e = voltage_v - f.y
    if not f.weight:
        return bool(e == e)
    return bool(dt_s > GAP_S and e * e > 9 * (f.Pyy + f.R))


@part
def acquire(
    f: Record, table: Array, given: int, circuit: Elements, current_a: float, voltage_v: float
) -> None:
    """Start from the level's exact posterior, over the whole OCV curve.

    One linearisation at a far-off guess would leave the filter wrong and sure of itself. Each RC
    voltage is taken to lie between nothing and its steady value at this current.
    """
    n, x, P, S = int(f.n), f.x, f.P, f.S
    ocv_v, variance = voltage_v - circuit[0] * current_a, f.R
    for i in range(n):
        for j in range(n):
            P[i, j] = S[i, j] = 0.0
        if i:
            x[i] = (circuit[1] if i == 1 else circuit[3]) * current_a / 2
            S[i, i] = abs(x[i]) + _RESTED_STD_V
            P[i, i] = S[i, i] * S[i, i]
            ocv_v, variance = ocv_v - x[i], variance + P[i, i]
    level, P[0, 0] = posterior(table, given, x[0], f.P_max[0], ocv_v, variance)
    x[0], S[0, 0], f.weight = min(max(level, f.low), f.high), sqrt(P[0, 0]), 1.0


@part
def posterior(
    table: Array, given: int, guess: float, guess_variance: float, ocv_v: float, variance: float
) -> tuple[float, float]:
    """The mean and variance of the level, summed on a grid that runs past both its ends."""
    step, least, mass, first, second = 0.001, inf, 0.0, 0.0, 0.0
    for k in range(-100, 1101):
        away, miss_v = k * step - guess, curve(table, given, OCV, k * step)[0] - ocv_v
        cost = (away * away / guess_variance + miss_v * miss_v / variance) / 2
        if cost < least:  # weights are relative to the best point so far, or all could underflow
            scale, least = exp(cost - least), cost
            mass, first, second = mass * scale, first * scale, second * scale
        weight = exp(least - cost)
        mass, first, second = mass + weight, first + weight * away, second + weight * away * away
    mean = first / mass
    return guess + mean, max(second / mass - mean * mean, step * step)
