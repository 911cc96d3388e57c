"""Typical cells, in round figures. They stand in until there is a fit, and a fit starts there."""

from typing import Any

import numpy as np

from estimators.columns import LAGS, ROOM_C, SLOW
from estimators.errors import EstimatorError, unknown
from estimators.trace import Array

_SOC = np.array([-0.05, 0, 0.025, 0.05, 0.1, 0.2, 0.4, 0.6, 0.65, 0.75, 0.8, 0.97, 0.99, 1])
_OCV_V = {
    "nmc": (2.4, 3.0, 3.25, 3.37, 3.46, 3.55, 3.66, 3.82, 3.87, 3.95, 4.0, 4.14, 4.165, 4.18),
    "nca": (2.3, 3.0, 3.2, 3.3, 3.38, 3.48, 3.62, 3.79, 3.84, 3.92, 3.96, 4.13, 4.16, 4.18),
    "lco": (2.4, 3.0, 3.45, 3.62, 3.68, 3.73, 3.79, 3.87, 3.91, 3.98, 4.02, 4.16, 4.18, 4.19),
    "lmo": (2.4, 3.0, 3.35, 3.5, 3.62, 3.76, 3.88, 3.96, 3.98, 4.02, 4.05, 4.15, 4.17, 4.18),
    "lfp": (1.5, 2.5, 2.9, 3.05, 3.18, 3.23, 3.28, 3.288, 3.29, 3.32, 3.323, 3.335, 3.38, 3.55),
    "lto": (1.0, 1.8, 2.0, 2.07, 2.12, 2.16, 2.22, 2.29, 2.32, 2.38, 2.41, 2.58, 2.64, 2.68),
    "sodium-ion": (1.0, 1.7, 2.0, 2.15, 2.35, 2.6, 2.92, 3.24, 3.33, 3.5, 3.59, 3.91, 3.95, 3.97),
}
_ALIASES = {"ncm": "nmc"}
CHEMISTRIES = (*_OCV_V, *_ALIASES)

HYSTERESIS_V = 0.02
BEND_V = (0.1, 0.05)
DIFFUSION_PER_C = 0.01
_ACTIVATION_K = 3000.0
SHORT_PULSE_V_PER_C = 0.07
_RESIDUAL_V, _UNCERTAINTY_V = 0.015, 0.07


def typical_ocv(chemistry: str, soc: Array) -> Array:
    name = _ALIASES.get(chemistry.lower(), chemistry.lower())
    if name not in _OCV_V:
        raise unknown("chemistry", chemistry, CHEMISTRIES)
    return np.interp(soc, _SOC, _OCV_V[name])


def ocv_within(chemistry: str, soc: Array, low_v: float, nominal_v: float, high_v: float) -> Array:
    """A typical curve, stretched to a cell's own voltages. `other` borrows the shape of NMC."""
    shape = "nmc" if chemistry == "other" else chemistry
    ends_v, span_v = typical_ocv(shape, np.array([-0.05, 0.0, 0.5, 1.0])), high_v - low_v
    keeps_middle = shape == chemistry and 0.25 < (ends_v[2] - low_v) / span_v < 0.85
    middle_v = ends_v[2] if keeps_middle else nominal_v
    below_v, above_v = middle_v - low_v, high_v - middle_v
    own_v = (0.8 * low_v, low_v + 0.1 * below_v, middle_v, high_v - 0.03 * above_v)
    return np.asarray(np.interp(typical_ocv(shape, soc), ends_v, own_v))


def slowing(temperature_c: Array, reference_c: float) -> Array:
    """Arrhenius's factor: how much slower the cell is than at the reference."""
    return np.exp(_ACTIVATION_K * (1 / (temperature_c + 273.15) - 1 / (reference_c + 273.15)))


def typical_resistances(factor: Array) -> Array:
    """R0 and each lag's resistance as shares of a short pulse's, for each factor of slowing."""
    return np.column_stack([0.6 * np.sqrt(factor), *[0.2 * factor] * LAGS])


def check_capacity(capacity_ah: float) -> None:
    if not 1e-6 <= capacity_ah <= 1e6:
        raise EstimatorError(f"the capacity is {capacity_ah} Ah; give one from 1e-6 to 1e6 Ah")


def generic_fields(
    chemistry: str, capacity_ah: float, voltages_v: tuple[float, float, float] | None = None
) -> dict[str, Any]:
    """The fields of a `CellModel`. It declares a large error, so estimators lean on counting.

    `voltages_v` are the cell's least, nominal and greatest, to which the curve is then stretched.
    """
    ocv_v = ocv_within(chemistry, _SOC, *voltages_v) if voltages_v else typical_ocv(chemistry, _SOC)
    check_capacity(capacity_ah)
    temperature_c = np.arange(-30.0, 61.0, 10.0)
    factor = slowing(temperature_c, ROOM_C)
    everywhere = np.ones((len(temperature_c), len(_SOC)))
    ohms = typical_resistances(factor) * SHORT_PULSE_V_PER_C / capacity_ah
    return {
        "capacity_ah": float(capacity_ah),
        "temperature_c": temperature_c,
        "soc": _SOC.copy(),
        "ocv_v": everywhere * ocv_v,
        "hysteresis_v": everywhere * HYSTERESIS_V,
        "resistance_ohm": everywhere[..., None] * ohms[:, None],
        "diffusion_per_a": np.outer(factor, [DIFFUSION_PER_C / capacity_ah] * SLOW),
        "bend_v": np.tile(BEND_V, (len(temperature_c), 1)),
        "residual_v": everywhere * _RESIDUAL_V,
        "uncertainty_v": everywhere * _UNCERTAINTY_V,
        "voltage_rmse_v": _UNCERTAINTY_V,
        "warnings": (f"a generic {chemistry} model, not fitted to this cell: expect large errors",),
    }
