"""Compile our estimators' kernels ahead of their use, side by side."""

from collections.abc import Iterable

import numpy as np

from estimators import ESTIMATOR_NAMES, CellModel
from estimators.jit import awaits_compiling
from estimators.registry import built_in_class
from rig.estimation.cores import spread


def uncompiled(names: Iterable[str]) -> list[str]:
    """One name for each kernel of these estimators that is not on disk yet, `default` first."""
    ours = sorted(set(names).intersection(ESTIMATOR_NAMES), key=ESTIMATOR_NAMES.index)
    by_kernel = {built_in_class(name).kernel: name for name in ours}
    return [name for kernel, name in by_kernel.items() if awaits_compiling(kernel)]


def compile_kernels(names: Iterable[str]) -> None:
    for _ in spread(compile_kernel, [[name] for name in uncompiled(names)], slow=True):
        pass


def compile_kernel(name: str) -> None:
    estimator = built_in_class(name)(CellModel.generic("nmc", 1.0), 0.5, 1.0)
    estimator.replay(*np.empty((4, 0)))
