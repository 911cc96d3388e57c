"""Export to PyBaMM's Thevenin model."""

from collections.abc import Callable
from typing import Any

from estimators.columns import R0, R1, R2, TAU1, TAU2, TEMPERATURE
from estimators.errors import EstimatorError
from estimators.trace import Array

# The logs say nothing of heat, so a vast thermal mass holds the cell at its temperature.
_ISOTHERMAL = {
    "Cell thermal mass [J/K]": 1e12,
    "Jig thermal mass [J/K]": 1e12,
    "Cell-jig heat transfer coefficient [W/K]": 1.0,
    "Jig-air heat transfer coefficient [W/K]": 1.0,
    "Entropic change [V/K]": 0.0,
}
_CUT_OFF_MARGIN_V = 0.1


def thevenin_parameters(
    table: Array, rc_pairs: int, socs: Array, ocv_v: Array, capacity_ah: float, temperature_c: float
) -> Any:
    """`table` is the circuit over temperature and `socs`; `ocv_v` holds at `temperature_c`."""
    try:
        import pybamm
    except ImportError:
        raise EstimatorError("this export needs PyBaMM: pip install 'cellrig[pybamm]'") from None

    def element(values: Array) -> Callable[[Any, Any, Any], Any]:
        knots = [table[:, 0, TEMPERATURE], socs]
        return lambda cell_c, _current_a, soc: pybamm.Interpolant(knots, values, [cell_c, soc])

    values: dict[str, Any] = {
        **_ISOTHERMAL,
        "chemistry": "ecm",
        "Cell capacity [A.h]": capacity_ah,
        "Nominal cell capacity [A.h]": capacity_ah,
        "Current function [A]": capacity_ah,
        "Initial SoC": 0.5,
        "Initial temperature [K]": temperature_c + 273.15,
        "Ambient temperature [K]": temperature_c + 273.15,
        "Lower voltage cut-off [V]": float(ocv_v[0]),
        "Upper voltage cut-off [V]": float(ocv_v[-1]) + _CUT_OFF_MARGIN_V,
        "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(socs, ocv_v, soc),
        "R0 [Ohm]": element(table[..., R0]),
    }
    for number, (ohms, tau_s) in enumerate([(R1, TAU1), (R2, TAU2)][:rc_pairs], start=1):
        values[f"R{number} [Ohm]"] = element(table[..., ohms])
        values[f"C{number} [F]"] = element(table[..., tau_s] / table[..., ohms])
        values[f"Element-{number} initial overpotential [V]"] = 0.0
    return pybamm.ParameterValues(values)
