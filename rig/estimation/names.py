"""Estimators by name: ours, `file.py:Class`, or an entry point."""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from estimators import ESTIMATOR_NAMES, CellModel, Estimator, EstimatorError, create_estimator
from estimators.registry import locate
from rig.errors import InputError
from rig.estimation.worker import Recipe, Worker


def is_built_in(name: str) -> bool:
    return name in ESTIMATOR_NAMES


def label(name: str) -> str:
    """The name under which estimates are stored and shown: a file's folder is left off."""
    path, colon, class_name = name.rpartition(":")
    return PureWindowsPath(path).name + colon + class_name  # which knows both separators


def build(recipe: Recipe) -> Estimator:
    model = CellModel.from_json(recipe.model)
    return create_estimator(recipe.name, model, recipe.soc0, recipe.capacity_ah, **recipe.settings)


def check_estimators(estimators: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse an unknown name or setting. A user's class is imported in a child process."""
    labels = [label(name) for name in estimators]
    for name, settings in estimators.items():
        if labels.count(label(name)) > 1:
            raise InputError(f"two estimators would be stored as {label(name)}; rename one")
        if taken := {"name", "model", "soc0", "capacity_ah"} & set(settings):
            raise InputError(
                f"estimator {label(name)}: {min(taken)} is not a setting; "
                "the start is set by the scenario"
            )
        try:
            _check(name, dict(settings))
        except EstimatorError as error:
            raise InputError(str(error)) from None


def _check(name: str, settings: dict[str, Any]) -> None:
    if is_built_in(name):
        create_estimator(name, CellModel.generic("nmc", 1.0), 0.5, 1.0, **settings)
        return
    locate(name)  # a misspelt name needs no process
    with Worker(Recipe(name, settings), "check") as worker:
        for answer in worker.answers(wait=True):
            if answer.failure:
                raise InputError(f"estimator {label(name)} cannot be used: {answer.failure}")
