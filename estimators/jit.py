"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def jit(function: Function, *signature: Any, **options: Any) -> Function:
    """Compile on first use, or now for a `signature`, and keep the result on disk.

    Division by zero follows IEEE 754. A kernel cannot allocate: counting references to its arrays
    would slow both the compiler and each step.
    """
    # numba dates a cached kernel by its own file alone, and would miss a change to what it calls.
    # The cache's file is named after the function, so a new name starts a new cache.
    function.__qualname__ += f"_{_source_digest()}"
    options |= {"error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(*signature, cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache can be written to
        return cast(Function, numba.njit(*signature, **options)(function))


def awaits_compiling(kernel: Any) -> bool:
    """Whether a kernel has a cache that is still empty, and that another process could fill."""
    folder, module = kernel.stats.cache_path, kernel.__module__.rpartition(".")[2]
    if kernel.signatures or not folder:
        return False
    return not any(Path(folder).glob(f"{module}.{kernel.__qualname__}-*.nbi"))


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
