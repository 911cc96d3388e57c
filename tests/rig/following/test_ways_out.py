"""What stops a cycler's schedule, what leaves it running, and how a run takes it up again."""

import numpy as np
import pytest

from drivers import LinkError
from drivers.cyclers.base import State
from drivers.cyclers.maccor import MaccorCycler
from drivers.cyclers.neware import Neware
from tests.rig.following.cyclers import every_maker, following, miscounted_ah

JOIN = {"follow": True}
RUNNING = {"running": "drain"}


def crash(rig, for_s):
    rig.lane().hand_over()
    return rig.crash(0.1, for_s, guardian=False)


def on(rig):
    return rig.sim.output_on("ch1")


@every_maker
def test_a_trip_stops_the_channel_and_no_other(tmp_path, maker):
    simulated = {"running": "too much"}
    keys = {"channels": 2, "simulated": simulated, "serials": {"ch1": "S1"}}
    with following(tmp_path, maker, JOIN, **keys) as rig:
        rig.run_until()
        assert rig.kinds("trip") == ["over-current"]
        assert rig.clock.now() < 6.5
        assert (on(rig), rig.sim.output_on("ch2")) == (False, True)


@every_maker
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("thermal-runaway", {"temperature-rise", "cell-temperature", "voltage-drop"}),
        ("internal-short", {"voltage-drop"}),
        ("open-sense", {"under-voltage"}),
        ("stuck-sensor", {"frozen-reading"}),
        ("overflow", {"bad-reading"}),
        ("reboot", {"instrument"}),
    ],
)
def test_a_lasting_fault_trips(tmp_path, maker, fault, cause):
    with following(tmp_path, maker, "drain") as rig:
        rig.fault(fault, "ch1", 10.5, value=1.5 if fault == "internal-short" else None)
        rig.run_until()
        assert rig.kinds("trip")[0] in cause
        assert not on(rig)


@every_maker
@pytest.mark.parametrize("fault", ["timeout", "garbage", "dropped-link", "late-reply", "overflow"])
def test_a_glitch_is_ridden_out_and_its_charge_counted(tmp_path, maker, fault):
    schedules = {"schedules": {"s": ["Discharge at 1C for 80 s"]}}
    with following(tmp_path, maker, "s", simulated=schedules) as rig:
        rig.fault(fault, "ch1", 20, duration_s=30, value=100 if fault == "late-reply" else None)
        assert rig.run_until().job.status == "completed"
        assert "glitch" in rig.kinds() and "unseen-charge" not in rig.kinds()
        assert miscounted_ah(rig) < 0.001


@every_maker
@pytest.mark.parametrize("fault", ["refused-stop", "dropped-link"])
def test_a_stop_that_does_not_get_through_is_loud_and_tried_until_it_does(tmp_path, maker, fault):
    with following(tmp_path, maker, "too much" if fault == "refused-stop" else "drain") as rig:
        rig.fault(fault, "ch1", 3, duration_s=90)
        rig.run_until(for_s=85).lane().hand_over()
        assert on(rig) and rig.kinds("trip")[1:] == ["output-unverified"]
        rig.run_until()
        assert (on(rig), rig.job.status) == (False, "tripped")
        assert "output-off" in rig.kinds()


@every_maker
@pytest.mark.parametrize("way_out", ["crash", "interrupt"])
def test_the_schedule_outlives_the_rig_and_the_run_takes_it_up_again(tmp_path, maker, way_out):
    with following(tmp_path, maker, "drain") as rig:
        rig.run_until(for_s=60)
        if way_out == "crash":
            crash(rig, 100)
        else:
            rig.lane().ask("interrupt")
            assert "no longer guards it" in rig.run_until().job.message
            rig.idle(100).resume("interrupted")
        assert on(rig)
        (run,) = rig.run_until().runs()
        assert (rig.job.status, rig.sim.cycler("ch1").test.number) == ("completed", 1)
        assert miscounted_ah(rig) < 0.001
        samples = rig.database.samples(run["id"])
        assert samples["time_s"][-1] == pytest.approx(213, abs=3)
        if maker == "neware-bts":
            assert np.diff(samples["time_s"]).max() < 1.01
            assert np.isnan(samples["cell_temperature_c"][100])
        else:
            assert "gap" in rig.kinds()


@pytest.mark.parametrize(("maker", "unseen"), [("arbin-cti", 0), ("neware-bts", 0), ("maccor", 1)])
def test_a_gap_in_a_drive_cycle_is_bridged_or_owned_up_to(tmp_path, maker, unseen):
    with following(tmp_path, maker, "drive") as rig:
        crash(rig.run_until(for_s=150), 100).run_until()
        assert rig.kinds().count("unseen-charge") == unseen
        assert miscounted_ah(rig) < 0.001 + rig.lane().checkpoint.truth.unseen_ah


@every_maker
def test_a_schedule_that_ended_while_the_rig_was_away_completes_its_run(tmp_path, maker):
    with following(tmp_path, maker, "drain") as rig:
        crash(rig.run_until(for_s=60), 300).run_until()
        assert rig.job.status == "completed"
        assert miscounted_ah(rig) < 0.001 + rig.lane().checkpoint.truth.unseen_ah


@every_maker
def test_a_simulation_in_process_is_put_back_with_its_schedule(tmp_path, maker):
    with following(tmp_path, maker, "drain", real_cell=False) as rig:
        rig.run_until(for_s=60).lane().ask("interrupt")
        rig.run_until()
        rig.sim.cycler("ch1").power_on()
        assert rig.resume("interrupted").run_until().job.status == "completed"
        assert miscounted_ah(rig) < 0.001


@every_maker
def test_a_pause_stops_the_schedule_and_a_resume_continues_it(tmp_path, maker):
    with following(tmp_path, maker, "drain") as rig:
        rig.run_until(for_s=60).lane().ask("pause")
        rig.run_until(for_s=10)
        assert (on(rig), rig.job.status) == (False, "paused")
        rig.lane().ask("resume")
        assert rig.run_until().job.status == "completed"
        assert rig.sim.cells["ch1"].net_ah == pytest.approx(-2.9 / 18, rel=0.001)
        assert miscounted_ah(rig) < 0.001


@every_maker
@pytest.mark.parametrize("joined", [False, True])
def test_a_cancel_stops_only_a_schedule_that_the_rig_started(tmp_path, maker, joined):
    test, simulated = (JOIN, RUNNING) if joined else ("drain", {})
    with following(tmp_path, maker, test, simulated=simulated) as rig:
        rig.run_until(for_s=20).lane().ask("cancel")
        assert (rig.run_until().job.status, on(rig)) == ("cancelled", joined)


@every_maker
@pytest.mark.parametrize(
    ("test", "simulated", "problem"),
    [("brief", RUNNING, "left alone"), (JOIN, {}, "nothing to follow"), ("none", {}, "refused")],
)
def test_a_run_that_cannot_begin_changes_nothing(tmp_path, maker, test, simulated, problem):
    with following(tmp_path, maker, test, simulated=simulated) as rig:
        assert problem in rig.run_until().job.message
        assert (rig.job.status, on(rig)) == ("failed", bool(simulated))


@every_maker
def test_a_test_that_has_taken_the_place_of_the_runs_is_left_alone(tmp_path, maker):
    with following(tmp_path, maker, "drain") as rig:
        rig.run_until(for_s=20)
        rig.sim.cycler("ch1").begin("drive", "someone else's")
        assert "left alone" in rig.run_until().job.message
        assert "left alone" in rig.resume("interrupted", forced=True).run_until().job.message
        assert on(rig)


def test_a_stop_at_the_cycler_starts_nothing_until_a_resume_is_forced(tmp_path):
    with following(tmp_path, "arbin-cti", "drain", "brief") as rig:
        rig.run_until(for_s=20).sim.cycler("ch1").halt(State.STOPPED)
        assert "stopped at the cycler" in rig.run_until().job.message
        assert (rig.resume("interrupted").run_until().job.status, on(rig)) == ("interrupted", False)
        assert rig.resume("interrupted", forced=True).run_until().job.status == "completed"


@every_maker
def test_a_start_whose_reply_is_lost_is_not_made_twice(tmp_path, maker):
    with following(tmp_path, maker, "brief") as rig:
        cycler = rig.sim.cycler("ch1")
        begin = cycler.begin
        cycler.begin = lambda *test: (rig.fault("garbage", "ch1", duration_s=1), begin(*test))[1]
        assert (rig.run_until().job.status, cycler.test.number) == ("completed", 1)


def test_a_cell_that_overheats_after_its_lane_has_left_still_stops_the_schedule(tmp_path):
    with following(tmp_path, "arbin-cti", "drain") as rig:
        rig.run_until(for_s=20).lane().ask("interrupt")
        rig.run_until().fault("thermal-runaway", "ch1")
        rig.idle(180)
        assert (rig.sim.cycler("ch1").test.state, rig.job.status) == ("stopped", "tripped")


def test_live_readings_guard_a_neware_whose_records_cannot_be_fetched(tmp_path, monkeypatch):
    def fail(*_):
        raise LinkError("no records")

    monkeypatch.setattr(Neware, "records", fail)
    with following(tmp_path, "neware-bts", "too much") as rig:
        rig.run_until()
        assert rig.kinds("trip") == ["over-current"]
        assert rig.clock.now() < 20 and not on(rig)


def test_a_schedule_that_is_slow_to_show_is_still_followed(tmp_path, monkeypatch):
    with following(tmp_path, "maccor", "drain") as rig:
        name = MaccorCycler.test_name
        monkeypatch.setattr(
            MaccorCycler, "test_name", lambda self: name(self) if rig.clock.now() > 10 else ""
        )
        assert rig.run_until().job.status == "completed"
        assert miscounted_ah(rig) < 0.002
