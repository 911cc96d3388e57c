"""The extended Kalman filter on the fitted model, with no identifier."""

from math import nan, sqrt
from typing import ClassVar

from estimators.base import State
from estimators.columns import SOC
from estimators.estimate import Values
from estimators.filters.acquisition import acquire, is_lost
from estimators.filters.circuit import drive, linearise, usable
from estimators.filters.kalman import FILTER, correct, predict
from estimators.filters.noise import innovate, sage_husa
from estimators.jit import jit
from estimators.lookup import circuit
from estimators.methods.composed import FILTER_DEFAULTS, SAGE_HUSA, PublishedMethod
from estimators.parts import layout
from estimators.settings import Settings
from estimators.trace import Array


@jit
def _step(state: State, table: Array, dt_s: float, i: float, v: float, celsius: float) -> Values:
    """Two RC pairs, read from the model at the estimated SOC and the measured temperature."""
    s, f = state[0], state[0].soc
    dt_s, i, v = usable(dt_s, i, v)
    rc = circuit(table, f.x[0], celsius)
    drive(f, rc, dt_s, i, i / s.capacity_ah)
    predict(f, dt_s)
    linearise(f, table, SOC, rc[0] * i)
    if is_lost(f, dt_s, v):
        acquire(f, table, SOC, rc, i, v)
    elif innovate(f, dt_s, v):
        correct(f)
        sage_husa(f, dt_s)
    return f.x[0], sqrt(f.P[0, 0]), nan, nan, nan, f.y, nan, nan, nan


class Aekf(PublishedMethod):
    kernel = staticmethod(_step)
    LAYOUT = layout("capacity_ah", soc=FILTER)
    RC_PAIRS = 2
    DEFAULTS: ClassVar[Settings] = {**FILTER_DEFAULTS, **SAGE_HUSA}

    def parameters(self) -> None:
        return None


class Ekf(Aekf):
    DEFAULTS: ClassVar[Settings] = {**Aekf.DEFAULTS, "adaptive": False}
