"""How far an estimate is from the truth."""

from math import nan
from typing import NamedTuple

import numpy as np

from estimators.trace import Array

CONVERGED_WITHIN = 0.02
CONVERGED_FOR_S = 300.0
# A relative error has no meaning as the truth nears zero.
MAPE_ABOVE = 0.05


class Errors(NamedTuple):
    """In the unit of the quantity, but for `mape`, a fraction. NaN where there is no figure."""

    mae: float
    rmse: float
    mape: float
    largest: float
    convergence_s: float


NO_ERRORS = Errors(nan, nan, nan, nan, nan)


def largest_jump(estimate: Array) -> float:
    """The largest change from one estimate to the next."""
    changes = np.abs(np.diff(estimate[np.isfinite(estimate)]))
    return float(changes.max()) if len(changes) else nan


def errors(
    estimate: Array,
    truth: Array,
    time_s: Array,
    band: float = CONVERGED_WITHIN,
    hold_s: float = CONVERGED_FOR_S,
) -> Errors:
    """Score every sample that has both an estimate and a truth, the first ones too.

    MAPE leaves out samples whose truth is under 5 % of its largest. The estimate has converged
    when it enters `band` to stay there for `hold_s`, or to the end.
    """
    known = np.isfinite(estimate) & np.isfinite(truth)
    if not known.any():
        return NO_ERRORS
    error, size = np.abs(estimate[known] - truth[known]), np.abs(truth[known])
    sizeable = size > MAPE_ABOVE * size.max()
    return Errors(
        mae=float(error.mean()),
        rmse=float(np.sqrt(np.mean(error**2))),
        mape=float(np.mean(error[sizeable] / size[sizeable])) if sizeable.any() else nan,
        largest=float(error.max()),
        convergence_s=_convergence_s(error, time_s[known], band, hold_s),
    )


def _convergence_s(error: Array, time_s: Array, band: float, hold_s: float) -> float:
    edges = np.flatnonzero(np.diff(error <= band, prepend=False, append=False))
    entered, left = edges[::2], edges[1::2]
    stayed = (time_s[left - 1] - time_s[entered] >= hold_s) | (left == len(error))
    return float(time_s[entered[stayed][0]] - time_s[0]) if stayed.any() else nan
