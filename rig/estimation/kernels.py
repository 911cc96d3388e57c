"""Compile our estimators' kernels ahead of their use, side by side."""

import gc
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from estimators import ESTIMATOR_NAMES, CellModel
from estimators.jit import awaits_compiling
from estimators.registry import built_in_class
from rig.estimation.cores import spread
from rig.estimation.names import is_built_in
from rig.estimation.processes import Child, ChildError

_one_child = threading.Lock()


def uncompiled(names: Iterable[str]) -> list[str]:
    """One name for each kernel of these estimators that is not on disk yet, the slowest first."""
    wanted = set(names)
    ours = sorted(
        (name for name in ESTIMATOR_NAMES if name in wanted), key=lambda name: name == "ah"
    )
    by_kernel = {built_in_class(name).kernel: name for name in ours}
    return [name for kernel, name in by_kernel.items() if awaits_compiling(kernel)]


def compile_kernels(names: Iterable[str], first: Callable[[], object]) -> None:
    """This process does `first` while the others begin, and an error in it ends them."""

    def here(name: str) -> None:
        if name:
            compile_kernel(name)
        else:
            first()

    tasks = [[name] for name in ("", *uncompiled(names))]
    for _ in spread(here, tasks, compile_kernel, slow=True):
        pass


def compile_apart(names: Iterable[str]) -> None:
    """Fill the cache from a child process, since compiling here would stall every thread.

    A cached file is no proof: numba ignores one from another numba, Python or processor.
    """
    kernels: dict[str, Any] = {n: built_in_class(n).kernel for n in names if is_built_in(n)}

    def unloaded() -> list[str]:
        return [name for name, kernel in kernels.items() if not kernel.signatures]

    if not unloaded():  # which spares the wait for another channel's child
        return
    with _one_child, suppress(ChildError):
        if missing := unloaded():
            with Child() as child:
                child.give(compile_kernel)
                for name in missing:
                    child.do(name)


def compile_kernel(name: str) -> None:
    estimator = built_in_class(name)(CellModel.generic("nmc", 1.0), 0.5, 1.0)
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)  # the compiler makes millions of objects, and few of them die young
    try:
        estimator.replay(*np.empty((4, 0)))
    finally:
        gc.set_threshold(*thresholds)
