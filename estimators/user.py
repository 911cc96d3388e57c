"""A user's own estimator class, made to look like ours."""

import hashlib
import importlib.util
import math
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, cast

import numpy as np

from estimators.errors import EstimatorError, unknown
from estimators.estimate import CIRCUIT_FIELDS, Circuit, Estimate, Values
from estimators.model import CellModel
from estimators.trace import Array


class UserEstimator:
    """Wraps a class with `__init__(model, soc0, capacity_ah, **settings)` and `step`.

    `step` returns the SOC, a dict of `Estimate`'s fields or an `Estimate`. `state`, `restore`
    and `parameters` are optional. Whatever goes wrong inside becomes an `EstimatorError`.
    """

    def __init__(
        self,
        name: str,
        factory: Callable[..., Any],
        start: tuple[CellModel, float, float],
        settings: Mapping[str, Any],
    ) -> None:
        self._name = name
        self._inner = _guarded(name, lambda: factory(*start, **settings))

    def step(self, dt_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Values:
        values: Values = _guarded(
            self._name, lambda: _values(self._inner.step(dt_s, current_a, voltage_v, temperature_c))
        )
        return values

    def replay(
        self, dt_s: Array, current_a: Array, voltage_v: Array, temperature_c: Array
    ) -> Array:
        samples = np.column_stack([dt_s, current_a, voltage_v, temperature_c])
        estimates = np.empty((len(samples), len(Estimate._fields)))
        for n, sample in enumerate(samples):
            try:
                estimates[n] = self.step(*sample.tolist())
            except EstimatorError as error:
                raise EstimatorError(f"{error}, at sample {n + 1}") from error
        return estimates

    def parameters(self) -> Circuit | None:
        """Anything but a circuit's six numbers is none: the method may have another meaning."""
        given = self._optional("parameters")
        with suppress(TypeError, ValueError):
            if len(given) == len(CIRCUIT_FIELDS):
                return cast(Circuit, _numbers(given))
        return None

    def state(self) -> Any:
        return self._optional("state")

    def restore(self, data: Any) -> None:
        self._optional("restore", data)

    def warm(self) -> None:
        self._optional("warm")

    def _optional(self, method: str, *arguments: Any) -> Any:
        function = getattr(self._inner, method, None)
        return _guarded(self._name, lambda: function(*arguments)) if callable(function) else None


def load_class(name: str, place: str) -> Callable[..., Any]:
    """The class at `file.py:Class` or `module:Class`."""
    source, _, class_name = place.rpartition(":")
    if not source.endswith(".py"):
        found = _guarded(name, lambda: resolve_name(place))
    else:
        members = vars(_guarded(name, lambda: _import_file(Path(source))))
        if class_name not in members:
            steppers = [key for key, value in members.items() if hasattr(value, "step")]
            raise EstimatorError(f"{source}: {unknown('class', class_name, steppers)}")
        found = members[class_name]
    if not hasattr(found, "step"):
        raise EstimatorError(
            f"estimator {name} needs a method step(dt_s, current_a, voltage_v, temperature_c)"
        )
    return cast(Callable[..., Any], found)


def _import_file(path: Path) -> ModuleType:
    # A name of its own, so that a file called like an installed module does not replace it.
    name = "cellrig_user_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    spec = importlib.util.spec_from_file_location(name, path)
    if not (path.is_file() and spec and spec.loader):
        raise EstimatorError(f"there is no file {path}")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _values(result: Any) -> Values:
    if isinstance(result, Mapping):
        if strange := [key for key in result if key not in Estimate._fields]:
            raise unknown("key", str(strange[0]), Estimate._fields)
        result = Estimate(**{"soc": math.nan, **result})
    elif not isinstance(result, tuple):
        result = (result,)
    try:
        values = _numbers(Estimate(*result))
    except (TypeError, ValueError):
        raise EstimatorError("step must return the SOC, a dict or an Estimate of numbers") from None
    if not math.isfinite(values[0]):
        raise EstimatorError(f"step returned an SOC of {result[0]}")
    return cast(Values, values)


def _numbers(given: Iterable[Any]) -> tuple[float, ...]:
    return tuple(math.nan if value is None else float(value) for value in given)


def _guarded(name: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except EstimatorError as error:
        raise EstimatorError(f"estimator {name}: {error}") from error
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        theirs = frame.filename != __file__ and not frame.filename.startswith("<")
        where = f" ({Path(frame.filename).name}, line {frame.lineno})" if theirs else ""
        raise EstimatorError(
            f"estimator {name} raised {type(error).__name__}: {error}{where}"
        ) from error
