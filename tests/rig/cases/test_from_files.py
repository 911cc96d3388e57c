"""Campaigns that once gave an unsafe or a false result, and others of their kinds."""

import json

import numpy as np
import pytest
from pytest import approx

from db import Database
from rig.config.faults import load_faults
from rig.errors import InputError
from rig.plan.cautions import cautions
from rig.plan.loading import load_plan
from rig.scheduler.foreground import start_campaign
from tests.rig.benches import steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    return path


def with_faults(rig, folder):
    for fault in load_faults(folder / "faults.toml"):
        rig.sim.schedule(fault)
    return rig


@pytest.mark.parametrize("order", ["ba", "ab"])
def test_a_chamber_is_never_set_beyond_what_a_neighbour_takes(rig, cases, order):
    folder = cases / "shared-chamber"
    for name in order:
        rig("submit", folder / f"{name}.toml", "--sim")
    served = rig("serve", folder / "bench.toml", "--sim", "--until-idle")
    assert "cannot go to 58 °C: it also holds cell A on ch1" in served.err
    with Database("rig.db") as database:
        statuses = {job["name"]: job["status"] for job in database.campaigns()}
        air_c = [database.samples(run["id"])["chamber_temperature_c"] for run in database.runs()]
    assert statuses == {"a": "completed", "b": "interrupted"}
    assert np.nanmax(np.concatenate(air_c)) < 26
    assert rig("resume").code == 0


def test_a_cell_that_joins_a_chamber_too_hot_for_it_stops_the_heating(cases):
    with rehearse(cases / "shared-chamber/b.toml") as rig:
        assert rig.run_until(for_s=300).setpoint_c() == approx(58)
        joined = start_campaign(rig.controller, load_plan(cases / "shared-chamber/a.toml"))
        assert rig.run_until(for_s=15).setpoint_c() <= 25
        assert (rig.run_until().job.status, joined.status) == ("interrupted", "completed")


def test_a_chamber_that_was_left_too_hot_is_brought_back(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Rest for 10 s"))) as rig:
        state = rig.sim.snapshot("ch1")
        state["air"] |= {"temperature_c": 55.0, "setpoint_c": 55.0}
        rig.sim.restore("ch1", state)
        assert rig.run_until().setpoint_c() == 20


@pytest.mark.parametrize("stuck", ["at 300 s", "a float from the start"])
def test_a_short_trips_although_its_thermometer_is_stuck(cases, stuck):
    folder = cases / "stuck-thermometer"
    if stuck != "at 300 s":
        edit(folder / "bench.toml", ', type = "int16", scale = 0.1', "")
        edit(folder / "faults.toml", "at_s = 300", "at_s = 0")
    with rehearse(folder / "campaign.toml") as rig:
        (trip,) = with_faults(rig, folder).run_until().events("trip")
        assert (trip["kind"], trip["time_s"]) == ("voltage-drop", approx(651, abs=1.1))
        assert rig.sim.cells["ch1"].temperature_c < 30


@pytest.mark.parametrize(
    "test",
    [
        steps("Rest for 5 min"),
        steps("Charge at 0.5C for 5 min"),
        steps("Hold at 3.8 V for 5 min"),
        {"profile": "dst", "prepare": False, "parameters": {"laps": 1}},
    ],
    ids=["rest", "charge", "hold", "dst"],
)
def test_a_short_shows_in_any_kind_of_step_with_no_thermometer(tmp_path, test):
    write_bench(tmp_path, thermometer=None)
    with rehearse(write_campaign(tmp_path, test)) as rig:
        rig.fault("internal-short", "ch1", 30, value=0.8)
        assert rig.run_until(for_s=31).kinds("trip") == ["voltage-drop"]


def test_a_thermometer_that_ignores_its_chamber_trips(tmp_path):
    test = steps("Rest for 3 h", temperature_c=45, estimate=False)
    with rehearse(write_campaign(tmp_path, test)) as rig:
        rig.fault("stuck-sensor", "t1")
        assert rig.run_until(for_s=900).kinds("trip") == ["stuck-thermometer"]


def test_a_leaking_cell_trips_and_is_never_taken_as_full(cases):
    with rehearse(cases / "leaking-cell/campaign.toml") as rig:
        (trip,) = with_faults(rig, cases / "leaking-cell").run_until().events("trip")
        assert (trip["kind"], trip["time_s"] < 4 * 3600) == ("not-tapering", True)
        (run,) = rig.runs()
        assert (run["soh"], rig.lane().checkpoint.truth.full_ah) == (None, None)


def test_a_discharge_ends_at_the_floor_that_a_coarse_tester_can_hold(cases):
    with rehearse(cases / "coarse-floor/campaign.toml") as rig:
        (run,) = rig.run_until().runs()
        (discharge,) = [s for s in rig.database.steps(run["id"]) if s["tag"]]
    assert discharge["end_s"] - discharge["start_s"] < 3.05 * 3600
    assert run["capacity_ah"] == approx(69.3, rel=0.02)


def test_the_unstated_time_limit_follows_the_current(cases, monkeypatch):
    path = edit(cases / "hidden-cap.toml", "[[test]]", "simulation.soc = 0.25\n[[test]]")
    monkeypatch.setattr("rig.channel.tick.COARSE_TICK_S", 60)
    with rehearse(edit(path, "log_period_s", "prepare = false\nlog_period_s")) as rig:
        discharge, _ = rig.run_until().database.steps(1)
        assert (discharge["ended_by"], discharge["end_s"] > 86400) == ("voltage", True)
        assert rig.sim.cells["ch1"].extremes.min_voltage_v == approx(2.5, abs=0.01)


def test_a_step_that_runs_out_of_unstated_time_trips(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.channel.tick.COARSE_TICK_S", 120)
    test = steps("Rest until 3 V", "Discharge at 1C for 1 s", estimate=False)
    with rehearse(write_campaign(tmp_path, test, rate_hz=1)) as rig:
        assert rig.run_until().kinds("trip") == ["step-timeout"]
        assert rig.sim.cells["ch1"].extremes.min_current_a > -0.01


def test_a_step_cut_short_by_the_cells_limit_is_no_clean_completion(tmp_path):
    test = steps("Discharge at 1C for 9 h", estimate=False)
    with rehearse(write_campaign(tmp_path, test)) as rig:
        assert rig.run_until().runs()[0]["message"] == "1 step(s) did not end as written"
        assert "remark" in rig.job.message


@pytest.mark.parametrize("hold", ["3.7 V for 5 s", "4.2 V for 5 s", "4.2 V until C/2"])
def test_only_a_hold_that_fills_the_cell_makes_the_soc_known(cases, hold):
    with pytest.raises(InputError, match="SOC is unknown"):
        load_plan(edit(cases / "hold-as-full.toml", "3.7 V for 5 s", hold))


def test_a_condition_that_cannot_be_judged_stops_the_run(cases):
    path = edit(cases / "hold-as-full.toml", "3.7 V for 5 s", "4.2 V for 5 s or until C/20")
    with rehearse(path) as rig:
        assert rig.run_until().kinds("trip") == ["unknown-condition"]
        assert rig.sim.cells["ch1"].extremes.min_current_a > -0.01


def test_a_step_that_waits_for_a_retired_estimator_stops_the_run(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    def __init__(self, *_, **__): ...\n    def step(self, *_): 1 / 0\n"
    )
    test = steps("Discharge at 1C until estimated SOC 10 %")
    with rehearse(write_campaign(tmp_path, test, estimators=["mine.py:Mine"])) as rig:
        assert rig.run_until(for_s=20).kinds("trip") == ["unknown-condition"]


@pytest.mark.parametrize("name", ["cycle", "hppc", "capacity"])
def test_a_name_changes_nothing(cases, name):
    with rehearse(edit(cases / "named-cycle.toml", '"cycle"', f'"{name}"')) as rig:
        (run,) = rig.run_until().runs()
        assert rig.database.estimator_names(run["id"]) == ["ah", "default"]
    assert (run["samples"], run["name"], run["profile"]) == (1201, name, "steps")


def test_a_hold_keeps_the_current_of_its_charge_and_the_plan_shows_it(cases):
    with rehearse(cases / "hold-current.toml") as rig:
        assert rig.plan.runs[0].peaks_a[0] == approx(0.29)
        assert rig.run_until().sim.cells["ch1"].extremes.max_current_a == approx(0.29, abs=0.001)


def test_the_plan_shows_the_preparation_and_its_current(rig, cases):
    (run,) = json.loads(rig("check", cases / "formation.toml", "--json").out)["runs"]
    assert (run["preparation_a"], run["charge_a"]) == (2.9, 2.9)
    assert "charge at 2.900 A" in rig("check", cases / "formation.toml").out


def test_an_ammeters_offset_does_not_move_the_truth_in_a_rest(cases, monkeypatch):
    monkeypatch.setattr("rig.channel.tick.COARSE_TICK_S", 120)
    with rehearse(cases / "rest-drift/campaign.toml") as rig:
        assert rig.run_until().job.status == "completed"
        assert rig.lane().checkpoint.truth.soc == approx(1, abs=0.001)


def test_the_same_soc_gives_the_same_soe_in_every_cycle(cases):
    path = edit(cases / "soe-window.toml", 'name = "window"', "estimate = false")
    with rehearse(path) as rig:
        run = rig.run_until().runs()[1]
        logged = rig.database.samples(run["id"], run["profile_seq"])
    for soc in (0.25, 0.5, 0.79):
        near = np.abs(logged["soc"] - soc) < 0.002
        assert near.sum() >= 15
        assert np.ptp(logged["soe"][near] - logged["soc"][near]) < 0.02


def test_from_full_the_soe_is_the_watt_hour_integral_regeneration_included(tmp_path):
    test = {"profile": "dst-cc", "parameters": {"laps": 6}, "estimate": False}
    with rehearse(write_campaign(tmp_path, test)) as rig:
        (run,) = rig.run_until().runs()
        taken_wh = sum(s["energy_wh"] for s in rig.database.steps(1) if s["phase"] == "profile")
        soe = rig.database.samples(run["id"])["soe"][-1]
    assert soe == approx(1 + taken_wh / (2.9 * 3.6), abs=1e-6)


def test_only_tests_at_the_reference_rate_set_the_health(cases):
    path = edit(cases / "rate-test.toml", "repeat = 3", "repeat = 2")
    with rehearse(edit(path, "0.97", "0.95")) as rig:
        runs = rig.run_until().runs()
        assert [run["soh"] is None for run in runs] == [False, True] * 2
        assert all(run["capacity_ah"] for run in runs)
        assert rig.lane().checkpoint.truth.capacity_ah == runs[2]["capacity_ah"]
        assert "at 2C sets no SOH" in cautions(rig.plan)[-1]


def test_a_block_that_ends_early_says_why(cases):
    with rehearse(edit(cases / "rate-test.toml", "0.97", "0.999")) as rig:
        (ended,) = [e for e in rig.run_until().events() if e["kind"] == "block-ended"]
        assert (len(rig.runs()), "until_soh is 99.9 %" in ended["message"]) == (2, True)


def test_a_cells_first_health_sets_its_reference_rate_for_later_campaigns(tmp_path):
    from rig.channel.history import known_capacities

    for c_rate in (1, 0.5):
        test = {"profile": "capacity", "parameters": {"c_rate": c_rate}, "estimate": False}
        with rehearse(write_campaign(tmp_path, test, serials={"ch1": "A"}, rate_hz=1)) as rig:
            rig.run_until()
            first, *_ = rig.database.runs()
            known = known_capacities(rig.database, "A", None)
    assert known == {True: (first["capacity_ah"], first["energy_wh"], 1)}


def test_a_run_that_is_not_at_its_temperature_says_so_and_carries_the_measured_one(cases):
    with rehearse(cases / "cold-label.toml") as rig:
        assert sum("not at -10 °C" in each for each in cautions(rig.plan)) == 1
        run = rig.run_until().runs()[-1]
        assert rig.kinds("warning").count("off-temperature") == 2
    assert run["temperature_c"] == approx(24.7, abs=0.5)
    assert "not at -10 °C" in run["message"]


def test_a_timed_charge_is_planned_with_its_time_and_its_progress_moves(cases):
    with rehearse(cases / "zero-time.toml", real_batches=True) as rig:
        assert rig.plan.duration_s == 600
        assert rig.run_until(for_s=30).lane().live["progress"] == approx(0.05, abs=0.002)


@pytest.mark.parametrize("cell", ["panasonic-18650pf", "lfp-26650", "ncm-70ah"])
@pytest.mark.parametrize(
    ("soc", "test"),
    [
        (0.2, steps("Charge at 0.5C until {high} V", "Hold at {high} V until C/20")),
        (0.9, steps("Discharge at 1C until {low} V", "Hold at {low} V until C/5")),
        (0.5, {"profile": "capacity", "temperature_c": 5}),
        (0.1, {"profile": "cycle", "parameters": {"cycles": 2}}),
        (1.0, {"steps": ["Discharge at 1C until SOC 30 %", "Charge at 0.5C until SOC 80 %"]}),
    ],
    ids=["charge", "discharge", "cold", "cycles", "window"],
)
def test_the_planned_duration_is_right_to_a_fifth(tmp_path, cell, soc, test):
    low, high = {"p": (2.5, 4.2), "l": (2.0, 3.6), "n": (2.75, 4.2)}[cell[0]]
    texts = {"steps": [text.format(low=low, high=high) for text in test.get("steps", [])]}
    write_bench(tmp_path, "itech" if cell == "ncm-70ah" else "keithley")
    test = test | (texts if "steps" in test else {}) | {"estimate": False}
    top = {"cell": cell, "simulation": {"soc": soc}, "rate_hz": 1}
    with rehearse(write_campaign(tmp_path, test, preparation={}, **top)) as rig:
        assert rig.run_until().job.status == "completed"
        assert rig.plan.duration_s == approx(rig.clock.now(), rel=0.2)


def test_a_coarse_tester_on_a_drive_cycle_is_not_called_frozen(cases):
    with rehearse(cases / "false-frozen/campaign.toml") as rig:
        assert (rig.run_until().job.status, rig.kinds("warning")) == ("completed", [])
