"""What users meet in the field, in `rig compare`; and all that `rig estimate` writes."""

import numpy as np
import pyarrow.csv
import pytest

from estimators import CellModel
from rig.estimation.comparison import compare
from rig.estimation.recording import ignore, load_recording
from rig.estimation.reference import file_reference
from tests.estimators.known_cell import like_the_model, pulses

CYCLE = np.repeat([-2.0, 2.0], 2160)  # from full to 40 %, and back


def score(log, model, name, scenario, **options):
    return compare(log, name, scenario, model=model, **options)[0]


def test_counting_keeps_the_ten_points_that_left_unseen(discharge, model):
    counted = score(discharge, model, "ah", "unseen", soc0=1.0)
    assert counted.soc.largest == pytest.approx(0.1, abs=0.001)
    assert counted.largest_jump == pytest.approx(1 / 3600)


def test_a_large_offset_is_a_fifteenth_of_the_capacity_an_hour(discharge, model):
    assert score(discharge, model, "ah", "big-offset", soc0=1).soc.largest == pytest.approx(1 / 30)


@pytest.mark.parametrize(("current_a", "soc0"), [(CYCLE, 1.0), (CYCLE[2160:], 0.4)])
def test_a_charge_is_joined_three_tenths_of_the_way_up(write_log, model, current_a, soc0):
    counted = score(write_log(current_a, soc0=soc0), model, "ah", "charge-start")
    assert counted.soc.mae == pytest.approx(0.6 - 0.58, abs=0.001)


def test_a_log_with_no_charge_fails_charge_start_by_name_and_goes_without_it_in_every(
    discharge, model
):
    assert "no charge" in score(discharge, model, "ah", "charge-start").shortfall(0.5)
    notices = []
    every = compare(discharge, "ah", "every", model=model, notify=notices.append)
    assert {"unseen", "restart", "big-offset"} <= {s.scenario for s in every}
    assert all(s.passes(0.5) for s in every) and "without charge-start" in notices[-1]
    for both in (["every", "charge-start"], ["charge-start", "every"]):
        assert not all(s.passes(0.5) for s in compare(discharge, "ah", both, model=model))


def test_a_restart_keeps_only_the_soc_and_its_jump_is_scored(discharge, model, mine):
    found = score(discharge, model, mine() + "Counter", "restart", soc0=0.9, settings={
        "mine.py:Counter": {"bias": 0.05}
    })  # fmt: skip
    assert found.largest_jump == pytest.approx(0.05)
    assert found.coverage == 1


@pytest.mark.parametrize("rows", [0, 3])
def test_a_log_of_a_few_rows_does_not_pass_the_gate(rig, write_log, model_file, rows):
    done = rig("compare", write_log(np.zeros(rows)), "--model", model_file, "--fail-above", 50)
    assert done.code == 1 and "too short" in done.err


def test_the_reference_soe_is_the_same_in_every_partial_cycle(write_log, model):
    log = write_log(np.r_[np.full(720, -2.0), np.tile(CYCLE, 8)])
    soe = file_reference(load_recording(log, "", None, ignore), model, 2.0).soe
    assert np.ptp(soe[720 + 1080 :: len(CYCLE)]) <= 0.0101
    volts = np.loadtxt(log, delimiter=",", skiprows=1)[1:2881, 1]
    assert soe[2880] == pytest.approx(1 - 2 * volts.sum() / 3600 / model.energy_wh)


def test_estimate_writes_health_the_circuit_and_the_voltage(rig, tmp_path, model, model_file):
    trace, soc = like_the_model(model, *pulses(1800, 1, 2.0), 1.0)
    log, header = tmp_path / "log.bdf.csv", "Test Time / s,Voltage / V,Current / A"
    rows = np.transpose([trace.time_s, trace.voltage_v, trace.current_a])
    np.savetxt(log, rows, "%.6f", ",", header=header, comments="")
    assert rig("estimate", log, "--model", model_file, "-e", "dacdhf", "-o", "out.csv").code == 0
    last = pyarrow.csv.read_csv("out.csv").to_pylist()[-1]
    assert {"Capacity Std / Ah", "R1 / ohm", "Tau1 / s", "R2 / ohm", "Tau2 / s"} < set(last)
    assert last["SOH Capacity / 1"] == pytest.approx(last["Capacity / Ah"] / 2)
    assert last["OCV / V"] == pytest.approx(model.ocv(soc[-1]), abs=0.04)
    assert last["Predicted Voltage / V"] == pytest.approx(trace.voltage_v[-1], abs=0.03)


def test_fit_takes_an_aged_log_with_its_capacity(rig, write_log):
    new, old = (
        write_log(np.tile(np.repeat([0.0, -4.0], 30), 50), name) for name in ("a.csv", "b.csv")
    )
    assert rig("fit", new, "--capacity", 2, "--aged", f"{old}=1.8", "-o", "m.json").code == 0
    assert CellModel.load("m.json").lowest_soh == pytest.approx(0.9)
    refused = rig("fit", new, "--capacity", 2, "--aged", f"{old}=old", "-o", "m.json")
    assert refused.code == 2 and "LOG=AH" in refused.err
