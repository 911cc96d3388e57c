"""A C library with the functions of cellrig.h."""

import ctypes
import os
import re
from collections.abc import Mapping
from ctypes import c_char_p, c_double, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any

from estimators import EstimatorError
from estimators.errors import unknown
from rig.estimation.external.binaries import why_unloadable
from rig.estimation.external.code import OUTPUTS, SHARED_SETTINGS, number

LARGEST_STATE_BYTES = 1_000_000


class Library:
    """Its state is in its globals, so a process can hold only one."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        self._path = path.resolve()  # the loader would search the system for a bare name
        # Without deep binding, the library's own `step` would be glibc's.
        mode = ctypes.DEFAULT_MODE | getattr(os, "RTLD_DEEPBIND", 0)
        try:
            self._library = ctypes.CDLL(str(self._path), mode)
        except OSError as error:
            raise EstimatorError(why_unloadable(self._path, str(error))) from None
        self._init = self._required("cellrig_init", c_int, c_double, c_double)
        self._step = self._required("cellrig_step", c_double, *[c_double] * 4)
        getters = {name: self._optional(f"cellrig_get_{name}", c_double) for name in OUTPUTS[1:]}
        self._getters = {name: getter for name, getter in getters.items() if getter}
        self._save = self._optional("cellrig_save", c_size_t, c_void_p, c_size_t)
        find = self._required if self._save else self._optional
        self._restore = find("cellrig_restore", c_int, c_void_p, c_size_t)
        for key, value in settings.items():
            self._set(key, value)

    def start(self, soc0: float, capacity_ah: float) -> None:
        if status := self._init(soc0, capacity_ah):
            raise EstimatorError(
                f"cellrig_init({soc0:g}, {capacity_ah:g}) returned {status}, and 0 means success"
            )

    def period_s(self) -> float:
        getter = self._optional("cellrig_get_period_s", c_double)
        return float(getter()) if getter else 0.0

    def step(self, dt_s: float, inputs: list[float]) -> dict[str, float]:
        soc = self._step(dt_s, *inputs)
        return {"soc": soc} | {name: getter() for name, getter in self._getters.items()}

    def save(self) -> bytes | None:
        if not self._save:
            return None
        size = self._save(ctypes.create_string_buffer(1), 0)
        if size > LARGEST_STATE_BYTES:
            raise EstimatorError(
                f"cellrig_save asks for {size:,} bytes; the most is {LARGEST_STATE_BYTES:,}"
            )
        buffer = ctypes.create_string_buffer(size)
        self._save(buffer, size)
        return buffer.raw if size else None

    def restore(self, state: bytes) -> None:
        if not self._restore or self._restore(state, len(state)):
            raise EstimatorError("it refused its saved state; was it rebuilt during the run?")

    def _set(self, key: str, value: object) -> None:
        setter = self._optional("cellrig_set", c_int, c_char_p, c_double)
        if not setter:
            hint = str(unknown("setting", key, SHARED_SETTINGS)).partition("known: period_s")[0]
            raise EstimatorError(f"{hint}a library takes settings of its own through cellrig_set")
        if setter(key.encode(), value if isinstance(value, bool) else number(key, value)):
            raise EstimatorError(f"cellrig_set refused the setting {key} = {value!r}")

    def _optional(self, name: str, result: Any, *arguments: Any) -> Any:
        function = getattr(self._library, name, None)
        if function is not None:
            function.restype, function.argtypes = result, arguments
        return function

    def _required(self, name: str, result: Any, *arguments: Any) -> Any:
        if function := self._optional(name, result, *arguments):
            return function
        if re.search(rf"_Z{len(name)}{name}|\?{name}@@".encode(), self._path.read_bytes()):
            raise EstimatorError(f'its {name} has a C++ name; declare it extern "C"')
        raise EstimatorError(
            f"it exports no function {name}; `rig firmware` writes a cellrig.h that declares it"
        )
