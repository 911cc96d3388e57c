"""Which of an FMU's variables stands for which of the rig's signals."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from estimators import EstimatorError
from rig.estimation.external.code import (
    INPUTS,
    KEY_OF_OUTPUT,
    KEY_OF_START,
    SHARED_SETTINGS,
    SIGNALS,
    number,
)

_SETTABLE = ("parameter", "input")
_READABLE = ("output", "local")
_WHOLE = re.compile(r"(U?)Int(\d*)")
_MOST_LISTED = 12


class Variable(NamedTuple):
    """One scalar, read and written as the type that it declares."""

    name: str
    reference: int
    kind: str

    def read(self, fmu: Any) -> float:
        return float(getattr(fmu, f"get{self.kind}")([self.reference])[0])

    def write(self, fmu: Any, value: Any) -> None:
        getattr(fmu, f"set{self.kind}")([self.reference], [self.fitted(value)])

    def fitted(self, value: Any) -> Any:
        if self.kind == "Boolean":
            return bool(value)
        if not (whole := _WHOLE.match(self.kind)):
            return value
        count = 2 ** int(whole[2] or 32)
        low = 0 if whole[1] else -count // 2
        if not low <= round(value) < low + count:  # ctypes would wrap it round
            raise EstimatorError(f"{value:g} does not fit its {self.kind} variable {self.name}")
        return round(value)


class Wiring:
    """A signal's setting names its variable, or is false for none. Other settings are values."""

    def __init__(
        self, variables: Sequence[Any], settings: Mapping[str, Any], is_fmi2: bool
    ) -> None:
        self._enumeration = "Integer" if is_fmi2 else "Int64"
        self._variables = {variable.name: variable for variable in variables}
        self._settings = settings
        values = _flattened({key: value for key, value in settings.items() if key not in SIGNALS})
        self.constants = [self._constant(key, value) for key, value in values]
        self.start = [self._connect(key, name, _SETTABLE) for name, key in KEY_OF_START.items()]
        self.inputs = [self._connect(name, name, _SETTABLE) for name in INPUTS]
        outputs = {name: self._output(key, name) for name, key in KEY_OF_OUTPUT.items()}
        self.outputs = {name: variable for name, variable in outputs.items() if variable}
        self._check()

    def _check(self) -> None:
        """A signal may be left out, but not while a variable that could be it goes unused."""
        if "soc" not in self.outputs:
            raise self._unconnected("soc", "output soc", self._names("output"))
        used = {each.name for each in (*self.start, *self.inputs) if each}
        used |= {variable.name for variable, _ in self.constants}
        inputs = [name for name in self._names("input") if name not in used]
        for key, variable in zip(INPUTS, self.inputs, strict=True):
            if not (variable or key in self._settings) and inputs:
                raise self._unconnected(key, f"input {key}", inputs)
        parameters = [name for name in self._names(*_SETTABLE) if name not in used]
        for (name, key), variable in zip(KEY_OF_START.items(), self.start, strict=True):
            alike = [each for each in parameters if name[:3] in each.lower()]
            if not (variable or key in self._settings) and alike:
                raise self._unconnected(key, f"parameter {name}", alike)

    def _unconnected(self, key: str, wanted: str, names: list[str]) -> EstimatorError:
        choice = f"one of {_listed(names)}" if names else "the variable"
        otherwise = "" if key == "soc" else ", or to false"
        return EstimatorError(f"it has no {wanted}; set {key} to {choice}{otherwise}")

    def _output(self, key: str, default: str) -> Variable | None:
        readable = _READABLE if key in self._settings else ("output",)
        return self._connect(key, key if key in self._names("output") else default, readable)

    def _connect(self, key: str, default: str, causalities: Sequence[str]) -> Variable | None:
        name, names = self._settings.get(key, default), self._names(*causalities)
        if name is False or (key not in self._settings and name not in names):
            return None
        if name not in names:
            raise EstimatorError(
                f"setting {key} = {name!r}: it has no such {' or '.join(causalities)} variable; "
                f"it has {_listed(names)}"
            )
        variable = self._scalar(name)
        if variable.kind == "String":
            raise EstimatorError(f"its variable {name} is a text, not a number")
        return variable

    def _constant(self, key: str, value: Any) -> tuple[Variable, Any]:
        names = self._names(*_SETTABLE)
        if key not in names:
            nearest = get_close_matches(key, [*SIGNALS, *SHARED_SETTINGS, *names], n=1)
            hint = f"did you mean {nearest[0]!r}? " if nearest else ""
            raise EstimatorError(f"unknown setting {key!r}; {hint}it has {_listed(names)}")
        variable = self._scalar(key)
        if variable.kind == "String":
            return variable, str(value)
        if variable.kind == "Boolean" and isinstance(value, bool):
            return variable, value
        if variable.fitted(number(key, value)) != value:
            raise EstimatorError(f"setting {key} = {value!r} does not fit a {variable.kind}")
        return variable, value

    def _scalar(self, name: str) -> Variable:
        found = self._variables[name]
        if found.dimensions or found.type in ("Binary", "Clock"):
            raise EstimatorError(f"its variable {name} is not a single number")
        kind = self._enumeration if found.type == "Enumeration" else found.type
        return Variable(name, found.valueReference, kind)

    def _names(self, *causalities: str) -> list[str]:
        return [name for name, each in self._variables.items() if each.causality in causalities]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `filter.gain = 2` as a table within a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return (", ".join(names[:_MOST_LISTED]) or "none") + more
