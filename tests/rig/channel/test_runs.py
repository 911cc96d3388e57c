"""Whole runs through the drivers and emulators, on the virtual clock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rig as cellrig
from db import Database
from profiles import standard_profile
from rig.config.cell import load_cell
from tests.rig.benches import steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

SPEC = load_cell("panasonic-18650pf").spec()
FULL = {"simulation": {"soc": 0.97}}


def profile_samples(rig, run):
    stored = rig.database.samples(run["id"], run["profile_seq"])
    return stored | {"time_s": stored["time_s"] - stored["time_s"][0]}


@pytest.mark.parametrize("name", ["dst", "bbdst", "fuds", "udds", "hwfet", "us06"])
def test_logged_power_matches_the_table(tmp_path, name):
    test = {"profile": name, "prepare": False, "parameters": {"laps": 1}}
    table = standard_profile(name, SPEC, laps=1).steps[0].steps[0]
    with rehearse(write_campaign(tmp_path, test)) as rig:
        logged = profile_samples(rig, *rig.run_until().runs())
    assert logged["time_s"][-1] == pytest.approx(table.duration_s)
    row = np.searchsorted(table.ends_s, logged["time_s"][1:] - 0.05)
    power_w, wanted_w = (logged["voltage_v"] * logged["current_a"])[1:], np.array(table.values)[row]
    # A row's first current is worked out from the voltage under the row before.
    settled = np.diff(row, prepend=-1) == 0
    assert_allclose(power_w[settled], wanted_w[settled], rtol=0.015, atol=0.03)
    assert power_w.sum() == pytest.approx(wanted_w.sum(), rel=0.005)


@pytest.mark.parametrize(
    ("name", "parameters", "pattern"),
    [
        (
            "hppc",
            {"points": 1, "rest_s": 20},
            [(0, 10), (-1, 10), (0, 40), (1, 10), (-1, 360), (0, 20)],
        ),
        ("dst-cc", {"laps": 1}, [(-0.5, 240), (0, 30), (0.5, 120), (0, 30), (-1, 240)]),
    ],
)
def test_logged_current_matches_the_published_procedure(tmp_path, name, parameters, pattern):
    test = {"profile": name, "prepare": False, "parameters": parameters}
    with rehearse(write_campaign(tmp_path, test)) as rig:
        logged = profile_samples(rig, *rig.run_until().runs())
    for number, (c_rate, duration_s) in enumerate(pattern, start=1):
        current_a = logged["current_a"][logged["step"] == number]
        assert len(current_a) == pytest.approx(10 * duration_s, abs=duration_s // 360)
        assert_allclose(current_a, 2.9 * c_rate, atol=0.003)


@pytest.mark.parametrize(("name", "c_rate"), [("capacity", 1 / 3), ("ocv", 1 / 20), ("cycle", 1)])
def test_a_discharge_runs_at_its_rate_to_the_cut_off(tmp_path, name, c_rate):
    with rehearse(write_campaign(tmp_path, {"profile": name, "estimate": False})) as rig:
        logged = profile_samples(rig, *rig.run_until().runs())
    first = logged["step"] == logged["step"][1]
    assert_allclose(logged["current_a"][first][:-1], -2.9 * c_rate, atol=0.003)
    assert logged["voltage_v"][first][-1] == pytest.approx(2.5, abs=0.002)


@pytest.mark.parametrize("tester", ["keithley", "ea-modbus-tcp"])
def test_counted_charge_matches_the_cell_within_005_percent(tmp_path, tester):
    write_bench(tmp_path, tester)
    test = {"profile": "dst", "parameters": {"laps": 3}}
    with rehearse(write_campaign(tmp_path, test, simulation={"soc": 0.2})) as rig:
        cell, truth = rig.sim.cells["ch1"], rig.lane().checkpoint.truth
        rig.run_until(lambda: truth.full_ah is not None)
        full_ah = cell.net_ah
        assert truth.net_ah == pytest.approx(full_ah, rel=5e-4)
        logged = profile_samples(rig, *rig.run_until().runs())
    assert (logged["soc"][-1] - 1) * 2.9 == pytest.approx(cell.net_ah - full_ah, rel=5e-4)


def test_preparation_charges_warm_then_soaks_and_only_then_is_there_a_truth(tmp_path):
    tests = [{"steps": ["Discharge at 1C for 5 s"], "temperature_c": 5}] * 2
    with rehearse(write_campaign(tmp_path, *tests)) as rig:
        first, second = rig.run_until().runs()
        texts = [step["text"].split()[0] for step in rig.database.steps(first["id"])]
        before, again = (rig.database.samples(run["id"]) for run in (first, second))
    assert texts == ["Soak", "Charge", "Hold", "Rest", "Soak", "Discharge"]
    end_of_hold = np.flatnonzero(before["step"] == 3)[-1]
    assert np.isfinite(before["soc"]).argmax() == end_of_hold
    assert before["soc"][first["profile_seq"]] == pytest.approx(1, abs=1e-4)
    assert abs(before["cell_temperature_c"][first["profile_seq"]] - 5) <= 2.1
    assert again["cell_temperature_c"][again["current_a"] > 0.1].min() >= 22.9
    assert len(before["seq"]) - first["profile_seq"] == 51
    assert not first["setup"]["truth"]["measured"]


def test_a_campaign_measures_fits_and_replays_exactly(tmp_path):
    tests = (
        {"profile": "capacity", "parameters": {"c_rate": 1, "rest_s": 0}, "estimate": False},
        {"profile": "hppc", "parameters": {"rest_s": 600}, "estimate": False},
        {"profile": "dst", "parameters": {"laps": 2}},
    )
    estimators = ["default", "ekf", "ah"]
    with rehearse(write_campaign(tmp_path, *tests, estimators=estimators)) as rig:
        capacity, hppc, dst = map(rig.database.run, (run["id"] for run in rig.run_until().runs()))
        assert capacity["capacity_ah"] == pytest.approx(2.80, rel=0.015)  # the real cell's
        assert dst["setup"]["truth"]["capacity_ah"] == capacity["capacity_ah"]
        assert [run["setup"]["model"] for run in (hppc, dst)] == ["generic", "fitted"]
        assert dst["setup"]["instruments"]["tester"]["simulated"]
        for name in estimators:
            assert len(rig.database.estimates(dst["id"], name)["soc"]) == 7201
            assert rig.replays_exactly(dst, name)


def test_a_clipped_pulse_is_marked_and_left_out_of_the_resistances(tmp_path):
    test = {"profile": "hppc", "parameters": {"points": 3, "rest_s": 30}}
    with rehearse(write_campaign(tmp_path, test, **FULL)) as rig:
        (run,) = rig.run_until().runs()
        charges = [p for p in rig.database.pulses(run["id"]) if p["current_a"] > 0]
        marked = [s["derated"] for s in rig.database.steps(run["id"]) if s["tag"] == "pulse-charge"]
        assert rig.sim.cells["ch1"].extremes.max_voltage_v < 4.201
        assert "derated" in rig.kinds()
    assert (marked[0], marked[-1]) == (True, False)
    assert [p["resistance_ohm"] is None for p in charges] == marked


def test_regeneration_is_derated_to_what_a_cold_cell_takes(tmp_path):
    cool = steps("Rest for 2 h", temperature_c=5, estimate=False)
    test = {"profile": "us06", "prepare": False, "parameters": {"laps": 1, "peak_w": 17}}
    with rehearse(write_campaign(tmp_path, cool, test)) as rig:
        logged = profile_samples(rig, rig.run_until().runs()[1])
        assert rig.job.status == "completed"
        assert "derated" in rig.kinds()
    allowed_a = 0.58 + (2.9 - 0.58) * logged["cell_temperature_c"] / 10
    assert (logged["current_a"] - allowed_a).max() == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize(
    ("text", "reason", "column", "value"),
    [
        ("Discharge at 2C until 0.1 Ah", "charge", "charge_ah", -0.1),
        ("Discharge at 2C until 0.4 Wh", "energy", "energy_wh", -0.4),
        ("Discharge at 2C until SOC 95 %", "soc", "charge_ah", -0.05 * 2.9),
        ("Discharge at 2C until 27 °C or until 3 V", "temperature", None, None),
        ("Discharge at 2C until estimated SOC 55 %", "estimated_soc", "charge_ah", -0.05 * 2.9),
    ],
)
def test_a_step_ends_on_its_condition(tmp_path, text, reason, column, value):
    with rehearse(write_campaign(tmp_path, {"steps": [text]}, estimators=["ah"], **FULL)) as rig:
        (run,) = rig.run_until().runs()
        step = rig.database.steps(run["id"])[-1]
    assert step["ended_by"] == reason
    assert column is None or step[column] == pytest.approx(value, rel=0.01)


def test_a_step_with_no_voltage_condition_still_ends_at_the_cell_limit(tmp_path):
    with rehearse(
        write_campaign(tmp_path, steps("Discharge at 1C for 9 h", estimate=False))
    ) as rig:
        assert "limit" in rig.run_until().kinds("warning")
        assert rig.sim.cells["ch1"].extremes.min_voltage_v > 2.499


def test_a_step_period_thins_the_log_but_keeps_both_ends(tmp_path):
    test = steps("Discharge at 1C for 25 s (10 s period)", "Rest for 0.2 s")
    with rehearse(write_campaign(tmp_path, test)) as rig:
        logged = profile_samples(rig, *rig.run_until().runs())
    assert_allclose(logged["time_s"], [0, 0.1, 10.1, 20.1, 25, 25.1, 25.2])
    assert logged["net_ah"][-1] == pytest.approx(-2.9 * 25 / 3600, rel=1e-3)


def test_a_load_trace_runs_as_a_profile_and_is_frozen_into_the_campaign(tmp_path):
    (tmp_path / "load.csv").write_text("Time / s,Current / A\n0,1\n2,-0.5\n3,0\n", encoding="utf-8")
    test = {
        "trace": "load.csv",
        "positive": "discharge",
        "prepare": False,
        "parameters": {"laps": 1},
    }
    with rehearse(write_campaign(tmp_path, test)) as rig:
        (tmp_path / "load.csv").unlink()
        logged = profile_samples(rig, *rig.run_until().runs())
    assert_allclose(logged["current_a"][[1, 20, 21, 30]], [-1, -1, 0.5, 0.5], atol=0.002)


def test_the_same_seed_gives_the_same_data(tmp_path):
    def voltages(seed, db):
        path = write_campaign(
            tmp_path, steps("Discharge at 5 W for 5 s"), simulation={"seed": seed}
        )
        outcome = cellrig.run_campaign(path, sim=True, db=tmp_path / db)
        with Database(tmp_path / db) as database:
            return database.samples(*outcome.run_ids)["voltage_v"].tolist()

    assert voltages(1, "a.db") == voltages(1, "b.db") != voltages(2, "c.db")
