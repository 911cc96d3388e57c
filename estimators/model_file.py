"""The model file: versioned JSON, checked as it is read."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimators.columns import LAGS, SLOW, TAU_S
from estimators.errors import EstimatorError
from estimators.trace import Array

FORMAT, VERSION = "cellrig-model", 1
LARGEST_BYTES = 5_000_000
_MOST_KNOTS = 500
_LEAST_SPACING = 1e-6

# Each field's axes and the range of its values.
Fields = dict[str, tuple[tuple[str | int, ...], float, float]]
_FIELDS: Fields = {
    "capacity_ah": ((), 1e-6, 1e6),
    "voltage_rmse_v": ((), 0, 10),
    "temperature_c": (("temperature_c",), -100, 200),
    "soc": (("soc",), -2, 2),
    "ocv_v": (("temperature_c", "soc"), 0.01, 10),
    "hysteresis_v": (("temperature_c", "soc"), 1e-15, 10),
    "resistance_ohm": (("temperature_c", "soc", 1 + LAGS), 1e-15, 1e10),
    "diffusion_per_a": (("temperature_c", SLOW), 1e-15, 1e10),
    "bend_v": (("temperature_c", 2), 1e-6, 1e3),
    "residual_v": (("temperature_c", "soc"), 1e-15, 10),
    "uncertainty_v": (("temperature_c", "soc"), 0, 10),
}
# Only in a model fitted at several ages. A release that does not know them reads the rest.
_AGEING: Fields = {"ageing_v": ((2, "soc"), -1000, 1000), "lowest_soh": ((), 0.1, 1)}


def read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise EstimatorError(f"cannot read the model: {error.strerror}") from None
    if len(data) > LARGEST_BYTES:
        raise _foreign(f"it is over {LARGEST_BYTES // 10**6} MB")
    return data.decode(json.detect_encoding(data), errors="replace")


def encode(fields: Mapping[str, Any]) -> str:
    """One field a line. Numbers keep every digit, so a stored model replays exactly."""
    known = _known(fields)
    document = {"format": FORMAT, "version": VERSION, "warnings": fields["warnings"]}
    document |= {"tau_s": TAU_S} | {name: np.asarray(fields[name]).tolist() for name in known}
    lines = (f' "{name}": {json.dumps(value)}' for name, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def decode(text: str) -> dict[str, Any]:
    """The fields of a `CellModel`."""
    document = _parse(text)
    warnings = document.get("warnings", [])
    if not (isinstance(warnings, list) and all(isinstance(line, str) for line in warnings)):
        raise _damaged("warnings must be a list of texts")
    if document.get("tau_s") != list(TAU_S):
        raise _damaged(f"tau_s must be {list(TAU_S)}")
    return checked(document) | {"warnings": tuple(warnings)}


def checked(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The numeric fields, if they have the shapes and ranges of a cell."""
    arrays = {name: _numbers(name, fields.get(name)) for name in _known(fields)}
    for name, (axes, _, _) in _known(fields).items():
        shape = tuple(arrays[axis].size if isinstance(axis, str) else axis for axis in axes)
        if arrays[name].shape != shape:
            raise _damaged(f"{name} has the shape {arrays[name].shape}, not {shape}")
    for name in ("temperature_c", "soc"):
        if not 2 <= len(arrays[name]) <= _MOST_KNOTS or min(np.diff(arrays[name])) < _LEAST_SPACING:
            raise _damaged(f"{name} must be 2 to {_MOST_KNOTS} rising values")
    if arrays["soc"][0] > 0 or arrays["soc"][-1] < 1:
        raise _damaged("soc must cover 0 to 1")
    if (arrays["ocv_v"][:, -1] <= arrays["ocv_v"][:, 0]).any():
        raise _damaged("ocv_v must rise with SOC")
    return {name: array if array.ndim else float(array) for name, array in arrays.items()}


def _known(fields: Mapping[str, Any]) -> Fields:
    return _FIELDS if fields.get("ageing_v") is None else _FIELDS | _AGEING


def _parse(text: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _foreign(f"it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(f'it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise EstimatorError(
            f"the model is of version {version}, newer than this release's {VERSION}; "
            "upgrade cellrig, or fit it again with `rig fit`"
        )
    if version != VERSION:
        raise _damaged(f"its version must be {VERSION}")
    return document


def _numbers(name: str, value: object) -> Array:
    if value is None:
        raise _damaged(f"{name} is missing")
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise _damaged(f"{name} must hold numbers, in rows of equal length") from None
    _, low, high = (_FIELDS | _AGEING)[name]
    if len(absurd := array[~((low <= array) & (array <= high))]):
        raise _damaged(f"{name} holds {absurd[0]:g}, outside {low:g} to {high:g}")
    return array


def _foreign(reason: str) -> EstimatorError:
    return EstimatorError(f"not a cell model: {reason}; make one with `rig fit`")


def _damaged(reason: str) -> EstimatorError:
    return EstimatorError(f"not a usable cell model: {reason}")
