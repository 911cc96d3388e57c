"""A cycle's voltage against its charge, and dQ/dV."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from db.rows import Array, Columns
from rig.cycles.steps import Step, amounts_by_sample, owners

SMOOTHING_V = 0.01
"""The full width at half maximum of the Gaussian that smooths dQ/dV."""
_GRID_V = 0.001
_MOST_GRID_POINTS = 100_000
_POINTS = 500
_HELD_WITHIN_V = 0.005
_TAPERED = 0.9
_ONE_WAY = 0.02


class Curve(NamedTuple):
    """One half of a cycle. dQ/dV is in Ah/V, and negative for a discharge."""

    direction: int
    capacity_ah: Array
    voltage_v: Array
    grid_v: Array
    dq_dv: Array


def cycle_curves(steps: Sequence[Step], cycle: int, samples: Columns) -> list[Curve]:
    """The charge and the discharge. `samples` must take in the whole cycle."""
    owner, moved = owners(steps, samples), amounts_by_sample(steps, samples)
    voltage_v, current_a = samples["voltage_v"], samples["current_a"]
    curves = []
    for direction in (1, -1):
        step_ah = direction * (moved[0] - moved[1])
        parts = [
            (step, np.arange(*np.searchsorted(owner, [n, n + 1])))
            for n, step in enumerate(steps)
            if step.cycle == cycle and step.direction == direction
        ]
        parts = [(step, rows[np.isfinite(voltage_v[rows])]) for step, rows in parts]
        parts = [(step, rows) for step, rows in parts if len(rows)]
        if not parts:
            continue
        rows = np.concatenate([rows for _, rows in parts])
        shown = spread_rows(voltage_v[rows])
        swept = np.concatenate([_swept(step, rows, voltage_v, current_a) for step, rows in parts])
        slope = _dq_dv(direction, voltage_v[swept], step_ah[swept])
        curves.append(
            Curve(direction, np.cumsum(step_ah[rows])[shown], voltage_v[rows][shown], *slope)
        )
    return curves


def spread_rows(voltage_v: Array) -> np.ndarray:
    """Rows evenly spread, and more where the voltage is moving fast."""
    way = np.cumsum(np.abs(np.diff(voltage_v, prepend=voltage_v[0])))
    steep = np.searchsorted(way, np.linspace(0, way[-1], _POINTS // 2))
    return np.union1d(np.linspace(0, len(voltage_v) - 1, _POINTS // 2).astype(int), steep)


def _swept(step: Step, rows: np.ndarray, voltage_v: Array, current_a: Array) -> np.ndarray:
    """A step's rows without the hold that it ends in; none of a drive cycle."""
    if step.amounts[:2].min() > _ONE_WAY * step.amounts[:2].max():
        return rows[:0]
    arrived = int((np.abs(voltage_v[rows] - voltage_v[rows[-1]]) <= _HELD_WITHIN_V).argmax())
    is_held = abs(current_a[rows[-1]]) < _TAPERED * abs(current_a[rows[arrived]])
    return rows[:arrived] if is_held else rows


def _dq_dv(direction: int, voltage_v: Array, step_ah: Array) -> tuple[Array, Array]:
    """Charge is added up in order of voltage, so noise that turns the voltage back does no harm."""
    span_v = np.ptp(voltage_v) if len(voltage_v) else 0
    if not 2 * SMOOTHING_V < span_v < _GRID_V * _MOST_GRID_POINTS:
        return np.empty(0), np.empty(0)
    order = np.argsort(direction * voltage_v, kind="stable")
    onward_v = direction * voltage_v[order]
    edges_v = np.arange(onward_v[0], onward_v[-1], _GRID_V)
    raw = np.diff(np.interp(edges_v, onward_v, np.cumsum(step_ah[order]))) / _GRID_V
    sigma = SMOOTHING_V / _GRID_V / np.sqrt(8 * np.log(2))
    reach = int(4 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    smooth = np.convolve(np.pad(raw, reach, "symmetric"), kernel / kernel.sum(), "valid")
    every = max(1, len(raw) // _POINTS)
    return direction * (edges_v[:-1] + _GRID_V / 2)[::every], direction * smooth[::every]
