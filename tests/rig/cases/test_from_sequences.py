"""Things that go wrong one after another, on the virtual clock."""

from datetime import timedelta

import pytest
from pytest import approx

from drivers import InstrumentError
from rig.safety.links import guardian_lost
from tests.rig.benches import CAPACITY, serials, steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

WARM = steps("Discharge at 0.2C for 1 h", temperature_c=45)


def in_profile(rig):
    return rig.run_until(lambda: (run := rig.lane().checkpoint.run) and run.stage == "profile")


def scope(rig):
    return rig.database.lanes(rig.job.id)[0]["live"]["scope"]


@pytest.mark.parametrize(
    ("kind", "target"), [("dropped-link", "oven"), ("dropped-link", "t1"), ("reboot", "ch1")]
)
def test_a_cell_is_still_watched_after_any_trip(tmp_path, kind, target):
    with rehearse(write_campaign(tmp_path, WARM)) as rig:
        rig.fault(kind, target, 10, duration_s=60)
        assert rig.run_until().job.status == "tripped"
        rig.idle(70).fault("thermal-runaway", "ch1")
        assert (rig.idle(60).kinds("trip")[-1], scope(rig)) == ("cell-temperature", "thermal")
        assert rig.setpoint_c() == 20


def test_a_cell_is_watched_while_a_resume_waits_for_its_tester(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM), real_batches=True) as rig:
        rig.run_until(for_s=10).fault("dropped-link", "ch1", duration_s=200)
        rig.crash(off_after_s=1, back_after_s=2).fault("thermal-runaway", "ch1")
        assert "cell-temperature" in rig.run_until(for_s=90).kinds("trip")
        assert rig.setpoint_c() == 20
        assert (rig.run_until().job.status, rig.sim.output_on("ch1")) == ("tripped", False)


def test_a_finished_cell_that_overheats_stops_its_neighbour(tmp_path):
    write_bench(tmp_path, channels=2)
    with rehearse(write_campaign(tmp_path, WARM, serials=serials(2))) as rig:
        rig.run_until(for_s=5).lane().ask("cancel")
        rig.fault("thermal-runaway", "ch1", 5)
        assert rig.run_until(for_s=90).job.statuses == {"ch1": "tripped", "ch2": "tripped"}


def test_a_stopped_cell_whose_thermometer_is_lost_is_reported(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM)) as rig:
        rig.fault("reboot", "ch1", 5)
        rig.run_until().fault("dropped-link", "t1")
        assert rig.idle(100).kinds().count("unwatched") == 1


def test_a_service_watches_the_cells_that_an_earlier_controller_left(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM), real_batches=True) as rig:
        rig.fault("reboot", "ch1", 5)
        rig.run_until().crash(off_after_s=1, back_after_s=2)
        rig.controller.cells.add_stopped(rig.database.campaign(rig.job.id))
        rig.fault("thermal-runaway", "ch1")
        assert (scope(rig.idle(60)), rig.setpoint_c()) == ("thermal", 20)


@pytest.mark.parametrize("clock_step_s", [-900, -400, -5000])
def test_a_gap_that_the_clock_cannot_vouch_for_is_unknown(tmp_path, clock_step_s):
    with rehearse(write_campaign(tmp_path, CAPACITY, rate_hz=1), real_cell=True) as rig:
        in_profile(rig).run_until(for_s=900).lane().hand_over()
        rig.crash(0, 900, guardian=False, clock_step_s=clock_step_s)
        (run,) = rig.run_until().runs()
        assert (run["unseen_ah"], run["soh"], run["capacity_ah"]) == (2.9, None, None)
        assert "an unknown charge" in run["message"]


def test_the_guardians_word_bounds_the_gap_whatever_the_clock_does_later(tmp_path):
    with rehearse(write_campaign(tmp_path, CAPACITY, rate_hz=1), real_cell=True) as rig:
        in_profile(rig).run_until(for_s=600).lane().hand_over()
        rig.crash(1, 900, clock_step_s=-900)
        (run,) = rig.run_until().runs()
    assert run["unseen_ah"] < 0.003
    assert run["soh"] == approx(2.80 / 2.9, abs=0.015)


def test_a_clock_step_during_a_pause_moves_neither_the_log_nor_the_truth(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Discharge at 1C for 20 s"))) as rig:
        rig.run_until(for_s=5).lane().ask("pause")
        rig.clock._epoch += timedelta(hours=1)
        rig.run_until(for_s=10).lane().ask("resume")
        (run,) = rig.run_until().runs()
        assert rig.database.samples(run["id"])["time_s"][-1] == approx(30, abs=0.5)
    assert run["unseen_ah"] is None


@pytest.mark.parametrize(
    ("temperature_c", "soc", "step"),
    [
        (-20, 0.9, "Discharge at 1C"),
        (-20, 0.5, "Discharge at 1C"),
        (25, 0.045, "Discharge at 1C"),
        (25, 0.0, "Charge at 1C"),
    ],
)
@pytest.mark.parametrize("paused_s", [2, 3000])
def test_a_cold_or_nearly_empty_cell_resumes(tmp_path, temperature_c, soc, step, paused_s):
    tests = [steps(f"{step} for 40 s", "Rest for 20 s", estimate=False)]
    with rehearse(write_campaign(tmp_path, *tests, simulation={"soc": soc}, rate_hz=1)) as rig:
        state = rig.sim.snapshot("ch1")
        state["cell"]["temperature_c"] = state["air"]["temperature_c"] = temperature_c + 0.5
        rig.sim.restore("ch1", state)
        for _ in range(2):  # under load, then in the rest just after it
            rig.run_until(for_s=16).lane().ask("pause")
            rig.run_until(for_s=paused_s).lane().ask("resume")
        assert rig.run_until().job.status == "completed", rig.job.message


def test_an_operator_can_resume_a_changed_cell_and_the_truth_is_then_unknown(tmp_path):
    test = {"steps": ["Discharge at 1C for 60 s"], "estimate": False}
    with rehearse(write_campaign(tmp_path, test, rate_hz=1), real_cell=True) as rig:
        in_profile(rig).run_until(for_s=5).lane().ask("pause")
        state = rig.run_until(for_s=20).sim.snapshot("ch1")
        state["cell"]["soc"] = 0.3
        rig.sim.restore("ch1", state)
        rig.lane().ask("resume")
        assert "--force" in rig.run_until().job.message
        (run,) = rig.resume("interrupted", forced=True).run_until().runs()
        assert rig.lane().checkpoint.truth.full_ah is None
    assert (run["status"], "resumed by force" in run["message"]) == ("completed", True)


def test_a_trip_from_outside_the_tick_switches_off(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM)) as rig:
        rig.run_until(for_s=2).lane().stop(guardian_lost("no memory"))
        assert rig.run_until(for_s=0.2).kinds("trip") == ["guardian-lost"]
        assert not rig.sim.output_on("ch1")


def test_a_run_whose_output_is_never_confirmed_off_is_not_completed(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Discharge at 1C for 2 s"))) as rig:
        rig.run_until(lambda: rig.lane().recorder.log.samples == 21).fault("dropped-link", "ch1")
        assert rig.run_until().job.status == "tripped"
        assert rig.kinds("trip")[0] == "output-unverified"


def test_a_short_from_the_first_moment_acts(rig, tmp_path):
    fault = '[[fault]]\nkind = "internal-short"\ntarget = "ch1"\nat_s = 0\n'
    (tmp_path / "faults.toml").write_text(fault, encoding="utf-8")
    path = write_campaign(tmp_path, steps("Rest for 1 min"))
    done = rig("run", path, "--sim", "--faults", "faults.toml")
    assert done.code == 1 and "TRIP (" in done.err


def test_a_short_that_meets_a_steps_condition_still_trips(tmp_path):
    write_bench(tmp_path, thermometer=None)
    test = steps("Discharge at 1C until 3.3 V", "Rest for 1 s", "Charge at 1C for 5 min")
    with rehearse(write_campaign(tmp_path, test, simulation={"soc": 0.8})) as rig:
        rig.fault("internal-short", "ch1", 20, value=0.1)
        assert rig.run_until(for_s=21).kinds("trip") == ["voltage-drop"]


def test_one_wild_reading_does_not_end_a_capacity_test(tmp_path):
    with rehearse(write_campaign(tmp_path, CAPACITY, rate_hz=1)) as rig:
        in_profile(rig).run_until(for_s=600)
        in_s = rig.controller.engine.next_due - rig.clock.now() - 0.1
        rig.fault("open-sense", "ch1", in_s, value=2.45, duration_s=0.5)
        assert rig.run_until().runs()[0]["capacity_ah"] == approx(2.80, rel=0.015)


def test_a_capacity_test_from_a_cell_that_is_not_full_gives_none(tmp_path):
    first = {"steps": ["Discharge at 1C until SOC 20 %"], "estimate": False}
    with rehearse(write_campaign(tmp_path, first, CAPACITY | {"prepare": False}, rate_hz=1)) as rig:
        run = rig.run_until().runs()[1]
    assert (run["capacity_ah"], "did not start from full" in run["message"]) == (None, True)


def test_a_request_during_the_tripping_tick_does_not_swallow_the_trip(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM)) as rig:
        lane = rig.run_until(for_s=2).lane()

        def read():
            lane.ask("pause")
            raise InstrumentError("the tester restarted")

        lane._run.loop._link.doubt(rig.clock.now(), "a glitch")
        lane.instruments.output.read = read
        assert rig.run_until(for_s=1).job.status == "tripped"


def test_a_stopped_cell_with_no_thermometer_left_is_watched_through_its_chamber(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM)) as rig:
        rig.fault("dropped-link", "t1", 5)
        rig.run_until().sim.set_air("oven", 90)
        assert (rig.idle(1200).kinds("trip")[-1], rig.setpoint_c()) == ("chamber-temperature", 20)


def test_a_pc_that_slept_under_load_flags_the_truth(tmp_path):
    with rehearse(write_campaign(tmp_path, steps("Discharge at 1C for 2 min"))) as rig:
        rig.run_until(for_s=2).clock.sleep(60)
        assert rig.run_until().runs()[0]["unseen_ah"] == approx(2.9 / 60, rel=0.02)


def test_a_lane_that_hangs_with_its_output_on_stops_the_guardians_beats(tmp_path):
    with rehearse(write_campaign(tmp_path, WARM), real_batches=True) as rig:
        assert rig.run_until(for_s=2).controller._healthy()
        rig.clock.sleep(10 + 10 * 1.0 + 0.2)  # the sensor's time-out of 1 s is the longest
        assert not rig.controller._healthy()


def test_a_soak_that_never_settles_trips(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.channel.tick.COARSE_TICK_S", 120)
    bench = write_bench(tmp_path)
    text = bench.read_text(encoding="utf-8")
    wrong = text.replace('"channel" = "ch1"', '"channel" = "ch1", simulation.offset = 4')
    bench.write_text(wrong, encoding="utf-8")
    with rehearse(write_campaign(tmp_path, {"steps": ["Rest for 1 s"]})) as rig:
        assert rig.run_until().kinds("trip") == ["not-settled"]
