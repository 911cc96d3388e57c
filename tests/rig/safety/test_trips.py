"""Trips, seen through whole runs on the virtual clock."""

from types import SimpleNamespace

import pytest

from rig.bench.sensors import Thermometer
from rig.clock import VirtualClock
from tests.rig.benches import TESTERS, serials, steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

LONG = steps("Discharge at 0.2C for 1 h", temperature_c=35)


def test_a_thermal_trip_stops_the_chamber_and_sends_it_to_its_safe_state(tmp_path):
    write_bench(tmp_path, channels=2)
    with rehearse(write_campaign(tmp_path, LONG, serials=serials(2))) as rig:
        rig.fault("thermal-runaway", "ch1", 20)
        rig.run_until()
        first, second = rig.events("trip")
        assert (first["kind"], first["channel"]) == ("temperature-rise", "ch1")
        assert first["value"] > 10
        assert second["channel"] == "ch2"
        assert second["time_s"] - first["time_s"] <= 0.1001
        assert rig.sim.snapshot("ch1")["air"]["setpoint_c"] == 20
        assert [run["status"] for run in rig.runs()] == ["tripped", "tripped"]


def test_a_chamber_fault_stops_every_channel_in_it(tmp_path):
    write_bench(tmp_path, channels=2)
    test = LONG | {"estimate": False}
    with rehearse(write_campaign(tmp_path, test, serials=serials(2))) as rig:
        rig.fault("chamber-failure", "oven", 1200)
        assert rig.run_until().kinds("trip") == ["chamber-fault"] * 2


def test_an_electrical_trip_stops_its_own_channel_only(tmp_path):
    write_bench(tmp_path, channels=2)
    test = steps("Discharge at 1C for 20 s")
    with rehearse(write_campaign(tmp_path, test, serials=serials(2))) as rig:
        rig.fault("open-sense", "ch2", 5)
        assert rig.run_until().job.statuses == {"ch1": "completed", "ch2": "tripped"}
        assert rig.database.campaign(rig.job.id)["status"] == "tripped"


def test_a_tripped_cell_that_then_overheats_still_stops_its_chamber(tmp_path):
    write_bench(tmp_path, channels=2)
    with rehearse(write_campaign(tmp_path, LONG, serials=serials(2))) as rig:
        rig.fault("open-sense", "ch1", 5)
        rig.fault("thermal-runaway", "ch1", 20)
        assert rig.run_until().kinds("trip") == ["under-voltage", *["cell-temperature"] * 2]
        assert rig.sim.snapshot("ch2")["air"]["setpoint_c"] == 20
        assert rig.database.lanes(rig.job.id)[0]["live"]["scope"] == "thermal"


def test_a_ramp_that_stops_dead_is_not_a_frozen_thermometer():
    ramp = iter([25 + n / 10 for n in range(100)] + [35.0] * 100)
    sensor = SimpleNamespace(open=lambda: "a sensor", read=lambda: next(ramp))
    thermometer = Thermometer("t1", sensor, VirtualClock())
    thermometer.acquire()
    for _ in range(199):
        thermometer.poll()
        assert thermometer.problem is None


def test_a_hold_that_the_cold_allows_no_current_is_not_a_full_charge(tmp_path):
    cool = steps("Rest for 2 h", temperature_c=-5, estimate=False)
    path = write_campaign(tmp_path, cool, steps("Hold at 4.2 V until C/50"), simulation={"soc": 1})
    with rehearse(path) as rig:
        assert "derated" in rig.run_until().kinds()
        assert rig.sim.cells["ch1"].voltage_v > 4.17
        assert rig.lane().checkpoint.truth.full_ah is None
        assert "did not end as written" in rig.runs()[1]["message"]


def test_a_cell_that_swallows_more_than_it_can_hold_trips(tmp_path):
    write_bench(tmp_path, thermometer=None)
    test = steps("Charge at 1 A for 20 h", estimate=False)
    with rehearse(write_campaign(tmp_path, test)) as rig:
        rig.fault("internal-short", "ch1", value=3.8)
        (trip,) = rig.run_until().events("trip")
        assert trip["kind"] == "over-charge"
        assert trip["value"] == pytest.approx(1.15 * 2.9, abs=0.01)


def test_a_cell_colder_than_planned_is_never_fast_charged(tmp_path):
    cool = steps("Rest for 2 h", temperature_c=2, estimate=False)
    with rehearse(
        write_campaign(tmp_path, cool, steps("Charge at 1C for 9 s", temperature_c=25))
    ) as rig:
        assert rig.run_until().kinds("trip") == ["charge-for-temperature"]
        assert rig.sim.cells["ch1"].extremes.max_current_a < 1e-3


@pytest.mark.parametrize("tester", TESTERS)
@pytest.mark.parametrize("reads_v", [-3.7, 0.0])
def test_no_current_flows_into_a_reversed_or_missing_cell(tmp_path, tester, reads_v):
    write_bench(tmp_path, tester)
    with rehearse(write_campaign(tmp_path, steps("Charge at 1 A for 9 s"))) as rig:
        rig.fault("open-sense", "ch1", value=reads_v)
        assert rig.run_until().job.status == "failed"
        worst = rig.sim.cells["ch1"].extremes
        assert max(worst.max_current_a, -worst.min_current_a) < 1e-3
        assert not rig.sim.output_on("ch1")


@pytest.mark.parametrize("where", ["channel.truth.Truth.count", "channel.recorder.Recorder.sample"])
def test_a_bug_ends_with_the_output_off(tmp_path, monkeypatch, where):
    with rehearse(write_campaign(tmp_path, LONG)) as rig:
        rig.run_until(for_s=2)
        assert rig.sim.output_on("ch1")
        monkeypatch.setattr(f"rig.{where}", lambda *_: 1 / 0)
        assert rig.run_until().job.status == "failed"
        assert "ZeroDivisionError" in rig.job.message
        assert not rig.sim.output_on("ch1")


def test_a_lane_that_cannot_even_store_its_end_still_ends_off(tmp_path, monkeypatch):
    with rehearse(write_campaign(tmp_path, LONG), real_batches=True) as rig:
        rig.run_until(for_s=2)
        monkeypatch.setattr("rig.channel.checkpoint.Checkpoint.dump", lambda *_: 1 / 0)
        assert rig.run_until(for_s=60).lane().ended
        assert not rig.sim.output_on("ch1")


def test_an_output_that_cannot_be_confirmed_off_is_tried_until_it_can(tmp_path):
    with rehearse(write_campaign(tmp_path, LONG)) as rig:
        rig.fault("dropped-link", "ch1", 5, duration_s=90)
        rig.run_until()
        assert rig.kinds("trip") == ["link-lost", "output-unverified"]
        assert rig.kinds()[-1] == "output-off"
        assert not rig.sim.output_on("ch1")


@pytest.mark.parametrize(
    ("tester", "cell", "temperature_c"),
    [
        ("keithley", "panasonic-18650pf", 5),
        ("rigol", "panasonic-18650pf", 15),
        ("ea-scpi", "lfp-26650", 35),
        ("ea-modbus-tcp", "lfp-26650", 5),
        ("itech", "ncm-70ah", 25),
    ],
)
def test_healthy_work_trips_nothing(tmp_path, tester, cell, temperature_c):
    write_bench(tmp_path, tester)
    keys = {"temperature_c": temperature_c, "estimate": False}
    tests = (
        {"profile": "hppc"} | keys,
        {"profile": "dst", "parameters": {"peak_w_per_wh": 1.4}} | keys,
    )
    with rehearse(write_campaign(tmp_path, *tests, cell=cell)) as rig:
        assert rig.run_until().job.status == "completed", rig.job.message
        assert rig.events("warning") == []
        assert rig.clock.now() > 12 * 3600
