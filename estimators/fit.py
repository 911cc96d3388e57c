"""Fit a cell model to logs."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from estimators.jit import jit
from estimators.model import TAU_S, CellModel
from estimators.trace import Array, Trace


@jit
def _lag(dt: Array, current: Array, tau: float) -> Array:
    out, x = np.empty(len(dt)), 0.0
    for n in range(len(dt)):
        x += (current[n] - x) * (1 - np.exp(-dt[n] / tau))
        out[n] = x
    return out


def _hats(x: Array, knots: Array) -> Array:
    return np.stack([np.interp(x, knots, row) for row in np.eye(len(knots))], 1)


def fit_model(traces: Sequence[Trace], capacity_ah: float) -> CellModel:
    knots = np.r_[0:0.2:0.025, 0.2:0.94:0.05, 0.95, 0.975, 0.99, 1]
    coarse = np.array([0, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1])
    rows, volts = [], []
    for t in traces:
        q = t.charge_ah()
        keep = np.arange(q.argmax(), len(q), 17)
        soc = (1 + (q - q.max()) / capacity_ah)[keep]
        g = np.exp(-0.035 * (np.nan_to_num(t.temperature_c[keep], nan=25) - 25))
        xs = [t.current_a] + [_lag(t.dt_s, t.current_a, tau) for tau in TAU_S]
        parts = [_hats(soc, coarse) * (g * x[keep])[:, None] for x in xs]
        rows.append(np.hstack([np.cumsum(_hats(soc, knots)[:, ::-1], 1)[:, ::-1], *parts]))
        volts.append(t.voltage_v[keep])
    a, v = np.vstack(rows), np.concatenate(volts)
    u = np.linalg.cholesky(a.T @ a + 1e-3 * np.eye(a.shape[1])).T
    x = lsq_linear(u, np.linalg.solve(u.T, a.T @ v), (1e-4 / capacity_ah, np.inf), "bvls").x
    r = _hats(knots, coarse) @ x[len(knots) :].reshape(5, -1).T
    grid = np.arange(-20.0, 61, 5)
    r = np.exp(-0.035 * (grid - 25))[:, None, None] * r
    rmse = float(np.std(a @ x - v))
    return CellModel(capacity_ah, knots, grid, np.cumsum(x[: len(knots)]), r, rmse)
