"""What keeps the channels of a large bench out of each other's way."""

import gc
import os
import queue
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from estimators import CellModel
from rig.bench.bench import OpenBench
from rig.channel.waiting import in_background
from rig.clock import RealClock, VirtualClock
from rig.config.bench import load_bench
from rig.estimation.health import build_with_health
from rig.estimation.worker import Recipe
from rig.scheduler.controller import open_controller
from rig.scheduler.engines import RealEngine
from tests.rig.benches import write_bench


def test_channels_that_start_together_switch_on_in_turn_and_a_lone_one_at_once(tmp_path):
    clock = VirtualClock()
    bench = OpenBench(load_bench(write_bench(tmp_path)), clock)
    assert [bench.turn_to_switch_on() for _ in range(3)] == pytest.approx([0, 0.08, 0.16])
    clock.sleep(60)
    assert bench.turn_to_switch_on() == 60


def test_like_estimators_share_their_table_but_not_what_they_learn():
    recipe = Recipe("default", {}, CellModel.generic("nmc", 2.0).to_json(), 0.5, 2.0)
    used, unused = (build_with_health(recipe, {}) for _ in range(2))
    before = unused.state()
    used.step(0.0, -2.0, 3.9, 25.0)
    build_with_health(recipe, {"capacity_ah": 1.5})
    assert np.shares_memory(used.table, unused.table) and used.state() != before
    assert unused.state() == build_with_health(recipe, {}).state() == before


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux confines threads")
def test_a_lane_keeps_to_one_core_but_its_slow_work_does_not():
    found, clock = queue.SimpleQueue(), RealClock()

    def work():
        found.put(os.sched_getaffinity(0))
        found.put((yield from in_background(lambda: os.sched_getaffinity(0), clock, float)))

    ticks = work()
    lane = SimpleNamespace(name="ch1", advance=lambda: next(ticks, None))
    RealEngine(clock, [], one_core=True).add(lane)
    assert len(found.get(timeout=60)) == 1
    assert found.get(timeout=60) == os.sched_getaffinity(0)


@pytest.mark.parametrize(("channels", "slice_s"), [(15, 0.001), (16, 0.01)])
def test_a_controller_tunes_the_interpreter_to_its_bench_and_puts_it_back(
    tmp_path, channels, slice_s
):
    def settings():
        return sys.getswitchinterval(), gc.get_threshold()[0]

    bench = load_bench(write_bench(tmp_path, channels=channels))
    before, during = settings(), []
    with open_controller(bench, tmp_path / "rig.db") as controller:
        controller.run(lambda: during.extend(settings()), lambda: False)
    assert during == pytest.approx([slice_s, 10_000]) and settings() == before
