"""The model's voltage for many rows at once, and how it moves with each entry of the tables."""

from collections.abc import Iterator

import numpy as np

from estimators.columns import FAST, SLOW
from estimators.fitting.blocks import Blocks
from estimators.fitting.prior import FIELDS, SCALARS, Knots, Tables
from estimators.grids import Indices, interpolate_log, segments
from estimators.trace import Array

_BENT = (slice(2, 2 + FAST), slice(2 + FAST, None))


class Prediction:
    """The equation in `estimators.model`, on tables that are still being fitted."""

    def __init__(self, knots: Knots, tables: Tables, blocks: Blocks) -> None:
        self._knots, self._tables = knots, tables
        scalars = interpolate_log(knots.temperature_c, np.exp(tables.scalars), blocks.temperature_c)
        self._depths = scalars[:, :SLOW] * blocks.inputs[:, -SLOW:]
        self.surface_soc = blocks.soc + self._depths.sum(axis=1)
        self._layer, self._warm = segments(knots.temperature_c, blocks.temperature_c)
        self._fine, self._fine_along = segments(knots.fine, self.surface_soc)
        self._coarse, along = segments(knots.coarse, self.surface_soc)
        self._along = along.clip(0, 1)

        low = self._fields_at(self._coarse)
        self._rises = self._fields_at(self._coarse + 1) - low
        fields = low + self._along[:, None] * self._rises
        self._terms_v = np.exp(fields[:, 1:]) * blocks.inputs
        bends_v = zip(_BENT, scalars[:, SLOW:].T, strict=True)
        self._bends_v = np.column_stack([_bend(self._terms_v[:, lags], v) for lags, v in bends_v])

        rise_v = np.diff(tables.ocv_v)[self._fine]
        self.ocv_slope_v: Array = rise_v / np.diff(knots.fine)[self._fine]
        self.overpotential_v: Array = self._terms_v.sum(axis=1) + self._bends_v.sum(axis=1)
        ocv_v = tables.ocv_v[self._fine] + self._fine_along * rise_v + fields[:, 0]
        self.voltage_v: Array = ocv_v + self.overpotential_v

    def jacobians(self) -> Iterator[tuple[Indices, Indices, Array]]:
        """Rows that share a cell of the tables, the entries they touch, and the derivatives.

        Entries count through the OCV, the fields and the scalars. Each row touches only a few,
        so small dense products replace one that would not fit in memory.
        """
        cell = self._layer * len(self._knots.fine) + self._fine
        order = np.argsort(cell, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
            yield rows, self._entries(rows[0]), self._derivatives(rows)

    def _fields_at(self, knot: Indices) -> Array:
        cold = self._tables.fields[self._layer, knot]
        warm = self._tables.fields[self._layer + 1, knot]
        fields: Array = cold + self._warm[:, None] * (warm - cold)
        return fields

    def _entries(self, row: int) -> Indices:
        ocv_v, fields, _ = self._tables
        layer = self._layer[row]
        cold = len(ocv_v) + layer * fields[0].size + self._coarse[row] * FIELDS
        pair = cold + np.arange(2 * FIELDS)
        scalars = len(ocv_v) + fields.size + layer * SCALARS + np.arange(2 * SCALARS)
        return np.concatenate(
            [self._fine[row] + np.arange(2), pair, pair + fields[0].size, scalars]
        )

    def _derivatives(self, rows: Indices) -> Array:
        along, warm, fine = self._along[rows], self._warm[rows], self._fine_along[rows]
        by_field = np.column_stack([np.ones(len(rows)), self._terms_v[rows]])
        width = np.diff(self._knots.coarse)[self._coarse[rows[0]]]
        field_slope_v = (by_field * self._rises[rows]).sum(axis=1) / width
        slope_v = self.ocv_slope_v[rows] + field_slope_v * ((along > 0) & (along < 1))
        by_scalar = np.column_stack([self._depths[rows] * slope_v[:, None], self._bends_v[rows]])
        by_corner = _shared(_shared(by_field, along), warm)
        return np.column_stack([1 - fine, fine, by_corner, _shared(by_scalar, warm)])


def _shared(derivatives: Array, along: Array) -> Array:
    """Split derivatives between the two knots of a linear interpolation."""
    return np.hstack([derivatives * (1 - along[:, None]), derivatives * along[:, None]])


def _bend(terms_v: Array, bend_v: Array) -> Array:
    """Turn each term into the derivative of bend · asinh(sum / bend) by its logarithm.

    Returns the derivative by that of the bend. Together they add up to the value itself.
    """
    drive = terms_v.sum(axis=1) / bend_v
    terms_v /= np.hypot(1, drive)[:, None]
    rest_v: Array = bend_v * (np.arcsinh(drive) - drive / np.hypot(1, drive))
    return rest_v
