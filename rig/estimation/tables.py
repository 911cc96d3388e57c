"""Fits and scores as the command line shows them."""

import math
from typing import Any

from rig.estimation.fitting import Fit

Table = tuple[list[str], list[list[object]]]


def figure(value: float | None, scale: float = 1.0, digits: int = 2) -> str | None:
    return None if value is None or not math.isfinite(value) else f"{scale * value:.{digits}f}"


def fit_dict(fit: Fit) -> dict[str, Any]:
    return {
        "capacity_ah": fit.model.capacity_ah,
        "energy_wh": fit.model.energy_wh,
        "voltage_rmse_v": fit.model.voltage_rmse_v,
        "simulated": fit.simulated,
        "warnings": fit.model.warnings,
        "min_voltage_v": fit.window_v[0],
        "max_voltage_v": fit.window_v[1],
        "pulses": [{"log": log, **pulse._asdict()} for log, pulse in fit.pulses],
    }


def pulse_table(fit: Fit) -> Table:
    headers = ["log", "degC", "SOC %", "A", "s", "OCV V", "R0 mohm", "R mohm", "power W", ""]
    return headers, [
        [
            log,
            figure(pulse.temperature_c, digits=1),
            figure(pulse.soc, 100, 1),
            figure(pulse.current_a),
            figure(pulse.duration_s, digits=0),
            figure(pulse.ocv_v, digits=3),
            figure(pulse.r0_ohm, 1000),
            figure(pulse.resistance_ohm, 1000),
            figure(pulse.power_w, digits=1),
            "" if pulse.valid else "clipped or cut short",
        ]
        for log, pulse in fit.pulses
    ]
