"""Several channels, shared chambers, and blocks that repeat."""

from itertools import groupby

import numpy as np
import pytest

from rig.plan.loading import load_plan
from rig.scheduler.foreground import start_campaign
from tests.rig.benches import serials, steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

SHORT = {"steps": ["Discharge at 1C for 10 min"], "estimate": False}


def follow_setpoints(rig):
    chamber, seen = rig.controller.bench.chambers["oven"], []
    while rig.controller.busy:
        rig.controller.engine.advance(1)
        seen.append(chamber.setpoint_c)
    return [setpoint_c for setpoint_c, _ in groupby(seen) if setpoint_c is not None]


def test_cells_of_one_campaign_share_each_move_of_their_chamber(tmp_path):
    write_bench(tmp_path, channels=3)
    path = write_campaign(tmp_path, SHORT | {"temperature_c": [35, 5]}, serials=serials(3))
    with rehearse(path) as rig:
        assert follow_setpoints(rig) == [25, 35, 25, 5]
        assert [run["status"] for run in rig.runs()] == ["completed"] * 6


def test_campaigns_that_disagree_take_turns_and_neither_is_disturbed(tmp_path):
    write_bench(tmp_path, channels=2)
    warm = write_campaign(
        tmp_path, SHORT | {"temperature_c": 35, "repeat": 2}, serials={"ch1": "A"}
    )
    cold = write_campaign(
        tmp_path, SHORT | {"temperature_c": 5}, serials={"ch2": "B"}, file="b.toml"
    )
    with rehearse(warm) as rig:
        start_campaign(rig.controller, load_plan(cold))
        runs = rig.run_until().database.runs()
        assert [run["status"] for run in runs] == ["completed"] * 3
        for run in runs:
            stored = rig.database.samples(run["id"])
            air_c = stored["chamber_temperature_c"]
            assert np.abs(air_c[run["profile_seq"] :] - run["temperature_c"]).max() < 1.1
            assert np.abs(air_c[stored["current_a"] > 0.1] - 25).max() < 1.1


def test_a_block_repeats_until_the_measured_health_is_reached(tmp_path):
    capacity = {"profile": "capacity", "parameters": {"c_rate": 1, "rest_s": 0}, "estimate": False}
    block = {"test": [{"profile": "cycle"}, capacity], "repeat": 20, "until_soh": 0.9}
    path = write_campaign(tmp_path, block, steps("Rest for 1 s"), simulation={"ageing": 30})
    with rehearse(path) as rig:
        runs = rig.run_until().runs()
    health = [run["soh"] for run in runs if run["soh"]]
    assert health[-1] <= 0.9 < min(health[:-1])
    assert len(runs) == 2 * len(health) + 1


def test_a_simulated_operator_moves_a_manual_chamber(tmp_path):
    write_bench(tmp_path, chamber="manual")
    with rehearse(write_campaign(tmp_path, SHORT | {"temperature_c": 10})) as rig:
        (run,) = rig.run_until().runs()
        stored = rig.database.samples(run["id"], run["profile_seq"])
    assert stored["cell_temperature_c"][0] == pytest.approx(10, abs=2)
    assert np.isnan(stored["chamber_temperature_c"]).all()


def test_a_manual_chamber_with_no_sensor_waits_for_its_operator(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.bench.bench.OpenBench._operator", lambda *_: None)
    write_bench(tmp_path, chamber="manual", thermometer=None)
    with rehearse(write_campaign(tmp_path, SHORT | {"temperature_c": 10})) as rig:
        for temperature_c in (25, 10):
            rig.run_until(lambda: rig.lane().status == "paused").run_until(for_s=5)
            assert f"set chamber oven to {temperature_c} °C" in rig.lane().message
            assert not rig.sim.output_on("ch1")
            rig.lane().ask("resume")
            rig.run_until(for_s=1)
        assert rig.run_until().job.status == "completed"
