"""Estimators by name: ours, `file.py:Class`, an entry point, or code in `external`."""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from estimators import ESTIMATOR_NAMES, CellModel, Estimator, EstimatorError, create_estimator
from estimators.registry import locate
from rig.errors import InputError
from rig.estimation.external import is_binary, is_external, is_processor
from rig.estimation.worker import Recipe, Worker

_UNBUILT = (".c", ".cc", ".cpp", ".h", ".o", ".a", ".lib", ".slx", ".mdl")
_IMAGES = (".elf", ".axf", ".hex", ".bin")


def is_built_in(name: str) -> bool:
    return name in ESTIMATOR_NAMES


def label(name: str) -> str:
    """The name under which estimates are stored and shown: a file's folder is left off."""
    if is_processor(name):
        return name
    if is_binary(name):
        return PureWindowsPath(name).name
    path, colon, class_name = name.rpartition(":")
    return PureWindowsPath(path).name + colon + class_name  # which knows both separators


def build(recipe: Recipe) -> Estimator:
    model = CellModel.from_json(recipe.model)
    return create_estimator(recipe.name, model, recipe.soc0, recipe.capacity_ah, **recipe.settings)


def check_estimators(estimators: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse an unknown name or setting. A user's code is loaded in a child process."""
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
    if name.lower().endswith(_UNBUILT) and not is_external(name):
        raise InputError(f"estimator {name}: build it into a shared library or an FMU first")
    if name.lower().endswith(_IMAGES) and not is_external(name):
        raise InputError(f"estimator {name}: run it on its processor, and name it as serial:PORT")
    if not is_external(name):
        locate(name)  # a misspelt name needs no process
    with Worker(Recipe(name, settings), "check") as worker:
        for answer in worker.answers(wait=True):
            if answer.failure:
                raise InputError(f"estimator {label(name)} cannot be used: {answer.failure}")
