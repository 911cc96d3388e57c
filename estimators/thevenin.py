"""Export to PyBaMM's Thevenin model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from estimators.columns import R0, R1, R2, TAU1, TAU2, TEMPERATURE
from estimators.errors import EstimatorError
from estimators.trace import Array

if TYPE_CHECKING:
    from estimators.model import CellModel

# The logs say nothing of heat, so a vast thermal mass holds the cell at its temperature.
_ISOTHERMAL = {
    "Cell thermal mass [J/K]": 1e12,
    "Jig thermal mass [J/K]": 1e12,
    "Cell-jig heat transfer coefficient [W/K]": 1.0,
    "Jig-air heat transfer coefficient [W/K]": 1.0,
    "Entropic change [V/K]": 0.0,
}
_CUT_OFF_MARGIN_V = 0.1


def thevenin_parameters(model: "CellModel", rc_pairs: int, temperature_c: float) -> Any:
    """Resistances over temperature and SOC, and the OCV at `temperature_c`."""
    table = model.table(rc_pairs)
    try:
        import pybamm
    except ImportError:
        raise EstimatorError("this export needs PyBaMM: pip install 'cellrig[pybamm]'") from None

    def element(values: Array) -> Callable[[Any, Any, Any], Any]:
        knots = [table[:, 0, TEMPERATURE], model.soc]
        return lambda cell_c, _current_a, soc: pybamm.Interpolant(knots, values, [cell_c, soc])

    ocv_v = model.ocv(model.soc, temperature_c)
    values: dict[str, Any] = {
        **_ISOTHERMAL,
        "chemistry": "ecm",
        "Cell capacity [A.h]": model.capacity_ah,
        "Nominal cell capacity [A.h]": model.capacity_ah,
        "Current function [A]": model.capacity_ah,
        "Initial SoC": 0.5,
        "Initial temperature [K]": temperature_c + 273.15,
        "Ambient temperature [K]": temperature_c + 273.15,
        "Lower voltage cut-off [V]": float(ocv_v[0]),
        "Upper voltage cut-off [V]": float(ocv_v[-1]) + _CUT_OFF_MARGIN_V,
        "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(model.soc, ocv_v, soc),
        "R0 [Ohm]": element(table[..., R0]),
    }
    for number, (ohms, tau_s) in enumerate([(R1, TAU1), (R2, TAU2)][:rc_pairs], start=1):
        values[f"R{number} [Ohm]"] = element(table[..., ohms])
        values[f"C{number} [F]"] = element(table[..., tau_s] / table[..., ohms])
        values[f"Element-{number} initial overpotential [V]"] = 0.0
    return pybamm.ParameterValues(values)
