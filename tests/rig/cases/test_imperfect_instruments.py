"""Healthy work on instruments that are slow, and a little wrong."""

import numpy as np
import pytest
from pytest import approx

from rig.plan.cautions import hazards
from rig.scheduler.probe import measure_pace
from tests.rig.benches import CAPACITY, TESTERS, steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

PULSES = {"profile": "hppc", "prepare": False}
PULSES["parameters"] = {"points": 2, "soc_step": 0.004, "pulse_rest_s": 6, "rest_s": 6}


def bench(folder, tester="keithley", told=(), **errors):
    write_bench(folder, tester, keys={"simulation": errors} | dict(told))


def r0_ohm(folder):
    with rehearse(write_campaign(folder, PULSES)) as rig:
        run = rig.run_until().runs()[-1]
        assert rig.kinds("warning") == []
        cell_ah, truth = rig.sim.cells["ch1"].net_ah, rig.lane().checkpoint.truth
        assert truth.net_ah == approx(cell_ah, rel=0.01)
        return [pulse["r0_ohm"] for pulse in rig.database.pulses(run["id"])]


@pytest.mark.parametrize("tester", ["keithley", "ea-scpi", "itech", "rigol"])
@pytest.mark.parametrize(("refresh_s", "told"), [(0.2, False), (0.5, False), (0.47, True)])
def test_pulses_are_valid_on_a_tester_that_refreshes_slowly(tmp_path, tester, refresh_s, told):
    bench(tmp_path, tester, {"refresh_s": refresh_s} if told else {}, refresh_s=refresh_s)
    # The cell has 27 mohm at once and 3 more within a second; the ITECH resolves 3.4.
    assert r0_ohm(tmp_path) == [approx(0.030, abs=0.006)] * 4


@pytest.mark.parametrize("told", [{}, {"refresh_s": 0.5}])
def test_a_stale_zero_does_not_end_a_resumed_hold(tmp_path, told):
    bench(tmp_path, told=told, refresh_s=0.5)
    hold = steps("Hold at 4.2 V until 50 mA", estimate=False)
    with rehearse(write_campaign(tmp_path, hold, simulation={"soc": 0.97})) as rig:
        rig.run_until(for_s=100).lane().ask("pause")
        rig.run_until(for_s=11).lane().ask("resume")
        assert rig.run_until().sim.cells["ch1"].soc > 0.995


@pytest.mark.parametrize("tester", TESTERS)
@pytest.mark.parametrize("offset_v", [-0.02, 0.02])
def test_a_reading_that_is_off_its_regulation_still_gives_the_capacity(tmp_path, tester, offset_v):
    bench(tmp_path, tester, voltage_offset_v=offset_v)
    with rehearse(write_campaign(tmp_path, CAPACITY, rate_hz=1, simulation={"soc": 0.95})) as rig:
        (run,) = rig.run_until().runs()
        assert rig.clock.now() < 3 * 3600
    assert (run["capacity_ah"], run["message"]) == (approx(2.80, rel=0.015), None)


@pytest.mark.parametrize(("lead_ohm", "told"), [(0.025, False), (0.05, False), (0.15, True)])
def test_a_supply_with_no_sense_leads_completes_its_charge(tmp_path, lead_ohm, told):
    bench(tmp_path, "rigol", {"lead_ohm": lead_ohm} if told else {}, lead_ohm=lead_ohm)
    with rehearse(write_campaign(tmp_path, {"steps": ["Rest for 1 s"]}, rate_hz=1)) as rig:
        assert (rig.run_until().job.status, rig.kinds("warning")) == ("completed", [])
        assert rig.sim.cells["ch1"].soc > 0.99


def test_a_load_that_reads_a_current_while_off_counts_nothing(tmp_path):
    bench(tmp_path, "rigol", off_current_a=0.011)
    with rehearse(write_campaign(tmp_path, steps("Rest for 40 min", estimate=False))) as rig:
        assert rig.run_until().lane().checkpoint.truth.net_ah == 0


def test_a_measured_zero_offset_is_taken_off(tmp_path):
    bench(tmp_path, told={"zero_offset_a": 0.02}, current_offset_a=0.02)
    test = steps("Discharge at 0.1 A for 10 min", estimate=False)
    with rehearse(write_campaign(tmp_path, test)) as rig:
        assert rig.run_until().lane().checkpoint.truth.net_ah == approx(-0.1 / 6, rel=0.002)


@pytest.mark.parametrize("temperature_c", [15, 20, 0.0])
def test_a_holds_limit_does_not_follow_the_thermometers_noise(tmp_path, temperature_c):
    bench(tmp_path, "itech")
    test = steps("Hold at 4.2 V for 10 min", temperature_c=temperature_c)
    with rehearse(write_campaign(tmp_path, test, rate_hz=1)) as rig:
        state = rig.sim.snapshot("ch1")
        state["cell"]["temperature_c"] = state["air"]["temperature_c"] = float(temperature_c)
        rig.sim.restore("ch1", state)
        setpoints = set()
        output = rig.lane().instruments.output
        rig.run_until(lambda: setpoints.add(output.setpoint))
        assert (rig.job.status, len(setpoints) <= 6) == ("completed", True)


@pytest.mark.parametrize("tester", ["keithley", "itech", "rigol"])
def test_checks_on_a_slow_tester_leave_no_hole_in_the_log(tmp_path, tester):
    bench(tmp_path, tester, reply_s=0.026)
    test = steps("Discharge at 1C for 30 s")
    with rehearse(write_campaign(tmp_path, test, rate_hz=7)) as rig:
        rig.fault("reboot", "ch1", 25)
        (run,) = rig.run_until().runs()
        time_s = rig.database.samples(run["id"])["time_s"]
        assert rig.events("trip")[0]["message"].startswith("the tester restarted")
    assert np.diff(time_s[time_s > 1]).max() < 1.2 / 7


def test_a_relative_offset_left_by_the_last_user_is_cleared(tmp_path):
    bench(tmp_path, left_settings=True)
    with rehearse(write_campaign(tmp_path, steps("Charge at 0.9 A for 2 s"))) as rig:
        (run,) = rig.run_until().runs()
        assert rig.database.samples(run["id"])["current_a"][-1] == approx(0.9, abs=0.001)


def test_a_latched_rigol_is_a_stated_risk_and_still_ends_its_discharge_at_the_floor(tmp_path):
    bench(tmp_path, "rigol", {"von_latch_off": False})
    test = steps("Discharge at 1C until 2.5 V", estimate=False)
    with rehearse(write_campaign(tmp_path, test, simulation={"soc": 0.1}, rate_hz=5)) as rig:
        assert "no-discharge-floor" in [each.risk for each in hazards(rig.plan.campaign)]
        assert rig.run_until().job.status == "completed"
        assert rig.sim.cells["ch1"].extremes.min_voltage_v == approx(2.5, abs=0.015)


@pytest.mark.parametrize("tester", ["keithley", "ea-scpi", "rigol"])
def test_the_rate_that_the_probe_gives_is_held_through_a_drive_cycle(tmp_path, tester):
    bench(tmp_path, tester, reply_s=0.026)
    test = {"profile": "udds", "prepare": False, "until": "40 s", "parameters": {"peak_w": 7}}
    with rehearse(write_campaign(tmp_path, test, rate_hz=1)) as rig:
        tester = rig.run_until(for_s=3).lane().instruments.output.tester
        rate_hz = int(measure_pace(tester, rig.clock).rate_hz)
        rig.lane().ask("cancel")
        rig.run_until()
    with rehearse(write_campaign(tmp_path, test, rate_hz=rate_hz)) as rig:
        run = rig.run_until().runs()[0]
    assert (run["status"], run["missed_ticks"]) == ("completed", 0)


@pytest.mark.parametrize(("told", "trips"), [(True, []), (False, ["voltage-disagreement"])])
def test_a_voltage_sensor_may_differ_by_what_the_stated_cable_drops(tmp_path, told, trips):
    keys = {"simulation": {"lead_ohm": 0.1}} | ({"lead_ohm": 0.1} if told else {})
    write_bench(tmp_path, "itech", voltmeter="modbus", keys=keys)
    with rehearse(write_campaign(tmp_path, steps("Discharge at 7 A for 3 s"))) as rig:
        assert rig.run_until().kinds("trip") == trips


def test_a_thermometer_that_refreshes_once_a_minute_is_no_runaway(tmp_path):
    path = write_bench(tmp_path, "itech")
    text = path.read_text(encoding="utf-8")
    slow = text.replace('"channel" = "ch1"', '"channel" = "ch1", simulation.refresh_s = 60')
    assert slow != text
    path.write_text(slow, encoding="utf-8")
    with rehearse(write_campaign(tmp_path, steps("Discharge at 9 A for 200 s"), rate_hz=1)) as rig:
        assert rig.run_until().job.status == "completed"
