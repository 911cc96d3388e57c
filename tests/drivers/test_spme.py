import json
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

from drivers.sim.cell import make_cell
from drivers.sim.spme_model import _stepper, spme_model
from tests.support import require


@pytest.fixture
def spme():
    require(find_spec("pybamm"), "needs the pybamm extra")
    return lambda **settings: make_cell("pybamm-spme", **settings)


def test_it_follows_pybamms_own_solver_through_a_discharge_and_a_cc_cv_charge(spme):
    import pybamm

    steps = [
        "Discharge at 5 A for 600 s",
        "Rest for 60 s",
        "Charge at 2.5 A until 4.1 V",
        "Hold at 4.1 V for 600 s",
    ]
    model = pybamm.lithium_ion.SPMe({"thermal": "lumped", "heat of mixing": "false"})
    particles = ["negative particle", "positive particle"]
    solution = pybamm.Simulation(
        model,
        var_pts=model.default_var_pts | {"r_n": 20, "r_p": 20},
        submesh_types=model.default_submesh_types
        | dict.fromkeys(particles, pybamm.Uniform1DSubMesh),
        spatial_methods=model.default_spatial_methods
        | dict.fromkeys(particles, pybamm.FiniteVolume()),
        parameter_values=pybamm.ParameterValues("Chen2020"),
        experiment=pybamm.Experiment(steps),
    ).solve(initial_soc=0.8)
    cell = spme(soc=0.8)
    for time_s in np.arange(20.0, solution.t[-1], 20.0):
        source = (2.5, 0, 5) if time_s <= 600 else (0, 0, 0) if time_s <= 660 else (4.1, 2.5, 0)
        cell.advance(20, 25, *source)
        before_s = time_s - 1e-3
        assert cell.voltage_v == approx(solution["Voltage [V]"](before_s), abs=0.002)
        assert cell.current_a == approx(-solution["Current [A]"](before_s), abs=0.03)
        expected_c = solution["Volume-averaged cell temperature [C]"](before_s)
        assert cell.temperature_c == approx(expected_c, abs=0.1)
    assert cell.voltage_v == 4.1
    assert cell.soc == approx(0.8 + cell.net_ah / cell.capacity_ah)


def test_it_is_the_same_cell_with_the_same_saved_state_in_every_pybamm(spme):
    """The figures are from PyBaMM 26.10, whose defaults were this model."""
    cell = spme(soc=0.8)
    cell.advance(600, 25, 2.5, 0, 5)
    assert cell.voltage_v == approx(3.6464, abs=0.0005)
    assert cell.temperature_c == approx(31.88, abs=0.02)
    state = cell.state()["state"]
    assert len(state) == 68
    assert state[::11] == approx([0.833, 0.606, 0.397, 0.435, 0.477, 0.378, 0.171], abs=0.001)


@pytest.mark.parametrize("particle", [slice(2, 22), slice(22, 42)], ids=["negative", "positive"])
def test_a_model_that_loses_lithium_is_refused(spme, monkeypatch, particle):
    def too_slow(casadi, equations, *windows):
        speeds = np.ones(equations["x"].numel())
        speeds[particle] = 0.99
        return _stepper(casadi, equations | {"rhs": equations["rhs"] * speeds}, *windows)

    monkeypatch.setattr("drivers.sim.spme_model._stepper", too_slow)
    with pytest.raises(ValueError, match=r"not work with PyBaMM \d.*pip install 'pybamm<="):
        spme_model.__wrapped__()


def test_it_stops_at_the_lower_bound_with_about_its_rated_capacity(spme):
    cell = spme(soc=1.0, capacity_ah=10)
    assert cell.voltage_v == approx(4.2, abs=1e-3)
    cell.advance(3700, 25, 2.5, 0, 10)
    assert cell.extremes.min_voltage_v == cell.voltage_v == 2.5
    assert cell.net_ah == approx(-10, rel=0.03)


def test_a_short_drains_it_and_a_runaway_burns_it(spme):
    cell = spme()
    cell.short(3.7)
    cell.advance(180, 25, 0, 0, 0)
    assert (0.5 - cell.soc) * cell.capacity_ah == approx(0.05, rel=0.02)
    assert cell.temperature_c > 30
    cell.start_runaway()
    cell.advance(200, 25, 0, 0, 0)
    assert cell.voltage_v < 0.1
    assert cell.extremes.max_temperature_c > 400


def test_a_restored_cell_continues_identically(spme):
    cell, twin = spme(temperature_c=5.0), spme(soc=0.1)
    cell.advance(30, 5, 2.5, 0, 5)
    twin.restore(json.loads(json.dumps(cell.state(), allow_nan=False)))
    for each in (cell, twin):
        each.advance(10, 5, 3.8, 5, 0)
    assert twin.state() == cell.state()


def test_without_pybamm_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    with pytest.raises(ValueError, match=r"cellrig\[pybamm\]"):
        spme_model.__wrapped__()
