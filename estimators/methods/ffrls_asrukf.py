"""FFRLS-ASRUKF and its baselines: SOC and SOE."""

from math import isnan, nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import SOC, SOE
from estimators.estimate import Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, linearise, usable
from estimators.filters.kalman import FILTER, correct, predict
from estimators.filters.noise import innovate, sage_husa
from estimators.filters.sigma_points import UNSCENTED, factorise, unscented
from estimators.filters.square_root import correct_root, predict_root
from estimators.identifiers.circuits import Elements
from estimators.identifiers.named import FFRLS
from estimators.identifiers.online import IDENTIFIER, elements, feed, start
from estimators.jit import jit
from estimators.lookup import circuit
from estimators.methods.composed import FILTER_DEFAULTS, SAGE_HUSA, PublishedMethod
from estimators.parts import Record, configure, layout, part
from estimators.settings import Settings
from estimators.trace import Array


@part
def _follow(
    s: Record, f: Record, table: Array, given: int, rc: Elements, dt_s: float, i: float, v: float
) -> bool:
    """Eqs. 7-11 for one level. True if it had to be found afresh."""
    if s.square_root:
        predict_root(f, dt_s)
    else:
        predict(f, dt_s)
        factorise(f)
    if s.sigma_points:
        unscented(f, s.unscented, table, given, rc[0] * i)
    else:
        linearise(f, table, given, rc[0] * i)
    if is_lost(f, dt_s, v):
        acquire(f, table, given, rc, i, v)
        return True
    if innovate(f, dt_s, v):
        if s.square_root:
            correct_root(f)
        else:
            correct(f)
        sage_husa(f, dt_s)
    return False


@jit
def _step(state: State, table: Array, dt_s: float, i: float, v: float, celsius: float) -> Values:
    """FFRLS identifies two RC pairs; two adaptive square-root UKFs follow SOC and SOE.

    From Zhu, Wang, Fan, Zhou, Zhou and Fernandez, Ionics 29 (2023) 5295. The circuit comes from
    the held-current equation, in place of eqs. 2-5. SOE in eq. 1 is divided by the energy. The
    noise means of eq. 11 are off unless asked for, because they can swallow an error of SOC.
    """
    s = state[0]
    c, f, g = s.identifier, s.soc, s.soe
    dt_s, i, v = usable(dt_s, i, v)
    rc = elements(c) if f.started else circuit(table, f.x[0], celsius)
    drive(f, rc, dt_s, i, i / s.capacity_ah)
    was_lost = _follow(s, f, table, SOC, rc, dt_s, i, v)
    drive(g, rc, dt_s, i, i * (f.y if isnan(v) else v) / s.energy_wh)
    _follow(s, g, table, SOE, rc, dt_s, i, v)
    if was_lost:
        start(c, table, f.x[0], celsius)
    elif not isnan(v):
        feed(c, table, f.x[0], dt_s, i, v, celsius)
    soc_std = f.S[0, 0] if s.square_root else sqrt(f.P[0, 0])
    return f.x[0], soc_std, g.x[0], nan, rc[0], f.y, nan, nan, nan


class FfrlsAsrukf(PublishedMethod):
    kernel = staticmethod(_step)
    LAYOUT = layout(
        "capacity_ah energy_wh square_root sigma_points",
        identifier=IDENTIFIER,
        unscented=UNSCENTED,
        soc=FILTER,
        soe=FILTER,
    )
    RC_PAIRS, FORMAT = 2, 2
    DEFAULTS: ClassVar[Settings] = {
        **FILTER_DEFAULTS,
        **SAGE_HUSA,
        **FFRLS,
        "noise_forgetting": 1.0,
        "square_root": True,
        "alpha": 1.0,
        "beta": 2.0,
        "kappa": 0.0,
        "sigma_points": True,
    }

    def set_up(self, s: Record) -> None:
        s.energy_wh = self.model.energy_wh * s.capacity_ah / self.model.capacity_ah
        self.set_up_level(s.soe, self.model.soe(s.soc.x[0]))
        configure(s.unscented, self.settings)
        s.square_root *= s.sigma_points  # the extended filter works on P itself


class Srukf(FfrlsAsrukf):
    DEFAULTS: ClassVar[Settings] = {**FfrlsAsrukf.DEFAULTS, "adaptive": False}


class Ukf(FfrlsAsrukf):
    DEFAULTS: ClassVar[Settings] = {**Srukf.DEFAULTS, "square_root": False}
