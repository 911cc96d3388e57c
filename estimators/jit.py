"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def jit(function: Function) -> Function:
    """Compile on first use and keep the result on disk. Division by zero follows IEEE 754."""
    # numba dates a cached kernel by its own file alone, and would miss a change to what it calls.
    # The cache's file is named after the function, so a new name starts a new cache.
    function.__qualname__ += f"_{_source_digest()}"
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
