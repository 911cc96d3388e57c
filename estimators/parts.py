"""What kernels are made of: records of floats, and functions on them."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any

import numpy as np
from numba import types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from estimators.jit import Function
from estimators.trace import Array

# One element of a structured array. Its fields read as attributes, in numba as in numpy.
Record = Any


def part(function: Function) -> Function:
    """Compiled into the kernels that call it, and plain Python to every other caller.

    numba's own `register_jitable` optimises a function and makes machine code of it, and does so
    again within each of its callers. Doing that once, in the kernel, takes under half the time.
    """

    @wraps(function)
    def signature_for(*given: Any, **named: Any) -> Any:
        kinds = inspect.signature(function).bind(*given, **named).args
        return _translate(function, tuple(map(types.unliteral, kinds))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        translated = _translate(function, signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, values)

    type_callable(function)(lambda _: signature_for)
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is never run by itself, so it needs no optimising and no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _translate(function: Callable[..., object], kinds: tuple[Any, ...]) -> Any:
    """A part as LLVM code, for arguments of these types."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    # numba lets a function return a view of an array only if it counts references.
    flags.nrt = function.__annotations__.get("return") == Array
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _LinkedOnly(target.codegen(), function.__qualname__)
    whole = compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)
    return whole._replace(type_annotation=None, metadata=None)  # which hold most of its memory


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
