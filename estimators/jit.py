"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def jit(function: Function, *signature: Any) -> Function:
    """Compile on first use, or now for a `signature`, and keep the result on disk.

    Division by zero follows IEEE 754. A kernel cannot allocate: counting references to its arrays
    would slow both the compiler and each step.
    """
    # numba dates a cached kernel by its own file alone, and would miss a change to what it calls.
    # The cache's file is named after the function, so a new name starts a new cache.
    function.__qualname__ += f"_{_source_digest()}"
    return cast(Function, compiled(function, *signature, error_model="numpy", _nrt=False))


def compiled(function: Callable[..., object], *signature: Any, **options: Any) -> Any:
    """`numba.njit` with its cache, or without where it finds no folder to write to."""
    try:
        return numba.njit(*signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(*signature, **options)(function)


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
