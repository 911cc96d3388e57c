"""From a name to an estimator."""

import math
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from estimators.base import KernelEstimator
from estimators.errors import EstimatorError, unknown
from estimators.estimate import Estimator
from estimators.methods.published import PUBLISHED
from estimators.model import CellModel
from estimators.user import UserEstimator, load_class

ENTRY_POINT_GROUP = "cellrig.estimators"

_BUILT_IN = {
    "default": "estimators.methods.default:Default",
    "ah": "estimators.methods.ah:AmpereHours",
    **PUBLISHED,
}
ESTIMATOR_NAMES = tuple(_BUILT_IN)


def create_estimator(
    name: str, model: CellModel, soc0: float, capacity_ah: float, **settings: Any
) -> Estimator:
    """Start an estimator from a guess of the SOC and the capacity.

    `name` is one of `ESTIMATOR_NAMES`, `file.py:Class`, or an installed entry point.
    """
    if not 0 <= soc0 <= 1:
        raise EstimatorError(f"the starting SOC is {soc0}; give a fraction from 0 to 1")
    if not 0 < capacity_ah < math.inf:
        raise EstimatorError(f"the starting capacity is {capacity_ah} Ah; it must be above zero")
    start = (model, float(soc0), float(capacity_ah))
    if name not in _BUILT_IN:
        return UserEstimator(name, load_class(name, locate(name)), start, settings)
    try:
        return built_in_class(name)(*start, **settings)
    except EstimatorError as error:
        raise EstimatorError(f"estimator {name}: {error}") from None


def built_in_class(name: str) -> type[KernelEstimator]:
    found: type[KernelEstimator] = resolve_name(_BUILT_IN[name])
    return found


def locate(name: str) -> str:
    """Where a user's class is: `file.py:Class` or `module:Class`."""
    if name.rpartition(":")[0].endswith(".py"):
        return name
    if name.endswith(".py"):
        raise EstimatorError(f"estimator {name}: name the class too, as in {name}:MyEstimator")
    installed = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        raise unknown("estimator", name, [*ESTIMATOR_NAMES, *installed])
    return installed[name]
