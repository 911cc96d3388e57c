"""PyBaMM's SPMe with the Chen2020 parameters, exported once as functions that step it quickly."""

import functools
import os
from typing import Any, NamedTuple

_CURRENT = "Current function [A]"
_AIR = "Ambient temperature [K]"
_START = (
    "Initial concentration in negative electrode [mol.m-3]",
    "Initial concentration in positive electrode [mol.m-3]",
    "Initial temperature [K]",
)
_OUTPUTS = (
    "Voltage [V]",
    "Volume-averaged cell temperature [C]",
    "Average negative particle stoichiometry",
    "Average positive particle stoichiometry",
)
# PyBaMM's defaults change between its releases, so these are spelt out. Saved states are laid out
# on this mesh, and `_stepper` needs finite volumes.
_OPTIONS = {"thermal": "lumped", "heat of mixing": "false"}
_MESH = {"x_n": 10, "x_s": 5, "x_p": 10, "r_n": 20, "r_p": 20}
_PARTICLES = ("negative particle", "positive particle")
_NEWEST_TRIED = "26.12.1"
_ZERO_C_K = 273.15


class SpmeModel(NamedTuple):
    """Two CasADi functions. Positive current is charge."""

    start: Any
    """(soc, temperature_c) -> the state of a rested cell."""
    step: Any
    """(state, [dt_s, current_a, air_c]) -> (state, [voltage_v, temperature_c, soc_n, soc_p])."""
    rated_ah: float
    capacity_ah: float


@functools.cache
def spme_model() -> SpmeModel:
    # PyBaMM would otherwise ask on the terminal whether it may report its use.
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    try:
        import casadi
        import pybamm
    except ImportError:
        raise ValueError(
            "the simulated cell pybamm-spme needs PyBaMM: pip install 'cellrig[pybamm]'"
        ) from None

    values = pybamm.ParameterValues("Chen2020")
    symbols = pybamm.LithiumIonParameters()
    x_empty, x_full, y_full, y_empty = pybamm.lithium_ion.get_min_max_stoichiometries(values)
    capacity_ah = float(values.evaluate(symbols.n.Q_init) * (x_full - x_empty))
    equations = _export(pybamm, values.copy())

    soc, temperature_c = casadi.MX.sym("soc"), casadi.MX.sym("temperature_c")
    rested = casadi.vertcat(
        (x_empty + soc * (x_full - x_empty)) * values.evaluate(symbols.n.prim.c_max),
        (y_empty + soc * (y_full - y_empty)) * values.evaluate(symbols.p.prim.c_max),
        temperature_c + _ZERO_C_K,
    )
    initial = casadi.Function("initial", [equations["inputs"]], [equations["x0"]])
    start = casadi.Function("start", [soc, temperature_c], [initial(casadi.vertcat(0, 0, rested))])
    step = _stepper(casadi, equations, (x_empty, x_full), (y_empty, y_full))
    model = SpmeModel(start, step, values["Nominal cell capacity [A.h]"], capacity_ah)
    if not _keeps_lithium(model):
        raise ValueError(
            f"the simulated cell pybamm-spme does not work with PyBaMM {pybamm.__version__}: "
            "its SOC does not follow the charge. Install one that is known to work: "
            f"pip install 'pybamm<={_NEWEST_TRIED}'"
        )
    return model


def _keeps_lithium(model: SpmeModel) -> bool:
    """Whether 36 s at 1C move a hundredth of the capacity from one electrode to the other."""
    state = model.start(0.5, 25.0)
    for _ in range(36):
        state, reading = model.step(state, [1.0, -model.capacity_ah, 25.0])
    return all(abs(soc - 0.49) < 1e-6 for soc in reading.elements()[2:])


def _export(pybamm: Any, values: Any) -> Any:
    inputs = [_CURRENT, _AIR, *_START]
    values.update(dict.fromkeys(inputs, "[input]"))
    model = pybamm.lithium_ion.SPMe(dict(_OPTIONS))
    meshes = dict.fromkeys(_PARTICLES, pybamm.Uniform1DSubMesh)
    methods = {particle: pybamm.FiniteVolume() for particle in _PARTICLES}
    simulation = pybamm.Simulation(
        model,
        parameter_values=values,
        var_pts=_MESH,
        submesh_types=model.default_submesh_types | meshes,
        spatial_methods=model.default_spatial_methods | methods,
    )
    simulation.build()
    return simulation.built_model.export_casadi_objects(_OUTPUTS, input_parameter_order=inputs)


def _stepper(casadi: Any, equations: Any, *windows: tuple[float, float]) -> Any:
    """One linearly implicit Euler step: stable for the stiff electrolyte, and it keeps lithium."""
    arguments = [equations["t"], equations["x"], equations["inputs"]]
    slope = casadi.Function("slope", arguments, [equations["rhs"]]).expand()
    read = casadi.Function("read", arguments, list(equations["variables"].values())).expand()

    state, drive = casadi.SX.sym("state", equations["x"].numel()), casadi.SX.sym("drive", 3)
    dt_s, current_a, air_c = casadi.vertsplit(drive)
    inputs = casadi.vertcat(-current_a, air_c + _ZERO_C_K, casadi.SX.nan(len(_START)))
    rate = slope(0, state, inputs)
    # Only diffusion between neighbouring volumes is stiff, and a tridiagonal system solves quickly.
    stiff = casadi.project(casadi.jacobian(rate, state), casadi.Sparsity.banded(state.numel(), 1))
    matrix = casadi.SX.eye(state.numel()) - dt_s * stiff
    after = state + casadi.solve(matrix, dt_s * rate)
    voltage_v, temperature_c, *fills = read(0, after, inputs)
    socs = [(x - empty) / (full - empty) for x, (empty, full) in zip(fills, windows, strict=True)]
    reading = casadi.vertcat(voltage_v, temperature_c, *socs)
    return casadi.Function("step", [state, drive], [after, reading], {"cse": True})
