"""What an estimator has learnt of a cell's health, carried from one run to the next."""

import json
import math
from collections.abc import Sequence
from copy import copy
from functools import lru_cache

from estimators import Estimate
from estimators.base import KernelEstimator
from estimators.estimate import HEALTH_FIELDS, Health
from rig.estimation.names import build
from rig.estimation.worker import Recipe


def health_of(estimate: Sequence[float]) -> dict[str, float]:
    """The fields that outlast a run, where the estimator gives them."""
    given = dict(zip(Estimate._fields, estimate, strict=False))
    health = {key: given[key] for key in HEALTH_FIELDS if math.isfinite(given.get(key, math.nan))}
    return health if health.get("capacity_ah", 1.0) > 0 else {}


def build_with_health(recipe: Recipe, health: Health) -> KernelEstimator:
    """One of ours. Its SOH stays relative to the recipe's capacity."""
    estimator = copy(_unused(json.dumps(recipe)))
    estimator.memory = estimator.memory.copy()
    if health:
        estimator.carry(health)
    return estimator


@lru_cache(maxsize=8)
def _unused(recipe_json: str) -> KernelEstimator:
    """Channels with like cells share its tables, which are slow to make."""
    estimator = build(Recipe(*json.loads(recipe_json)))
    assert isinstance(estimator, KernelEstimator)
    return estimator


def with_capacity(recipe: Recipe, health: Health) -> Recipe:
    """A user's estimator is started with the capacity that it last gave."""
    return recipe._replace(capacity_ah=health.get("capacity_ah", recipe.capacity_ah))
