"""DACDHF and its baseline: SOC, OCV and capacity."""

from math import nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import SOC
from estimators.estimate import Health, Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, usable
from estimators.filters.h_infinity import widen
from estimators.filters.kalman import FILTER, correct, couple, predict, project
from estimators.filters.noise import innovate, sage_husa
from estimators.filters.sigma_points import central_difference, factorise
from estimators.identifiers.named import FFRLS, INNER_LOOP
from estimators.identifiers.online import IDENTIFIER, elements, feed, start
from estimators.jit import jit
from estimators.lookup import circuit, ocv_of_soc
from estimators.methods.composed import (
    CAPACITY_DEFAULTS,
    FILTER_DEFAULTS,
    SAGE_HUSA,
    PublishedMethod,
    add_state,
)
from estimators.parts import Record, layout, part, record
from estimators.settings import Settings
from estimators.trace import Array

# Eq. 11 sums the slope at the estimated SOC. In a knee of the curve a small error of SOC sends that
# sum far off, and the capacity would take the blame.
_ASTRAY_V = 0.05


@part
def _correct(s: Record, f: Record, dt_s: float) -> None:
    """Kalman's gain, the covariance of eq. 16, and the noise of eqs. 20-22."""
    correct(f)
    if s.h_infinity:
        widen(f, f.weight / s.gamma)
    sage_husa(f, dt_s)


@part
def _predict_capacity(g: Record, f: Record, dt_s: float, ocv_rise_v: float, ohmic_v: float) -> None:
    """Eqs. 12-14. They are linear, so central differences give just what Kalman's filter does."""
    x, A, Bu = g.x, g.A, g.Bu
    A[2], A[3], Bu[2], Bu[3] = f.A[1], f.A[2], f.Bu[1], f.Bu[2]
    couple(g, ocv_rise_v)
    predict(g, dt_s)
    g.y = x[1] + x[2] + x[3] + ohmic_v
    project(g)


@part
def _restart_capacity(g: Record, f: Record, table: Array) -> None:
    """Take the OCV and the RC voltages from the SOC filter."""
    x, P = g.x, g.P
    x[1], chi = ocv_of_soc(table, f.x[0])
    x[2], x[3] = f.x[1], f.x[2]
    for i in range(1, 4):
        for j in range(4):
            P[i, j] = P[j, i] = 0.0
        P[i, i] = f.P[i - 1, i - 1]
    P[1, 1] *= chi * chi


@jit
def _step(
    state: State, settings: Array, table: Array, dt_s: float, i: float, v: float, celsius: float
) -> Values:
    """Inner-loop FFRLS identifies two RC pairs; two adaptive central-difference H-infinity
    filters follow [SOC, Up, Ud] and [1/Q, OCV, Up, Ud].

    From Sang, Wu, Yang, Wei and Wan, Energies 17 (2024) 1640. The covariance is that of eq. 16,
    which eq. 15 equals once its middle matrix is inverted. 1/Q is in units of its starting value.
    The noise mean of eq. 21 is off unless asked for, because it can swallow an error of SOC.
    """
    s = state[0]
    c, f, g = s.identifier, s.soc, s.capacity
    dt_s, i, v = usable(dt_s, i, v)
    rc = elements(c) if f.started else circuit(table, f.x[0], celsius)
    rate, chi = i / s.capacity_ah, ocv_of_soc(table, f.x[0])[1]
    drive(f, rc, dt_s, i, rate * g.x[0])
    predict(f, dt_s)
    factorise(f)
    central_difference(f, table, SOC, rc[0] * i)
    if is_lost(f, dt_s, v):
        acquire(f, table, SOC, rc, i, v)
        start(c, table, f.x[0], celsius)
        _restart_capacity(g, f, table)
    else:
        _predict_capacity(g, f, dt_s, chi * rate * dt_s / 3600, rc[0] * i)
        if innovate(f, dt_s, v) and innovate(g, dt_s, v):
            _correct(s, f, dt_s)
            _correct(s, g, dt_s)
            feed(c, table, f.x[0], dt_s, i, v, celsius)
            if abs(g.x[1] - c.ocv_v) > _ASTRAY_V:
                _restart_capacity(g, f, table)
    c.ocv_v, soh = g.x[1], 1 / g.x[0]
    capacity_ah, std_ah = s.capacity_ah * soh, s.capacity_ah * soh * soh * sqrt(g.P[0, 0])
    return f.x[0], sqrt(f.P[0, 0]), nan, capacity_ah, rc[0], f.y, soh, nan, std_ah


class Dacdhf(PublishedMethod):
    kernel = staticmethod(_step)
    LAYOUT = layout(
        "capacity_ah h_infinity gamma", identifier=IDENTIFIER, soc=FILTER, capacity=FILTER
    )
    RC_PAIRS = 2
    DEFAULTS: ClassVar[Settings] = {
        **FILTER_DEFAULTS,
        **SAGE_HUSA,
        **CAPACITY_DEFAULTS,
        **INNER_LOOP,
        "ocv_drift_v": 0.002,
        "h_infinity": True,
        "gamma": 0.1,
    }

    def set_up(self, s: Record) -> None:
        g, settings = s.capacity, self.settings
        self.set_up_filter(g, 1.0, settings["capacity_std"], settings["capacity_drift"])
        add_state(g, 0.0, 1.0, settings["ocv_drift_v"])
        self.add_polarisation(g)
        self.add_polarisation(g)
        g.H[0], g.low, g.high = 0.0, 1 / 1.5, 1 / 0.5
        s.soc.noise.adapt_process = g.noise.adapt_process = False

    def carry(self, health: Health) -> None:
        s = record(self.memory)
        share = s.capacity_ah / health.get("capacity_ah", s.capacity_ah)
        s.capacity.x[0] = min(max(share, s.capacity.low), s.capacity.high)


class Dacdkf(Dacdhf):
    DEFAULTS: ClassVar[Settings] = {**Dacdhf.DEFAULTS, **FFRLS, "h_infinity": False}
