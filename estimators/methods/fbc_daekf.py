"""FBC-DAEKF and its baselines: SOC, R0 and resistance SOH."""

from math import nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import SOC
from estimators.estimate import Health, Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, linearise, usable
from estimators.filters.kalman import FILTER, correct, predict, project
from estimators.filters.noise import innovate, sage_husa
from estimators.identifiers.named import FBC, RLS
from estimators.identifiers.online import IDENTIFIER, elements, feed, start
from estimators.jit import jit
from estimators.lookup import circuit
from estimators.methods.composed import FILTER_DEFAULTS, SAGE_HUSA, PublishedMethod
from estimators.parts import Record, layout, part, record
from estimators.settings import Settings
from estimators.trace import Array


@part
def _correct_r0(g: Record, f: Record, dt_s: float, new_ohmic_v: float, v: float) -> None:
    """Eqs. 25-26 and 31, on the SOC filter's voltage error."""
    g.y, g.H[0] = f.y, new_ohmic_v
    project(g)
    innovate(g, dt_s, v)
    correct(g)
    sage_husa(g, dt_s)


@jit
def _step(state: State, table: Array, dt_s: float, i: float, v: float, celsius: float) -> Values:
    """FBC identifies one RC pair; one adaptive EKF follows SOC and a second one R0.

    From the paper that introduces FBC-DAEKF, eqs. 15 and 22-31. Eq. 9 is given its sampling
    period, eqs. 23 and 25 take R0 where they print Rp, and the gains are given their inverse.
    The second filter's state is R0 over the model's R0 at the same SOC and temperature, so SOH is
    two less that state.
    """
    s = state[0]
    c, f, g = s.identifier, s.soc, s.r0
    dt_s, i, v = usable(dt_s, i, v)
    new = circuit(table, f.x[0], celsius)
    rc = elements(c) if f.started else new
    drive(f, rc, dt_s, i, i / s.capacity_ah)
    predict(f, dt_s)
    predict(g, dt_s)
    linearise(f, table, SOC, i * (g.x[0] * new[0] if s.dual else rc[0]))
    if is_lost(f, dt_s, v):
        acquire(f, table, SOC, new, i, v)
        start(c, table, f.x[0], celsius)
    elif innovate(f, dt_s, v):
        correct(f)
        sage_husa(f, dt_s)
        if s.dual:
            _correct_r0(g, f, dt_s, new[0] * i, v)
        feed(c, table, f.x[0], dt_s, i, v, celsius)
    r0_ohm, soh = (g.x[0] * new[0], 2 - g.x[0]) if s.dual else (rc[0], nan)
    return f.x[0], sqrt(f.P[0, 0]), nan, nan, r0_ohm, f.y, nan, soh, nan


class FbcDaekf(PublishedMethod):
    kernel = staticmethod(_step)
    LAYOUT = layout("capacity_ah dual", identifier=IDENTIFIER, soc=FILTER, r0=FILTER)
    DEFAULTS: ClassVar[Settings] = {
        **FILTER_DEFAULTS,
        **SAGE_HUSA,
        **FBC,
        "dual": True,
        "r0_std": 0.3,
        "r0_drift": 0.05,
    }

    def set_up(self, s: Record) -> None:
        self.set_up_filter(s.r0, 1.0, self.settings["r0_std"], self.settings["r0_drift"])
        s.r0.low, s.r0.high = 0.1, 10.0

    def carry(self, health: Health) -> None:
        g = record(self.memory).r0
        g.x[0] = min(max(2 - health.get("soh_resistance", 1.0), g.low), g.high)


class FbcDekf(FbcDaekf):
    DEFAULTS: ClassVar[Settings] = {**FbcDaekf.DEFAULTS, "adaptive": False}


class RlsEkf(FbcDaekf):
    DEFAULTS: ClassVar[Settings] = {**FbcDekf.DEFAULTS, **RLS, "dual": False}
