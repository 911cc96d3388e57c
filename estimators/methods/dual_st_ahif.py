"""Dual ST-AHIF and its baseline: SOC, OCV and capacity."""

from math import nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import SOC
from estimators.estimate import Health, Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, linearise, usable
from estimators.filters.h_infinity import correct_h_infinity
from estimators.filters.kalman import FILTER, predict, project
from estimators.filters.noise import innovate, match_covariance
from estimators.filters.strong_tracking import TRACKING, fade
from estimators.identifiers.named import VARIABLE_FORGETTING
from estimators.identifiers.online import IDENTIFIER, elements, feed, start
from estimators.jit import jit
from estimators.lookup import circuit
from estimators.methods.composed import CAPACITY_DEFAULTS, FILTER_DEFAULTS, PublishedMethod
from estimators.parts import Record, configure, layout, part, record
from estimators.settings import Settings
from estimators.trace import Array


@part
def _correct(s: Record, f: Record, tracking: Record, dt_s: float) -> None:
    fade(f, tracking, dt_s)
    correct_h_infinity(f, s.beta_v)
    match_covariance(f, dt_s)


@part
def _correct_capacity(s: Record, dt_s: float, v: float) -> None:
    """Eqs. 33-34, on the SOC filter's voltage error."""
    f, g, dx = s.soc, s.capacity, s.dx_dcapacity
    H = f.H[0] * dx[0] + dx[1]
    g.y, g.H[0] = f.y, H
    project(g)
    innovate(g, dt_s, v)
    _correct(s, g, s.capacity_tracking, dt_s)
    dx[0] -= f.K[0] * H
    dx[1] -= f.K[1] * H


@jit
def _step(
    state: State, settings: Array, table: Array, dt_s: float, i: float, v: float, celsius: float
) -> Values:
    """Incremental RLS with variable forgetting identifies one RC pair and observes the OCV; two
    strong-tracking adaptive H-infinity filters follow [SOC, Vp] and the capacity.

    From Liu and Dang. Eqs. 3, 9-12 and 31 are given their sampling period. In Table 1 the
    innovation uses H and the covariance has no "+ R"; eq. 22 subtracts. The derivative of eq. 34
    allows for the SOC filter's corrections. The compensation of eqs. 35-36 is zero, because a
    model holds the OCV at one state of health.
    """
    s = state[0]
    c, f, g, dx = s.identifier, s.soc, s.capacity, s.dx_dcapacity
    dt_s, i, v = usable(dt_s, i, v)
    rc = elements(c) if f.started else circuit(table, f.x[0], celsius)
    drive(f, rc, dt_s, i, i / (s.capacity_ah * g.x[0]))
    dx[0] -= f.Bu[0] / g.x[0]
    dx[1] *= f.A[1]
    predict(f, dt_s)
    predict(g, dt_s)
    linearise(f, table, SOC, rc[0] * i)
    if is_lost(f, dt_s, v):
        acquire(f, table, SOC, rc, i, v)
        start(c, table, f.x[0], celsius)
        dx[0] = dx[1] = 0.0
    elif innovate(f, dt_s, v):
        _correct(s, f, s.soc_tracking, dt_s)
        _correct_capacity(s, dt_s, v)
        feed(c, table, f.x[0], dt_s, i, v, celsius)
    soh = g.x[0]
    capacity_ah, std_ah = s.capacity_ah * soh, s.capacity_ah * sqrt(g.P[0, 0])
    return f.x[0], sqrt(f.P[0, 0]), nan, capacity_ah, rc[0], f.y, soh, nan, std_ah


class DualStAhif(PublishedMethod):
    kernel = staticmethod(_step)
    LAYOUT = layout(
        "capacity_ah beta_v",
        identifier=IDENTIFIER,
        soc=FILTER,
        soc_tracking=TRACKING,
        capacity=FILTER,
        capacity_tracking=TRACKING,
        dx_dcapacity=2,
    )
    DEFAULTS: ClassVar[Settings] = {
        **FILTER_DEFAULTS,
        **CAPACITY_DEFAULTS,
        **VARIABLE_FORGETTING,
        # The incremental form misses the slow polarisation, so its error lasts as long as a load.
        "correlation_s": 600.0,
        "adaptive": True,
        "noise_forgetting": 0.99,
        "beta_v": 0.5,
        "strong_tracking": True,
        "softening": 9.0,
    }

    def set_up(self, s: Record) -> None:
        g, settings = s.capacity, self.settings
        self.set_up_filter(g, 1.0, settings["capacity_std"], settings["capacity_drift"])
        g.low, g.high = 0.5, 1.5
        configure(s.soc_tracking, settings)
        configure(s.capacity_tracking, settings)

    def carry(self, health: Health) -> None:
        s = record(self.memory)
        share = health.get("capacity_ah", s.capacity_ah) / s.capacity_ah
        s.capacity.x[0] = min(max(share, s.capacity.low), s.capacity.high)


class Ahif(DualStAhif):
    DEFAULTS: ClassVar[Settings] = {**DualStAhif.DEFAULTS, "strong_tracking": False}
