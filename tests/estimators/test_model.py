import json
import os

import numpy as np
import pytest

from estimators import CellModel, EstimatorError, lookup
from estimators.columns import OCV, SOC, SOE
from estimators.generic import CHEMISTRIES
from tests.estimators.synthetic import CAPACITY_AH, SHAPE, fitted, pulse_ohm


def edited(**changes):
    return json.dumps(json.loads(SHAPE.to_json()) | changes)


def straight():
    """3 V to 4 V in a straight line, behind 10 mΩ and nothing else."""
    return CellModel.from_json(
        edited(
            ocv_v=(np.ones_like(SHAPE.ocv_v) * (3 + SHAPE.soc)).tolist(),
            resistance_ohm=(np.ones_like(SHAPE.resistance_ohm) * [0.01, *[1e-12] * 6]).tolist(),
            diffusion_per_a=np.full_like(SHAPE.diffusion_per_a, 1e-12).tolist(),
        )
    )


def test_energy_is_the_area_under_the_voltage_at_a_third_of_c():
    assert straight().energy_wh == pytest.approx(CAPACITY_AH * (3.5 - 0.01 * CAPACITY_AH / 3))
    assert straight().soe(0.4) == pytest.approx(0.4 * 3.2 / 3.5)


def test_kernels_read_the_curves_both_ways_and_beyond_their_ends():
    table = straight().table(1)
    assert lookup.ocv_of_soc(table, 0.3) == pytest.approx((3.3, 1.0))
    assert lookup.ocv_of_soc(table, 1.5) == pytest.approx((4.5, 1.0))
    assert lookup.curve(table, OCV, SOC, 3.7)[0] == pytest.approx(0.7)
    assert lookup.curve(table, SOE, OCV, 0.4 * 3.2 / 3.5)[0] == pytest.approx(3.4)


@pytest.mark.parametrize(("pairs", "within"), [(1, 0.15), (2, 0.06)])
def test_a_plain_circuit_keeps_the_step_response(pairs, within):
    r0, r1, tau1, r2, tau2 = lookup.circuit(fitted().table(pairs), 0.6, np.nan)
    for time_s in (1, 10, 100, 400):
        ohms = r0 + r1 * (1 - np.exp(-time_s / tau1)) + r2 * (1 - np.exp(-time_s / tau2))
        assert ohms == pytest.approx(pulse_ohm(time_s), rel=within)


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_generic_model_scales_with_size_and_says_what_it_is(chemistry):
    small, large = CellModel.generic(chemistry, 2), CellModel.generic(chemistry, 200)
    assert small.resistance(0.5, 25, 10) == pytest.approx(100 * large.resistance(0.5, 25, 10))
    assert small.resistance(0.5, 0, 10) > 1.5 * small.resistance(0.5, 25, 10)
    assert "generic" in CellModel.from_json(small.to_json()).warnings[0]


def test_a_saved_model_comes_back_to_the_bit(tmp_path):
    fitted().save(tmp_path / "model.json")
    loaded = CellModel.load(tmp_path / "model.json")
    assert np.array_equal(loaded.full_table(), fitted().full_table())
    assert loaded.warnings == fitted().warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited(version=2), "newer than this release"),
        (edited(version="one"), "version must be 1"),
        (edited(capacity_ah=-3), "capacity_ah holds -3"),
        (edited(capacity_ah=float("nan")), "capacity_ah holds nan"),
        (edited(capacity_ah="large"), "capacity_ah must hold numbers"),
        (edited(soc=SHAPE.soc[::-1].tolist()), "soc must be 2 to 500 rising values"),
        (edited(soc=SHAPE.soc[1:].tolist()), "ocv_v has the shape"),
        (edited(ocv_v=(SHAPE.ocv_v * 1000).tolist()), "ocv_v holds 2400"),
        (edited(ocv_v=SHAPE.ocv_v[:, ::-1].tolist()), "ocv_v must rise"),
        (edited(resistance_ohm=None), "resistance_ohm is missing"),
        (edited(tau_s=[1, 2]), "tau_s must be"),
        (edited(warnings=3), "list of texts"),
        (SHAPE.to_json()[:500], "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("[1, 2]", "not a cell model"),
        (" " * 5_000_001, "over 5 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_model_file_is_refused_with_its_name_and_cause(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text, encoding="utf-8")
    with pytest.raises(EstimatorError, match=f"bad.json: .*{cause}"):
        CellModel.load(tmp_path / "bad.json")


def test_a_missing_model_file_is_named(tmp_path):
    with pytest.raises(EstimatorError, match=r"absent\.json: cannot read"):
        CellModel.load(tmp_path / "absent.json")


@pytest.mark.parametrize(("rc_pairs", "within_v"), [(1, 0.012), (2, 0.005)])
def test_pybamm_simulates_the_cell_that_was_fitted(rc_pairs, within_v):
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = fitted().to_pybamm(rc_pairs)
    values["Initial SoC"] = 0.7
    thevenin = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": rc_pairs})
    solution = pybamm.Simulation(thevenin, parameter_values=values).solve([0, 300])
    time_s = np.array([1.0, 10, 100, 300])
    expected_v = SHAPE.ocv(0.7 - time_s / 3600) - CAPACITY_AH * pulse_ohm(time_s)
    assert solution["Voltage [V]"](time_s) == pytest.approx(expected_v, abs=within_v)
