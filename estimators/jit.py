"""How every kernel is compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def jit(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Division by zero follows IEEE 754.

    numba dates a cached kernel by its own file alone: after editing a function that kernels in
    other files call, delete the `__pycache__` folders.
    """
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
