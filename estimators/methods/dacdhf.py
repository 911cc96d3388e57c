"""DACDHF and its baseline: SOC, OCV and capacity."""

from math import nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import OCV, SOC, TAILS
from estimators.estimate import Health, Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, usable
from estimators.filters.h_infinity import widen_to_bound
from estimators.filters.kalman import FILTER, correct, couple, predict, project
from estimators.filters.noise import discount, innovate, sage_husa
from estimators.filters.sigma_points import central_difference, factorise
from estimators.filters.tail import model_error_v, tail_v
from estimators.identifiers.named import INNER_LOOP
from estimators.identifiers.online import IDENTIFIER, elements, feed, start
from estimators.jit import jit
from estimators.lookup import circuit, curve, ocv_of_soc
from estimators.methods.composed import (
    CAPACITY_DEFAULTS,
    FILTER_DEFAULTS,
    SAGE_HUSA,
    PublishedMethod,
    add_state,
    discount_plateau,
)
from estimators.parts import Record, layout, part, record
from estimators.settings import Settings
from estimators.trace import Array

# The capacity hardly changes, so its filter has a looser bound and heeds the model's error more.
_CAPACITY_GAMMA, _CAPACITY_DOUBT = 10.0, 5.0
# Under a tighter bound the covariance runs away, the gain changes sign, and the SOC sticks at full.
_TIGHTEST_GAMMA = 0.02


@part
def _correct(s: Record, f: Record, dt_s: float, gamma: float) -> None:
    """Kalman's gain, the covariance of eq. 16, and the noise of eqs. 20-22."""
    correct(f)
    if s.h_infinity:
        widen_to_bound(f, max(gamma, _TIGHTEST_GAMMA))
    sage_husa(f, dt_s)


@part
def _predict_capacity(
    g: Record, f: Record, table: Array, dt_s: float, charge: float, ohmic_v: float
) -> None:
    """Eqs. 11-14. The OCV moves along its curve from where this filter has it."""
    x, A, Bu = g.x, g.A, g.Bu
    A[2], A[3], Bu[2], Bu[3] = f.A[1], f.A[2], f.Bu[1], f.Bu[2]
    soc, per_volt = curve(table, OCV, SOC, x[1])
    ocv_v, chi = ocv_of_soc(table, soc + charge * x[0])
    A[1] = chi * per_volt
    predict(g, dt_s)
    couple(g, chi * charge)
    x[1] = ocv_v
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
def _step(state: State, table: Array, dt_s: float, i: float, v: float, celsius: float) -> Values:
    """Inner-loop FFRLS identifies two RC pairs; two adaptive central-difference H-infinity
    filters follow [SOC, Up, Ud] and [1/Q, OCV, Up, Ud].

    From Sang, Wu, Yang, Wei and Wan, Energies 17 (2024) 1640. The covariance is that of eq. 16,
    which eq. 15 equals once its middle matrix is inverted. 1/Q is in units of its starting value.
    The noise mean of eq. 21 is off unless asked for, because it can swallow an error of SOC.
    The slope of eq. 11 is taken at the capacity filter's own OCV: at the other filter's SOC, a
    small error in a knee of the curve would be put down to the capacity.
    """
    s = state[0]
    c, f, g = s.identifier, s.soc, s.capacity
    dt_s, i, v = usable(dt_s, i, v)
    slow_v = tail_v(s, table, dt_s, i, celsius, s.capacity_ah / g.x[0] / s.model_ah)
    v -= slow_v
    rc = elements(c) if f.started else circuit(table, f.x[0], celsius)
    rate = i / s.capacity_ah
    drive(f, rc, dt_s, i, rate * g.x[0])
    predict(f, dt_s)
    factorise(f)
    central_difference(f, table, SOC, rc[0] * i)
    if is_lost(f, dt_s, v):
        acquire(f, table, SOC, rc, i, v)
        start(c, table, f.x[0], celsius)
        _restart_capacity(g, f, table)
    else:
        _predict_capacity(g, f, table, dt_s, rate * dt_s / 3600, rc[0] * i)
        if innovate(f, dt_s, v) and innovate(g, dt_s, v):
            doubt_v = model_error_v(s, rc[0] * i, slow_v)
            discount(f, doubt_v)
            discount(g, doubt_v * _CAPACITY_DOUBT)
            discount_plateau(g, table, f.x[0])
            _correct(s, f, dt_s, s.gamma)
            _correct(s, g, dt_s, s.gamma * _CAPACITY_GAMMA)
            feed(c, table, f.x[0], dt_s, i, v, celsius)
    c.ocv_v, soh = g.x[1], 1 / g.x[0]
    capacity_ah, std_ah = s.capacity_ah * soh, s.capacity_ah * soh * soh * sqrt(g.P[0, 0])
    return f.x[0], sqrt(f.P[0, 0]), nan, capacity_ah, rc[0], f.y + slow_v, soh, nan, std_ah


class Dacdhf(PublishedMethod):
    kernel = staticmethod(_step)
    LAYOUT = layout(
        "capacity_ah h_infinity gamma model_ah slow_tail model_error",
        identifier=IDENTIFIER,
        soc=FILTER,
        capacity=FILTER,
        tail_a=TAILS,
    )
    RC_PAIRS, FORMAT = 2, 2
    DEFAULTS: ClassVar[Settings] = {
        **FILTER_DEFAULTS,
        **SAGE_HUSA,
        **INNER_LOOP,
        **CAPACITY_DEFAULTS,
        "soc_drift": 0.018,
        "polarisation_drift_v": 0.08,
        "polarisation_limit": 0.8,
        "capacity_std": 0.2,
        "model_error": 0.25,
        "ocv_drift_v": 0.0005,
        "h_infinity": True,
        "gamma": 0.03,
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
    DEFAULTS: ClassVar[Settings] = {**Dacdhf.DEFAULTS, "inner_updates": 0, "h_infinity": False}
