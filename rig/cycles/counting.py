"""The charge and energy that went in and came out, sample by sample."""

import numpy as np
from numpy.typing import ArrayLike

from db.rows import Array, Columns

AMOUNTS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
"""The order of the four amounts, wherever they are rows of an array. All are positive."""

_JUMP = 0.25
_UNCHANGED = 0.05


def amounts_moved(samples: Columns, gaps: ArrayLike = ()) -> Array:
    """Four rows: what each sample adds to the one before it.

    They come from the cycler's counters, failing those from its net counter, and failing that
    from the current. `gaps` are the rows that follow a silence.
    """
    time_s, current_a = samples["time_s"], np.nan_to_num(samples["current_a"])
    change_a = np.abs(current_a - _previous(current_a))
    size_a = np.maximum(np.abs(current_a), np.abs(_previous(current_a)))
    # A set point changes right after a reading, so across a jump only the later reading counts.
    smooth = change_a <= _JUMP * size_a
    if "step" in samples:
        smooth &= ~(np.abs(samples["step"] - _previous(samples["step"])) > 0)

    def means(values: Array) -> Array:
        return np.where(smooth, (values + _previous(values)) / 2, values)

    moved = np.empty((len(AMOUNTS), len(time_s)))
    if "charge_ah" in samples:
        moved[:2] = [np.diff(samples[name], prepend=0) for name in AMOUNTS[:2]]
    else:
        net_ah = means(current_a) * (time_s - _previous(time_s)) / 3600
        silent = np.asarray(gaps, np.intp)
        net_ah[silent[change_a[silent] > _UNCHANGED * size_a[silent]]] = 0
        if "net_ah" in samples:
            counted_ah = samples["net_ah"] - _previous(samples["net_ah"])
            net_ah = np.where(np.isnan(counted_ah), net_ah, counted_ah)
        moved[:2] = np.maximum(net_ah, 0), np.maximum(-net_ah, 0)
    if "charge_wh" in samples:
        moved[2:] = [np.diff(samples[name], prepend=0) for name in AMOUNTS[2:]]
    else:
        moved[2:] = moved[:2] * np.abs(means(_bridged(samples["voltage_v"])))
    return moved


def _previous(values: Array) -> Array:
    return np.concatenate([values[:1], values[:-1]])


def _bridged(values: Array) -> Array:
    """Missing values take those of their neighbours."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
