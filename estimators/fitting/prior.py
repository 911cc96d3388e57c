"""What the fit expects before it has seen the voltages: a typical cell, and smooth tables.

The unknowns are departures from that cell, mostly in the logarithm, which keeps resistances
positive and the OCV rising. They have a Gaussian-process prior, so that a part of a table
which no log reaches follows its neighbours, and the fit knows how little it knows there.
"""

from typing import NamedTuple

import numpy as np

from estimators import generic
from estimators.columns import LAGS, SLOW
from estimators.fitting.blocks import Blocks
from estimators.trace import Array

# Fields over [temperature, coarse SOC]: a shift of the OCV, then the logarithms of the
# hysteresis, R0 and each lag's resistance. Over temperature alone: those of each slow lag's
# diffusion and of the two bends.
FIELDS, SCALARS = 3 + LAGS, SLOW + 2

_TOP_KNOTS = (0.97, 0.98, 0.985, 0.99, 0.994, 0.997, 1.0)
_COARSE_KNOTS = (0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.26, 0.32, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1)
_MOST_LAYERS = 8
_JITTER = 1e-4
# The typical cell's resistance counts for as much as one step of this size.
_ASSUMED_STEP_C = 0.3


class Knots(NamedTuple):
    """The OCV has the fine SOC knots; the other tables have the coarse ones, which are a subset."""

    temperature_c: Array
    fine: Array
    coarse: Array


class Tables(NamedTuple):
    ocv_v: Array
    fields: Array
    scalars: Array


class Prior:
    """The vector of unknowns: log-slopes of the OCV, its top, the fields and the scalars."""

    def __init__(self, blocks: Blocks) -> None:
        from scipy.linalg import block_diag

        self.knots = _knots(blocks)
        self._typical = _typical(blocks, self.knots)
        spreads = _spreads(self.knots, float(np.median(blocks.temperature_c)))
        self.precision: Array = block_diag(*map(np.linalg.inv, spreads))

    def tables(self, unknowns: Array) -> Tables:
        ocv_v, fields, scalars = self._typical
        curve, field_shifts, scalar_shifts = np.split(unknowns, [len(ocv_v), -scalars.size])
        below_top_v = self.ocv_jacobian(unknowns)[:, :-1].sum(axis=1)
        return Tables(
            ocv_v[-1] + curve[-1] + below_top_v,
            fields + field_shifts.reshape(fields.shape),
            scalars + scalar_shifts.reshape(scalars.shape),
        )

    def ocv_jacobian(self, unknowns: Array) -> Array:
        """How the OCV at each knot moves with the first unknowns."""
        count = len(self.knots.fine)
        rises_v = np.diff(self._typical.ocv_v) * np.exp(unknowns[: count - 1])
        return np.column_stack([-np.triu(np.ones((count, count - 1))) * rises_v, np.ones(count)])


def _knots(blocks: Blocks) -> Knots:
    lowest = min(np.floor(blocks.soc.min() * 50) / 50 - 0.04, -0.02)
    fine = np.r_[np.arange(lowest, 0.1, 0.01), np.arange(0.1, 0.961, 0.02), _TOP_KNOTS]
    coarse = np.r_[lowest, np.arange(-0.04, lowest, -0.08), _COARSE_KNOTS]
    coldest, hottest = blocks.temperature_c.min(), blocks.temperature_c.max()
    step = 10 if hottest - coldest < 10 * (_MOST_LAYERS - 1) else 20
    layers = np.r_[-30, np.arange(coldest // step * step, hottest + step, step), 60]
    return Knots(np.unique(layers), np.unique(fine.round(4)), np.unique(coarse.round(4)))


def _typical(blocks: Blocks, knots: Knots) -> Tables:
    """The typical cell of the nearest chemistry, at the resistance that steps in current show."""
    steps_c, steps_v = blocks.steps_c, np.diff(blocks.voltage_v)
    shown = steps_c @ steps_v + _ASSUMED_STEP_C**2 * generic.SHORT_PULSE_V_PER_C
    pulse_v_per_c = max(float(shown / (steps_c @ steps_c + _ASSUMED_STEP_C**2)), 1e-3)
    stepped_at_c = np.average(blocks.temperature_c[1:], weights=steps_c**2 + 1e-9)
    factor = generic.slowing(knots.temperature_c, float(stepped_at_c))
    fields = np.zeros((len(factor), len(knots.coarse), FIELDS))
    fields[..., 1] = np.log(generic.HYSTERESIS_V)
    fields[..., 2:] = np.log(pulse_v_per_c * generic.typical_resistances(factor))[:, None]
    scalars = np.empty((len(factor), SCALARS))
    scalars[:, SLOW:] = generic.BEND_V
    scalars[:, :SLOW] = generic.DIFFUSION_PER_C * factor[:, None]
    high_v = np.quantile(blocks.voltage_v, 0.75)
    chemistry = "lto" if high_v < 2.8 else "lfp" if high_v < 3.5 else "nca"
    # A cell may hold more than its stated capacity: stretch the curve over the knots.
    stretched = 1 - (1 - knots.fine) / max(1.0, (1 - knots.fine[0]) / 1.05)
    return Tables(generic.typical_ocv(chemistry, stretched), fields, np.log(scalars))


def _spreads(knots: Knots, usual_c: float) -> tuple[Array, Array, Array, Array]:
    """The prior covariances of the log-slopes, the top voltage, the fields and the scalars."""
    middles = (knots.fine[1:] + knots.fine[:-1]) / 2
    # Distances are stretched at the knees, where a cell changes quickly.
    middles += 0.1 * np.exp((middles - 1) / 0.01)
    slopes = np.exp(-np.abs(middles[:, None] - middles) / 0.05)
    warmth = (knots.temperature_c - usual_c) / 20
    trend, bends = np.outer(warmth, warmth), matern(knots.temperature_c, 30.0)
    jitter = _JITTER * np.eye(len(warmth))
    diffusion = np.kron(1 + 0.09 * trend + 0.16 * bends + jitter, np.diag([1] * SLOW + [0, 0]))
    bend = np.kron(0.5 + 0.1 * bends + jitter, np.diag([0] * SLOW + [1, 3]))
    return slopes, np.eye(1), _field_spread(knots.coarse, trend, bends), diffusion + bend


def _field_spread(soc: Array, trend: Array, bends: Array) -> Array:
    place = soc - 0.45 * np.exp(-np.maximum(soc, -0.05) / 0.15) + 0.1 * np.exp((soc - 1) / 0.04)
    shape, level, always = matern(place, 0.3), np.ones((len(soc),) * 2), np.ones_like(trend)
    either = (level + shape) / 2
    jitter = _JITTER * np.eye(len(trend) * len(soc))
    # The OCV's shift is zero at the layer nearest the usual temperature.
    usual = [trend.diagonal().argmin()]
    pinned = bends - bends[:, usual] - bends[usual] + 1 + trend / 2
    shift = 0.045**2 * np.kron(pinned, either) + _JITTER * jitter
    own = np.kron(always, level + 0.5 * shape) + jitter
    own += 0.09 * (np.kron(trend, level) + np.kron(bends, either))
    # The lags' resistances tend to rise and fall together, and R0 a little with them.
    shared = np.kron(always, either / 2) + 0.09 * np.kron(trend, level)
    sharing = np.array([0, 0, 0.3] + [1] * LAGS)
    spread = np.kron(shift, np.diag([1] + [0] * (FIELDS - 1)))
    spread += np.kron(own, np.diag([0] + [1] * (FIELDS - 1)))
    spread += np.kron(shared, np.outer(sharing, sharing))
    return np.asarray(spread, dtype=np.float64)


def matern(places: Array, length: float) -> Array:
    """The Matérn 3/2 correlation between each pair of places."""
    distance = np.sqrt(3) * np.abs(places[:, None] - places) / length
    correlation: Array = (1 + distance) * np.exp(-distance)
    return correlation
