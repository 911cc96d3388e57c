"""Pauses, crashes and full disks, on the virtual clock."""

import errno
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from db.errors import UnavailableError
from rig.plan.loading import load_plan
from rig.scheduler.foreground import start_campaign
from tests.rig.benches import steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

DISCHARGE = steps("Discharge at 1C for 60 s")


def test_fifty_kills_complete_every_step_once_and_lose_under_a_second_each(tmp_path):
    hppc = {"profile": "hppc", "parameters": {"points": 3, "rest_s": 20, "soc_step": 0.02}}
    tests = (hppc | {"temperature_c": 15}, steps("Discharge at 4 W for 150 s", "Rest for 60 s"))
    top = {"estimators": ["default", "ah"], "simulation": {"soc": 0.97}}
    path = write_campaign(tmp_path, *tests, **top)
    with rehearse(path, tmp_path / "whole.db") as rig:
        whole = [rig.database.steps(run["id"]) for run in rig.run_until().runs()]

    moments = random.Random(50)
    with rehearse(path, real_batches=True) as rig:
        for _ in range(50):
            rig.controller.engine.advance(moments.randrange(30, 230))
            assert rig.controller.busy
            recorder = rig.lane().recorder
            lost = [row[1] for row in recorder.batch.samples]
            assert not lost or lost[-1] - lost[0] < 1
            rig.crash(off_after_s=1, back_after_s=moments.uniform(2, 20))
        assert rig.run_until().job.status == "completed"

        for run, expected in zip(rig.runs(), whole, strict=True):
            done = rig.database.steps(run["id"])
            assert [(s["number"], s["text"]) for s in done] == [
                (s["number"], s["text"]) for s in expected
            ]
            assert all(step["ended_by"] not in (None, "interrupted") for step in done)
            stored = rig.database.samples(run["id"])
            assert_array_equal(stored["seq"], np.arange(run["samples"]))
            assert (np.diff(stored["time_s"]) > 0).all()
            assert rig.replays_exactly(run, "default")
        truth = rig.lane().checkpoint.truth
        assert abs(truth.net_ah - rig.sim.cells["ch1"].net_ah) <= sum(
            event["value"] for event in rig.events() if event["kind"] == "unseen-charge"
        )
        assert rig.kinds().count("gap") >= 45


def test_a_crash_is_a_visible_gap_a_spoilt_pulse_and_a_flag_on_the_truth(tmp_path):
    test = {"profile": "hppc", "prepare": False, "parameters": {"points": 1, "rest_s": 5}}
    with rehearse(write_campaign(tmp_path, test), real_batches=True) as rig:
        rig.run_until(for_s=15).crash(off_after_s=30, back_after_s=40)
        (run,) = rig.run_until().runs()
        gap, unseen = (
            next(e for e in rig.events() if e["kind"] == k) for k in ("gap", "unseen-charge")
        )
        assert np.diff(rig.database.samples(run["id"])["time_s"]).max() == pytest.approx(
            gap["value"]
        )
        assert gap["value"] == pytest.approx(40, abs=1)
        assert run["unseen_ah"] == unseen["value"] == pytest.approx(2.9 * 31 / 3600, rel=0.05)
        assert [s["valid"] for s in rig.database.steps(run["id"]) if s["tag"]] == [False, True]
        assert {p["valid"] for p in rig.database.pulses(run["id"]) if p["current_a"] < 0} == {False}


def test_a_cell_drained_while_no_one_looked_is_not_resumed(tmp_path):
    with rehearse(write_campaign(tmp_path, DISCHARGE), real_batches=True) as rig:
        rig.run_until(for_s=5).crash(off_after_s=7200, back_after_s=7300)
        assert rig.run_until().job.status == "interrupted"
        assert "not resumed: the cell is at 2." in rig.job.message
        assert not rig.sim.output_on("ch1")


def test_a_chamber_that_drifted_during_the_gap_is_soaked_again(tmp_path):
    test = {"steps": ["Discharge at 1C for 60 s"], "temperature_c": 5}
    with rehearse(write_campaign(tmp_path, test), real_batches=True) as rig:
        rig.run_until(lambda: rig.lane().live.get("state") == "profile").run_until(for_s=9)
        rig.fault("reboot", "oven")
        rig.crash(off_after_s=1, back_after_s=3600)
        assert rig.air_c() > 10
        (run,) = rig.run_until().runs()
        air_c = rig.database.samples(run["id"], run["profile_seq"])["chamber_temperature_c"]
    assert run["status"] == "completed"
    assert np.abs(air_c - 5).max() < 1.1


def test_a_pause_switches_off_and_the_step_then_runs_its_full_time(tmp_path):
    with rehearse(write_campaign(tmp_path, DISCHARGE)) as rig:
        rig.run_until(for_s=20).lane().ask("pause")
        rig.run_until(for_s=100)
        assert not rig.sim.output_on("ch1")
        assert rig.runs()[0]["status"] == rig.database.campaign(rig.job.id)["status"] == "paused"
        rig.lane().ask("resume")
        (run,) = rig.run_until().runs()
        (step,) = rig.database.steps(run["id"])
        assert step["charge_ah"] == pytest.approx(rig.sim.cells["ch1"].net_ah, rel=5e-4)
    assert step["charge_ah"] == pytest.approx(-2.9 * 60 / 3600, rel=2e-3)
    assert (run["status"], run["unseen_ah"]) == ("completed", None)


def test_a_pause_in_a_cv_hold_is_not_taken_for_a_full_cell(tmp_path):
    with rehearse(write_campaign(tmp_path, {"steps": ["Rest for 1 s"]})) as rig:
        log = lambda: rig.lane().recorder.log  # noqa: E731
        rig.run_until(lambda: log().steps == 3).run_until(for_s=30).lane().ask("pause")
        rig.run_until(for_s=5).lane().ask("resume")
        assert rig.run_until().sim.cells["ch1"].soc > 0.99


def test_a_paused_run_keeps_its_chamber_until_it_is_off_and_gets_its_temperature_back(tmp_path):
    write_bench(tmp_path, channels=2)
    warm = steps("Rest for 1 s", temperature_c=25)
    mine = write_campaign(tmp_path, warm, steps("Charge at 1 A for 60 s"), serials={"ch1": "A"})
    cold = steps("Rest for 1 h", temperature_c=0, estimate=False)
    other = write_campaign(tmp_path, cold, serials={"ch2": "B"}, file="other.toml")
    with rehearse(mine) as rig:
        rig.run_until(for_s=10)
        start_campaign(rig.controller, load_plan(other))
        rig.fault("dropped-link", "ch1", duration_s=60)
        rig.lane().ask("pause")
        assert rig.run_until(for_s=50).air_c() == pytest.approx(25, abs=0.1)
        assert rig.run_until(for_s=1800).air_c() < 1
        rig.lane().ask("resume")
        run = rig.run_until().runs()[1]
        air_c = rig.database.samples(run["id"])["chamber_temperature_c"]
    assert (run["status"], run["temperature_c"]) == ("completed", 25)
    assert np.abs(air_c - 25).max() < 1.1


def test_a_chamber_that_is_slow_to_come_back_leaves_the_campaign_resumable(tmp_path):
    with rehearse(write_campaign(tmp_path, DISCHARGE), real_batches=True) as rig:
        rig.run_until(for_s=5).fault("dropped-link", "oven", duration_s=100)
        assert rig.crash(off_after_s=1, back_after_s=2).run_until().job.status == "interrupted"


def test_estimates_stay_exact_through_a_pause_steps_by_hand_a_crash_and_a_trip(tmp_path):
    names = ["default", "ah"]
    with rehearse(write_campaign(tmp_path, DISCHARGE, estimators=names), real_batches=True) as rig:
        rig.run_until(for_s=18).lane().ask("pause")
        rig.run_until(for_s=2).lane().ask_for_steps(["Rest for 1 s"])
        rig.run_until(for_s=5).lane().ask("resume")
        rig.run_until(for_s=7).lane().ask("pause")
        rig.run_until(for_s=2).lane().ask_for_steps(["Rest for 1 min"])
        rig.run_until(for_s=5).crash(off_after_s=1, back_after_s=2)
        rig.run_until(for_s=2).lane().ask("resume")
        rig.run_until(for_s=7).fault("dropped-link", "ch1", duration_s=5)
        assert rig.run_until().job.status == "tripped"
        assert rig.resume("tripped").run_until().job.status == "completed"
        run, *by_hand = rig.runs()
        assert (len(by_hand), rig.kinds().count("gap")) == (2, 3)
        assert all(rig.replays_exactly(run, name) for name in names)


def test_a_paused_cell_is_still_guarded_against_heat(tmp_path):
    with rehearse(write_campaign(tmp_path, DISCHARGE)) as rig:
        rig.run_until(for_s=2).lane().ask("pause")
        rig.fault("thermal-runaway", "ch1", 10)
        assert rig.run_until(for_s=600).job.status == "tripped"


def test_a_run_pauses_safe_when_nothing_can_be_written_and_loses_nothing(tmp_path, monkeypatch):
    def fail(error):
        def raising(*_):
            raise error

        return raising

    with rehearse(write_campaign(tmp_path, DISCHARGE), real_batches=True) as rig:
        rig.run_until(for_s=10)
        with monkeypatch.context() as full:
            full.setattr("db.writer.deliver", fail(UnavailableError("the disk is full")))
            full.setattr("db.spool.Spool.append", fail(OSError(errno.ENOSPC, "No space left")))
            rig.run_until(for_s=1)
            assert not rig.sim.output_on("ch1")
            assert "No space left" in rig.lane().message
        assert rig.controller.writer.flush()
        rig.lane().ask("resume")
        assert rig.run_until().runs()[0]["samples"] == 602
    with closing(sqlite3.connect(tmp_path / "rig.db")) as plain:
        assert plain.execute("select count(*) from samples where current_a < -2").fetchone() == (
            600,
        )
