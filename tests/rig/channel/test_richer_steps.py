"""Soaks, logging on change, measured C-rates and the operator's hand, through whole runs."""

import json

import numpy as np
import pytest
from pytest import approx

from db import DatabaseError
from rig.errors import InputError
from rig.plan.loading import load_plan
from rig.scheduler.foreground import start_campaign
from rig.scheduler.operator import add_note, steps_on_lane
from tests.rig.benches import CAPACITY, steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

SOAK = steps("Soak at 10 °C for 10 min", "Discharge at 1C for 20 s", estimate=False)


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (steps("Soak at 10 °C for 1 h", "Charge at 1C for 1 h"), "step 2.*limit at 10 °C"),
        (steps("Hold at 4.1 V up to 5 A for 9 s"), "5 A, above the cell's charge limit"),
        (steps({"if": "> 1 Ah", "steps": ["Stop"]}), "there is none"),
        (steps("Soak at 70 °C for 1 h"), "70 °C is outside the cell's"),
        (steps("Hold at 4.2 V up to 4 A for 1 h"), "4 A, above the cell's charge limit"),
        (
            steps({"if": "< 3 V", "steps": ["Stop"], "else": ["Discharge at 4C for 1 s"]}),
            r"step 1\.2: .* needs 11\.6 A",
        ),
        (steps({"if": "SOC < 5 %", "steps": ["Stop"]}), "SOC is unknown"),
        (steps({"profile": "dst", "parameters": {"peak_w": 18}}), "above channel"),
        (steps("Discharge at 1C for 1 s", c_rate_of="measured"), "needs a capacity test"),
        ({"profile": "udds", "until": "2 V"}, "2 V is outside"),
    ],
)
def test_each_kind_of_step_is_checked_before_it_runs(tmp_path, test, words):
    with pytest.raises(InputError, match=words):
        load_plan(write_campaign(tmp_path, test))


def test_a_repeated_test_is_checked_where_its_own_soak_leaves_the_chamber(tmp_path):
    test = steps("Charge at 1C for 1 h", "Soak at 5 °C for 1 h", repeat=2)
    with pytest.raises(InputError, match="limit at 5 °C"):
        load_plan(write_campaign(tmp_path, test))


@pytest.mark.parametrize("crash_at_s", [None, 200, 800])
def test_a_soaks_time_counts_once_the_chamber_is_there(tmp_path, crash_at_s):
    with rehearse(write_campaign(tmp_path, SOAK, rate_hz=1), real_cell=True) as rig:
        if crash_at_s:
            rig.run_until(for_s=crash_at_s).lane().hand_over()
            rig.crash(off_after_s=1, back_after_s=2)
        (run,) = rig.run_until().runs()
        logged = rig.database.samples(run["id"])
        assert crash_at_s or rig.plan.duration_s == approx(logged["time_s"][-1], rel=0.2)
    there_s = logged["time_s"][logged["chamber_temperature_c"] < 11][0]
    soaked_s = logged["time_s"][logged["step"] == 2][0] - there_s
    assert 590 <= soaked_s <= (640 if crash_at_s else 620)  # on ticks of 10 s
    assert logged["chamber_temperature_c"][-1] == approx(10, abs=0.2)


def test_a_soak_waits_for_its_turn_in_a_shared_chamber(tmp_path):
    write_bench(tmp_path, channels=2)
    warm = steps("Rest for 20 min", temperature_c=25, estimate=False)
    other = write_campaign(tmp_path, SOAK, serials={"ch2": "B"}, file="b.toml", rate_hz=1)
    with rehearse(write_campaign(tmp_path, warm, serials={"ch1": "A"}, rate_hz=1)) as rig:
        soaking = start_campaign(rig.run_until(for_s=5).controller, load_plan(other))
        (run,) = rig.run_until().runs()
        assert rig.database.samples(run["id"])["chamber_temperature_c"].min() > 24.5
        assert (soaking.status, rig.setpoint_c()) == ("completed", approx(10))


def test_a_sample_is_logged_on_a_change_or_after_the_period(tmp_path):
    test = steps("Discharge at 1C for 200 s (log every 60 s or 5 mV)", "Rest for 0.1 s")
    with rehearse(write_campaign(tmp_path, test)) as rig:
        logged = rig.run_until().database.samples(1)
    falls_v = -np.diff(logged["voltage_v"][logged["step"] == 1])[2:-1]
    assert len(falls_v) > 10
    assert falls_v == approx(0.0051, abs=0.0002)


def test_c_rates_can_follow_the_measured_capacity(tmp_path):
    after = steps("Charge at C/2 for 3 s", c_rate_of="measured")
    path = write_campaign(tmp_path, CAPACITY, after, rate_hz=1, simulation={"soc": 0.99})
    with rehearse(path) as rig:
        first, second = rig.run_until().runs()
        current_a = rig.database.samples(second["id"])["current_a"][-1]
    assert current_a == approx(first["capacity_ah"] / 2, abs=0.001) != approx(1.45, abs=0.02)


def test_a_capacity_test_that_is_cut_short_gives_no_capacity(tmp_path):
    path = write_campaign(tmp_path, CAPACITY | {"until": "3.8 V"}, simulation={"soc": 0.99})
    with rehearse(path) as rig:
        (run,) = rig.run_until().runs()
    assert (run["status"], run["capacity_ah"]) == ("completed", None)


def test_a_skipped_step_is_an_event_and_never_a_full_charge(tmp_path):
    test = steps("Hold at 4.2 V for 1 h", "Rest for 1 s")
    with rehearse(write_campaign(tmp_path, test, simulation={"soc": 1})) as rig:
        rig.run_until(for_s=5).controller.queue.skip(rig.job.id)
        rig.controller.take_requests()
        (run,) = rig.run_until().runs()
        assert [s["ended_by"] for s in rig.database.steps(run["id"])] == ["skipped", "time"]
        assert ("skipped" in rig.kinds(), rig.lane().checkpoint.truth.full_ah) == (True, None)
        assert run["message"]
        with pytest.raises(DatabaseError, match="is not running"):
            rig.controller.queue.skip(rig.job.id)


def test_a_note_is_stored_with_its_run_and_time(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Rest for 9 s")), real_batches=True) as rig:
        add_note(rig.run_until(for_s=5).database, rig.job.id, None, " =door '<b>open ")
        (note,) = rig.database.events(run_id=1)
    assert (note["message"], note["time_s"]) == ("=door '<b>open", approx(5, abs=0.5))


def pause_and_ask(rig, *texts):
    rig.run_until(for_s=10).lane().ask("pause")
    steps_on_lane(rig.run_until(for_s=2).database, rig.job.id, "ch1", texts)
    rig.controller.take_requests()
    return rig


@pytest.mark.parametrize("upset", [None, "pause", "crash"])
def test_steps_by_hand_are_a_run_of_their_own_and_the_paused_one_goes_on(tmp_path, upset):
    test = steps("Discharge at 1C until 0.02 Ah", "Rest for 1 s")
    with rehearse(write_campaign(tmp_path, test), real_batches=True) as rig:
        pause_and_ask(rig, "Charge at 1 A for 60 s").run_until(for_s=15)
        assert rig.sim.cells["ch1"].current_a == approx(1)
        if upset == "crash":
            rig.crash(off_after_s=0.1, back_after_s=2)
        elif upset:
            rig.lane().ask(upset)
        assert (rig.run_until(for_s=60).job.status, rig.sim.output_on("ch1")) == ("paused", False)
        rig.lane().ask("resume")
        paused, by_hand = rig.run_until().runs()
        assert rig.database.steps(paused["id"])[0]["charge_ah"] == approx(-0.02, rel=0.01)
        assert (np.diff(rig.database.samples(paused["id"])["time_s"]) > 0).all()
    assert (paused["status"], "by hand" in paused["message"]) == ("completed", True)
    assert by_hand["status"] == ("cancelled" if upset else "completed")


def test_steps_by_hand_are_checked_before_anything_is_asked(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Rest for 1 h"))) as rig:
        with pytest.raises(InputError, match=r"by hand, step 1.* above the cell's"):
            pause_and_ask(rig, "Discharge at 9C for 1 s")
        assert "by-hand" not in rig.kinds()


def test_a_condition_is_judged_while_the_chamber_moves(tmp_path):
    group = {"repeat": 1, "until": "> 30 °C", "steps": ["Soak at 45 °C for 1 h"]}
    with rehearse(write_campaign(tmp_path, steps(group, estimate=False), rate_hz=1)) as rig:
        assert rig.run_until().job.status == "completed"
        assert rig.sim.cells["ch1"].temperature_c == approx(30.2, abs=0.3)


def test_a_cycle_that_a_time_limit_cuts_is_unfinished(rig, tmp_path):
    lap = ["Charge at 1C until 0.1 Ah", "Discharge at 1C until 0.1 Ah"]
    test = steps({"repeat": 9, "until": "720 s", "steps": lap}, estimate=False)
    assert rig("run", write_campaign(tmp_path, test, rate_hz=1), "--sim").code == 0
    cycles = json.loads(rig("cycles", 1, "--json").out)
    assert [cycle["note"] for cycle in cycles] == [None, None, "unfinished"]


def test_a_rate_test_that_is_cut_short_reports_no_capacity(rig, tmp_path):
    test = {"profile": "rate", "until": "< 3.9 V", "parameters": {"c_rates": [1, 2]}}
    path = write_campaign(tmp_path, test, rate_hz=1, simulation={"soc": 1})
    assert rig("run", path, "--sim").code == 0
    shown = rig("show", 1)
    assert shown.code == 0 and "the cell gave" not in shown.out


def test_no_steps_run_by_hand_in_a_manual_chamber_that_waits_to_be_set(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.bench.bench.OpenBench._operator", lambda *_: None)
    write_bench(tmp_path, chamber="manual", thermometer=None)
    with rehearse(write_campaign(tmp_path, steps("Soak at 10 °C for 1 h"))) as rig:
        rig.run_until(for_s=5).lane().ask_for_steps(["Rest for 1 s"])
        assert "waiting to be set" in rig.run_until(for_s=5).lane().recorder.batch.events[0].message


def test_the_steps_time_stands_still_in_a_pause(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Rest for 1 h")), real_batches=True) as rig:
        rig.run_until(for_s=5).lane().ask("pause")
        rig.run_until(for_s=20).lane().ask("resume")
        assert rig.run_until(for_s=5).lane().live["step_s"] == approx(10, abs=0.7)
