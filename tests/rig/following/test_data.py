"""What the rig makes of a schedule that it follows, held against the simulated cell."""

import numpy as np
import pytest

from rig.cycles.stored import run_cycling
from rig.errors import InputError
from rig.plan.cautions import hazards
from rig.plan.loading import load_plan
from rig.scheduler.operator import skip_step
from tests.rig.benches import serials, steps, write_bench, write_campaign
from tests.rig.following.cyclers import every_maker, following, miscounted_ah, write_cycler

TRUE_WITHIN_AH = 0.002 * 2.9


@every_maker
def test_a_charge_is_recognised_and_a_drive_cycle_counted_and_estimated(tmp_path, maker):
    tests = ({"schedule": "charge.sdx", "estimate": False}, "drive")
    start = {"simulation": {"soc": 0.99}, "estimators": ["default"]}
    with following(tmp_path, maker, *tests, **start) as rig:
        cell = rig.sim.cells["ch1"]
        rig.run_until(lambda: rig.lane().checkpoint.index == 1)
        full_ah = cell.net_ah
        assert cell.soc > 0.99
        rig.run_until()
        assert (rig.job.status, rig.job.message) == ("completed", "")
        charge, drive = sorted(rig.runs(), key=lambda run: run["id"])
        samples = rig.database.samples(drive["id"])
        assert cell.net_ah < full_ah - 0.04
        assert samples["soc"][-1] == pytest.approx(1 + (cell.net_ah - full_ah) / 2.9, abs=0.0005)
        assert samples["current_a"].min() < -1 and samples["current_a"].max() > 0.2
        assert np.all(np.diff(samples["time_s"]) > 0)
        estimated = rig.database.estimates(drive["id"], "default")["soc"]
        assert estimated[-1] == pytest.approx(samples["soc"][-1], abs=0.1)
        assert rig.replays_exactly(drive, "default")
        assert {step["text"] for step in rig.database.steps(charge["id"])} == {"Charge"}
        assert [step["text"] for step in rig.database.steps(drive["id"])] == ["Varying load"]


@every_maker
def test_cycles_and_pulses_are_found_and_a_part_charge_is_no_anchor(tmp_path, maker):
    cycle = ["Rest for 20 s", "Discharge at 1C for 100 s", "Rest for 20 s", "Charge at 1C for 90 s"]
    schedules = {"schedules": {"life": [{"repeat": 3, "steps": cycle}]}}
    with following(tmp_path, maker, "life", simulated=schedules) as rig:
        (run,) = rig.run_until().runs()
        cycling = run_cycling(rig.database, rig.database.run(run["id"]))
        rows = cycling.step_rows()
        assert [row["text"] for row in rows[:4]] == ["Rest", "Discharge", "Rest", "Charge"]
        assert max(row["cycle"] for row in rows) == 3
        assert rows[1]["charge_ah"] == pytest.approx(-2.9 * 100 / 3600, rel=0.002)
        assert [round(pulse.current_a, 1) for pulse in cycling.pulses] == [-2.9, 2.9] * 3
        assert rig.lane().checkpoint.truth.full_ah is None


@pytest.mark.parametrize("maker", ["arbin-cti", "maccor"])
@pytest.mark.parametrize("sign", ["charge", "discharge", "none"])
def test_the_direction_is_right_however_the_cycler_signs_its_current(tmp_path, maker, sign):
    flaws = {"current_sign": sign, "refresh_s": 0.5}
    with following(tmp_path, maker, "drive", simulated=flaws, rate_hz=2) as rig:
        assert rig.run_until().job.status == "completed"
        assert miscounted_ah(rig) < 0.1 * TRUE_WITHIN_AH


def test_a_sign_that_the_voltage_contradicts_trips(tmp_path):
    with following(tmp_path, "neware-bts", "drive", simulated={"current_sign": "discharge"}) as rig:
        rig.run_until()
        assert rig.kinds("trip") == ["bad-reading"]
        assert "contradicts" in rig.job.message and not rig.sim.output_on("ch1")


def test_a_reading_that_is_not_refreshed_is_stored_once(tmp_path):
    with following(tmp_path, "arbin-cti", "drain", simulated={"refresh_s": 5}) as rig:
        (run,) = rig.run_until().runs()
        assert run["samples"] == pytest.approx(212 / 5, abs=4)
        assert miscounted_ah(rig) < TRUE_WITHIN_AH
        assert rig.job.status == "completed"


@every_maker
def test_sixteen_channels_share_one_connection_and_its_budget(tmp_path, maker):
    simulated = {"schedules": {"s": ["Discharge at 1C for 20 s", "Charge at 0.5C for 10 s"]}}
    with following(tmp_path, maker, "s", channels=16, simulated=simulated, rate_hz=10) as rig:
        rig.run_until(for_s=10)
        (endpoint,) = (each for each in rig.sim._endpoints.values() if len(each.emulators) == 16)
        asked, deliver = [], endpoint.deliver
        endpoint.deliver = lambda *request: (asked.append(request), deliver(*request))
        rig.run_until(for_s=15)
        budget = rig.plan.campaign.bench.channels["ch1"].options().requests_per_s
        assert 0.5 * budget < len(asked) / 15 <= budget
        assert rig.run_until().job.status == "completed"
        assert max(miscounted_ah(rig, name) for name in serials(16)) < 0.2 * TRUE_WITHIN_AH


@pytest.mark.parametrize(
    ("tests", "problem"),
    [
        ([steps("Rest for 1 s")], "takes no set points"),
        ([{"schedule": "a", "prepare": True}], "cannot prepare"),
        ([{"schedule": "a", "follow": True}], "exactly one of"),
        ([{"follow": True, "until": "3 V"}], "'until' does not go with 'follow'"),
        ([{"schedule": "a" * 200}], "at most 199"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, tests, problem):
    write_cycler(tmp_path, "arbin-cti")
    with pytest.raises(InputError, match=problem):
        load_plan(write_campaign(tmp_path, *tests))


def test_a_tester_has_no_schedules_and_a_maccor_does_not_mix_them_with_steps(tmp_path):
    write_bench(tmp_path)
    with pytest.raises(InputError, match="no schedules of its own"):
        load_plan(write_campaign(tmp_path, {"schedule": "a"}))
    write_cycler(tmp_path, "maccor")
    with pytest.raises(InputError, match="cannot mix"):
        load_plan(write_campaign(tmp_path, steps("Rest for 1 s"), {"schedule": "a"}))


def test_direct_mode_has_a_risk_to_acknowledge_and_a_rate_that_its_channels_share(tmp_path):
    write_cycler(tmp_path, "maccor", channels=6)

    def campaign(test, count):
        return load_plan(write_campaign(tmp_path, test, serials=serials(count))).campaign

    rest = steps("Rest for 1 s")
    assert [hazard.risk for hazard in hazards(campaign(rest, 1))] == ["no-watchdog"]
    assert hazards(campaign({"follow": True}, 1)) == []
    assert [campaign(rest, count).file.rate_hz for count in (1, 2, 5)] == [8, 4, 1]
    with pytest.raises(InputError, match="too few to drive 6 channels"):
        campaign(rest, 6)


def test_a_step_of_the_cycler_s_own_cannot_be_skipped(tmp_path):
    with following(tmp_path, "arbin-cti", "drain") as rig:
        rig.run_until(for_s=20)
        with pytest.raises(InputError, match="skip the step at the cycler"):
            skip_step(rig.database, rig.job.id, None)
