"""Interpolation between knots, for whole arrays."""

import numpy as np
from numpy.typing import NDArray

from estimators.trace import Array

Indices = NDArray[np.intp]


def segments(knots: Array, values: float | Array) -> tuple[Indices, Array]:
    """Each value's segment and how far along it lies: outside 0 to 1 beyond the ends."""
    index = np.clip(np.searchsorted(knots, values, side="right") - 1, 0, len(knots) - 2)
    return index, (values - knots[index]) / (knots[index + 1] - knots[index])


def interpolate(knots: Array, table: Array, values: float | Array) -> Array:
    """Linear along the table's first axis, and level beyond its ends."""
    index, along = segments(knots, values)
    along = np.clip(along, 0, 1).reshape(np.shape(values) + (1,) * (table.ndim - 1))
    result: Array = table[index] * (1 - along) + table[index + 1] * along
    return result


def interpolate_log(knots: Array, table: Array, values: float | Array) -> Array:
    """The same in the logarithm, as suits a rate that follows Arrhenius's law."""
    return np.exp(interpolate(knots, np.log(table), values))
