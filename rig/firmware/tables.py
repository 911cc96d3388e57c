"""A cell model as the C tables that `project/model.h` declares."""

from collections.abc import Iterable

import numpy as np

from estimators import CellModel
from estimators.trace import Array

MOST_TEMPERATURES = 10
MOST_POINTS = 800
"""At 24 bytes each, these leave room for the code in 32 kB."""

_LOG_UNIT = 1000
_LEAST, _MOST = 1e-9, 1e9
# In choosing knots, 1 mV of OCV counts as much as 5 % of a resistance.
_OCV_WEIGHT = 50.0


def model_source(model: CellModel) -> str:
    """The text of model.c. A model with too many knots loses those that matter least."""
    per_c = model.capacity_ah
    spreads = [model.hysteresis_v, model.residual_v, model.uncertainty_v]
    logs = _log(np.dstack([model.resistance_ohm * per_c, *spreads]))
    layer_logs = _log(np.hstack([model.bend_v, model.diffusion_per_a * per_c]))
    shape = np.dstack([model.ocv_v * _OCV_WEIGHT, logs[..., : model.resistance_ohm.shape[2]]])
    layers = _keep(model.temperature_c, shape, MOST_TEMPERATURES)
    rows = _keep(model.soc, shape[layers].swapaxes(0, 1), MOST_POINTS // len(layers))

    points = []
    for layer in layers:
        points.append(f"    /* {model.temperature_c[layer]:g} degC */")
        points += [
            f"    {{{_float(model.ocv_v[layer, row])}, {{{_whole(logs[layer, row])}}}}},"
            for row in rows
        ]
    lines = [
        f"/* A {model.capacity_ah:g} Ah cell, as written by `rig firmware`. "
        "model.h explains the tables. */",
        '#include "model.h"',
        "",
        f"const float model_capacity_ah = {_float(model.capacity_ah)};",
        f"const int model_temperature_count = {len(layers)};",
        f"const int model_soc_count = {len(rows)};",
        *_array("float model_temperature_c", _floats(model.temperature_c[layers])),
        *_array("float model_soc", _floats(model.soc[rows])),
        *_array(
            "model_layer model_layers", [f"    {{{{{_whole(layer_logs[n])}}}}}," for n in layers]
        ),
        *_array("model_point model_points", points),
    ]
    return "\n".join(lines) + "\n"


def _keep(knots: Array, values: Array, most: int) -> list[int]:
    """Start from both ends, and add the knot that a line between its neighbours misses most."""
    if len(knots) <= most:
        return list(range(len(knots)))
    values, kept = values.reshape(len(knots), -1), [0, len(knots) - 1]
    while len(kept) < most:
        lines = np.transpose([np.interp(knots, knots[kept], column) for column in values[kept].T])
        miss = np.abs(lines - values).max(axis=1)
        miss[kept] = -1
        kept = sorted([*kept, int(miss.argmax())])
    return kept


def _log(values: Array) -> Array:
    return np.log(np.clip(values, _LEAST, _MOST))


def _whole(logs: Array) -> str:
    return ", ".join(str(round(_LOG_UNIT * value)) for value in logs.tolist())


def _float(value: float) -> str:
    return np.format_float_positional(np.float32(value), trim="0") + "f"


def _floats(values: Array) -> list[str]:
    return [
        "    " + ", ".join(map(_float, values[n : n + 8])) + "," for n in range(0, len(values), 8)
    ]


def _array(declaration: str, lines: Iterable[str]) -> list[str]:
    return ["", f"const {declaration}[] = {{", *lines, "};"]
