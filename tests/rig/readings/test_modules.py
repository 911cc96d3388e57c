import pytest

from rig.errors import InputError
from rig.estimation.scores import score_run
from rig.plan.loading import load_plan
from tests.rig.benches import steps
from tests.rig.readings.lab import bms, campaign, cell_sensors
from tests.rig.rehearsal import rehearse

WEAK = {"cell_capacities": [1, 1, 0.85, 1], "soc": 0.08}
TO_EMPTY = steps("Discharge at 1C until 10 V")
SOURCES = {
    "sensors": lambda: {"sensors": cell_sensors()},
    **{d: lambda d=d: {"pack": bms(d)} for d in ("can", "modbus", "jbd", "daly")},
}


def module(folder, *tests, source="can", simulation=WEAK, **keys):
    keys = SOURCES[source]() | {"bench": {"tester": "ea-modbus-tcp"}, "rate_hz": 1} | keys
    return campaign(folder, *tests, series=4, simulation=simulation, **keys)


def cells(rehearsal):
    return rehearsal.sim.cells["ch1"].cells


@pytest.mark.parametrize("source", SOURCES)
def test_the_weakest_cell_ends_a_discharge(tmp_path, source):
    with rehearse(module(tmp_path, TO_EMPTY, source=source)) as rehearsal:
        (run,) = rehearsal.run_until().runs()
        assert (run["status"], run["message"]) == ("completed", None)
        assert rehearsal.database.steps(1)[0]["ended_by"] == "voltage"
        lowest_v = [cell.extremes.min_voltage_v for cell in cells(rehearsal)]
        assert lowest_v.pop(2) == pytest.approx(2.5, abs=0.025) and min(lowest_v) > 3
        (event,) = [e for e in rehearsal.events() if e["kind"] == "cell-limit"]
        assert event["message"].startswith("cell 3, the weakest, ended step 1")


@pytest.mark.parametrize(("like", "limit_v"), [("panasonic-18650pf", 4.2), ("lfp-26650", 3.6)])
def test_the_fullest_cell_caps_a_charge_which_still_gives_a_truth(tmp_path, like, limit_v):
    test = steps(f"Charge at 1C until {4 * limit_v:g} V", f"Hold at {4 * limit_v:g} V until C/20")
    path = module(
        tmp_path, test, cell={"like": like}, simulation=WEAK | {"soc": 0.86}, source="jbd"
    )
    with rehearse(path) as rehearsal:
        ahead = cells(rehearsal)[0]
        ahead.restore(ahead.state() | {"soc": ahead.soc + 0.08})
        (run,) = rehearsal.run_until().runs()
        assert (run["status"], run["message"]) == ("completed", None)
        assert ahead.extremes.max_voltage_v == pytest.approx(limit_v, abs=0.015)
        assert ahead.soc > 0.98 and cells(rehearsal)[1].soc < 0.93
        assert rehearsal.lane().checkpoint.truth.soc == pytest.approx(1)


def test_a_drive_cycle_ends_on_the_weak_cell_and_estimators_see_one_cell(tmp_path):
    keys = {"estimators": ["default"], "rate_hz": 2, "simulation": WEAK | {"soc": 0.06}}
    test = {"profile": "udds", "prepare": False}
    with rehearse(module(tmp_path, test, **keys)) as rehearsal:
        (run,) = rehearsal.run_until().runs()
        assert run["status"] == "completed" and "cell-limit" in rehearsal.kinds()
        assert 2.4 < cells(rehearsal)[2].extremes.min_voltage_v < 2.8
        assert rehearsal.replays_exactly(run, "default")
        assert 2.5 < rehearsal.database.estimates(1, "default")["voltage_v"][-20:].mean() < 3.6
        assert score_run(rehearsal.database, 1) == []  # it has never been full


@pytest.mark.parametrize(
    ("source", "target", "fault", "kind", "within_s"),
    [
        ("can", "pack", {"kind": "timeout"}, "stale-reading", 17),
        ("can", "pack", {"kind": "garbage"}, "stale-reading", 17),
        ("daly", "pack", {"kind": "dropped-link"}, "stale-reading", 17),
        ("can", "pack", {"kind": "overflow"}, "stale-reading", 17),
        ("jbd", "pack", {"kind": "open-sense", "value": 4.3}, "over-voltage", 2),
        ("jbd", "pack", {"kind": "open-sense", "value": 2.9}, "voltage-disagreement", 18),
        ("sensors", "v2", {"kind": "open-sense"}, "under-voltage", 2),
        ("sensors", "v2", {"kind": "timeout"}, "stale-reading", 17),
        ("sensors", "ch1", {"kind": "internal-short"}, "voltage-drop", 3),
    ],
)
def test_a_cell_voltage_that_fails_trips(tmp_path, source, target, fault, kind, within_s):
    path = module(
        tmp_path, steps("Rest for 5 min"), source=source, simulation={"soc": 0.6}, rate_hz=10
    )
    with rehearse(path) as rehearsal:
        rehearsal.fault(target=target, in_s=30, **fault)
        (trip,) = rehearsal.run_until().events("trip")
        assert trip["kind"] == kind and 29 < trip["time_s"] < 30 + within_s
        assert not rehearsal.sim.output_on("ch1")


def test_no_current_flows_before_every_cell_has_been_read(tmp_path):
    with rehearse(module(tmp_path, TO_EMPTY)) as rehearsal:
        rehearsal.fault("timeout", "pack")
        assert rehearsal.run_until().kinds("trip") == ["stale-reading"]
        assert rehearsal.sim.cells["ch1"].net_ah == 0


def test_a_module_resumes_after_a_crash(tmp_path):
    with rehearse(module(tmp_path, TO_EMPTY), real_batches=True) as rehearsal:
        (run,) = rehearsal.run_until(for_s=30).crash(1, 60).run_until().runs()
        assert run["status"] == "completed"
        assert cells(rehearsal)[2].extremes.min_voltage_v == pytest.approx(2.5, abs=0.025)


@pytest.mark.parametrize("keys", [{}, {"sensors": cell_sensors(3)}, {"pack": bms("pylontech")}])
def test_a_module_with_unread_cells_needs_an_acknowledgement(tmp_path, keys):
    with pytest.raises(InputError, match=r'acknowledge = \["no-cell-voltages"\]'):
        load_plan(campaign(tmp_path, TO_EMPTY, series=4, bench={"tester": "itech"}, **keys))
    bench = {"tester": "itech", "keys": {"acknowledge": ["no-cell-voltages"]}}
    test = steps("Discharge at 1C for 30 s")
    with rehearse(campaign(tmp_path, test, series=4, bench=bench, **keys)) as rehearsal:
        assert rehearsal.run_until().runs()[0]["status"] == "completed"
        assert rehearsal.plan.campaign.cell.limits.max_voltage_v == 16.8


def test_a_bms_that_counts_other_cells_than_the_cell_file_stops_the_start(tmp_path):
    from rig.bench.simulation import simulated_cell

    with rehearse(module(tmp_path, TO_EMPTY, source="jbd")) as rehearsal:
        job = rehearsal.plan.campaign
        five = job.cell.model_copy(update={"cells_in_series": 5})
        settings = job.file.simulation.model_copy(update={"cell_capacities": []})
        rehearsal.sim.swap_cell("ch1", simulated_cell(five, settings))
        assert "pack measures 5 cell(s)" in rehearsal.run_until().lane().message
        assert rehearsal.sim.cells["ch1"].net_ah == 0
