"""What the published methods' parts are made of: records of floats, and functions on them."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from estimators.jit import Function

# One element of a structured array. Its fields read as attributes, in numba as in numpy.
Record = Any


def part(function: Function) -> Function:
    """Compiled into the kernels that call it, and plain Python to every other caller."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def layout(scalars: str = "", **others: Any) -> np.dtype[Any]:
    """A record type from the names of its floats, and its arrays' shapes or its nested types."""
    fields: list[tuple[Any, ...]] = [(name, np.float64) for name in scalars.split()]
    for name, kind in others.items():
        fields.append((name, kind) if isinstance(kind, np.dtype) else (name, np.float64, kind))
    return np.dtype(fields)


def record(memory: NDArray[Any]) -> Record:
    """The only element of `memory`. Writing to it writes to the array."""
    return memory.view(np.recarray)[0]


def configure(target: Record, settings: Mapping[str, float]) -> None:
    """Copy each setting into the field of the same name, where there is one."""
    for name in settings.keys() & target.dtype.names:
        target[name] = settings[name]
