"""Dual ST-AHIF and its baseline: SOC, OCV and capacity."""

from math import nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import SOC, TAILS
from estimators.estimate import Health, Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, linearise, usable
from estimators.filters.h_infinity import correct_h_infinity
from estimators.filters.kalman import FILTER, correct, predict, project
from estimators.filters.noise import discount, innovate, match_covariance
from estimators.filters.strong_tracking import TRACKING, fade
from estimators.filters.tail import model_error_v, tail_v
from estimators.identifiers.named import VARIABLE_FORGETTING
from estimators.identifiers.online import IDENTIFIER, elements, feed, start
from estimators.jit import jit
from estimators.lookup import ageing, circuit
from estimators.methods.composed import (
    CAPACITY_DEFAULTS,
    FILTER_DEFAULTS,
    PublishedMethod,
    discount_plateau,
)
from estimators.parts import Record, configure, layout, part, record
from estimators.settings import Settings
from estimators.trace import Array

# The capacity hardly changes, so its filter has a looser bound and fades less readily.
_CAPACITY_BETA, _CAPACITY_SOFTENING = 60.0, 20.0


@part
def _correct(s: Record, f: Record, tracking: Record, dt_s: float, beta_v: float) -> None:
    fade(f, tracking, dt_s)
    # Where one sample outweighs all before it, the bound's gain would overshoot and change sign.
    if s.bounded and f.weight * f.Pyy < f.R:
        correct_h_infinity(f, beta_v)
    else:
        correct(f)
    match_covariance(f, dt_s)


@part
def _correct_capacity(
    s: Record, table: Array, dt_s: float, v: float, ocv_by_capacity_v: float, doubt_v: float
) -> None:
    """Eqs. 33-36, on the SOC filter's voltage error. The SOC then follows the new capacity."""
    f, g, dx = s.soc, s.capacity, s.dx_dcapacity
    H, before = f.H[0] * dx[0] + dx[1] + ocv_by_capacity_v, g.x[0]
    g.y, g.H[0] = f.y, H
    project(g)
    innovate(g, dt_s, v)
    g.R = f.R + f.weight * f.Pyy
    discount(g, doubt_v)
    discount_plateau(g, table, f.x[0])
    _correct(s, g, s.capacity_tracking, dt_s, s.beta_v * _CAPACITY_BETA)
    dx[0] -= f.K[0] * H
    dx[1] -= f.K[1] * H
    f.x[0] = min(max(f.x[0] + dx[0] * (g.x[0] - before), f.low), f.high)


@jit
def _step(state: State, table: Array, dt_s: float, i: float, v: float, celsius: float) -> Values:
    """Incremental RLS with variable forgetting identifies one RC pair and observes the OCV; two
    strong-tracking adaptive H-infinity filters follow [SOC, Vp] and the capacity.

    From Liu and Dang. Eqs. 3, 9-12 and 31 are given their sampling period. In Table 1 the
    innovation uses H and the covariance has no "+ R"; eq. 22 subtracts. The derivative of eq. 34
    allows for the SOC filter's corrections. In eqs. 35-36 the OCV's coefficients are the
    table's knots, each quadratic in the capacity; a model fitted at one age has no such term.
    """
    s = state[0]
    c, f, g, dx = s.identifier, s.soc, s.capacity, s.dx_dcapacity
    dt_s, i, v = usable(dt_s, i, v)
    size = s.capacity_ah / s.model_ah
    aged_v, by_soh_v = ageing(table, f.x[0], size * g.x[0] if s.compensation else 1.0)
    slow_v = aged_v + tail_v(s, table, dt_s, i, celsius, size * g.x[0])
    v -= slow_v
    rc = elements(c) if f.started else circuit(table, f.x[0], celsius)
    drive(f, rc, dt_s, i, i / (s.capacity_ah * g.x[0]))
    dx[0] -= f.Bu[0] / g.x[0]
    dx[1] *= f.A[1]
    predict(f, dt_s)
    if not f.low < f.x[0] < f.high:
        dx[0] = 0.0
    predict(g, dt_s)
    linearise(f, table, SOC, rc[0] * i)
    if f.Pxy[0] < 0 and not f.low < f.x[0] < f.high:
        # The gain has the wrong sign, and would hold the SOC against its bound for good.
        f.P[0, 1] = f.P[1, 0] = 0.0
        project(f)
    if is_lost(f, dt_s, v):
        acquire(f, table, SOC, rc, i, v)
        start(c, table, f.x[0], celsius)
        dx[0] = dx[1] = 0.0
    elif innovate(f, dt_s, v):
        doubt_v = model_error_v(s, rc[0] * i, slow_v)
        discount(f, doubt_v)
        _correct(s, f, s.soc_tracking, dt_s, s.beta_v)
        _correct_capacity(s, table, dt_s, v, by_soh_v * size, doubt_v)
        feed(c, table, f.x[0], dt_s, i, v, celsius)
    soh = g.x[0]
    capacity_ah, std_ah = s.capacity_ah * soh, s.capacity_ah * sqrt(g.P[0, 0])
    return f.x[0], sqrt(f.P[0, 0]), nan, capacity_ah, rc[0], f.y + slow_v, soh, nan, std_ah


class DualStAhif(PublishedMethod):
    kernel = staticmethod(_step)
    FORMAT = 2
    LAYOUT = layout(
        "capacity_ah beta_v bounded compensation model_ah slow_tail model_error",
        identifier=IDENTIFIER,
        soc=FILTER,
        soc_tracking=TRACKING,
        capacity=FILTER,
        capacity_tracking=TRACKING,
        dx_dcapacity=2,
        tail_a=TAILS,
    )
    DEFAULTS: ClassVar[Settings] = {
        **FILTER_DEFAULTS,
        **VARIABLE_FORGETTING,
        **CAPACITY_DEFAULTS,
        "soc_drift": 0.001,
        "polarisation_drift_v": 0.6,
        "capacity_std": 0.08,
        "model_error": 1.0,
        "adaptive": True,
        "noise_forgetting": 0.99,
        "h_infinity": True,
        "beta_v": 0.06,
        "compensation": True,
        "strong_tracking": True,
        "softening": 15.0,
    }

    def set_up(self, s: Record) -> None:
        g, settings = s.capacity, self.settings
        self.set_up_filter(g, 1.0, settings["capacity_std"], settings["capacity_drift"])
        g.low, g.high = 0.5, 1.5
        for tracking in (s.soc_tracking, s.capacity_tracking):
            configure(tracking, {**settings, "usual_V": settings["voltage_std_v"] ** 2})
        s.capacity_tracking.softening *= _CAPACITY_SOFTENING
        s.bounded = settings["h_infinity"]

    def carry(self, health: Health) -> None:
        s = record(self.memory)
        share = health.get("capacity_ah", s.capacity_ah) / s.capacity_ah
        s.capacity.x[0] = min(max(share, s.capacity.low), s.capacity.high)


class Ahif(DualStAhif):
    DEFAULTS: ClassVar[Settings] = {**DualStAhif.DEFAULTS, "strong_tracking": False}
