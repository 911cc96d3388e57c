"""96 channels with five estimators each, over loopback sockets in real time."""

import os
import sys
import tempfile
import time
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil

from db import Database
from tests.benchmarks.result import Result
from tests.rig.benches import serials, steps, write_bench, write_campaign
from tests.rig.sockets import Started

CHANNELS = int(os.environ.get("RIG_BENCHMARK_CHANNELS", 96))
DURATION_S = int(os.environ.get("RIG_BENCHMARK_S", 600))
ESTIMATORS = ["default", "fbc-daekf", "dacdhf", "dual-st-ahif", "ffrls-asrukf"]
LAP = ["Discharge at 6 W for 30 s", "Rest for 10 s", "Charge at 1C for 20 s"]
ROOT = str(Path(__file__).parents[2])
WATCHED_RIG = [
    sys.executable,
    "-c",
    f"import sys; sys.path.append({ROOT!r}); from {__name__} import watched_rig; watched_rig()",
]


def watched_rig():
    """`rig` as it is, but for noting how long after its tick's deadline each reading arrived."""
    from rig.channel.tick import ControlLoop
    from rig.cli import main

    late_s, tick = defaultdict(lambda: array("f")), ControlLoop.tick

    def watched_tick(loop):
        deadline, next_due = loop.due, tick(loop)
        if loop.steps:
            late_s[loop].append(max(loop.read_at - deadline, 0.0) or loop._now() - deadline)
        return next_due

    ControlLoop.tick = watched_tick
    try:
        main()
    finally:
        np.savez("late.npz", *late_s.values())


def bare_loop(controller):
    """A 10 Hz loop that only sleeps: its lateness, and the controller's memory, until it ends."""
    late_s, megabytes, due = [], [], time.perf_counter()
    memory = psutil.Process(controller.pid).memory_info
    while controller.poll() is None:
        megabytes.append(memory().rss / 1e6)
        due += 0.1
        time.sleep(max(0, due - time.perf_counter()))
        late_s.append(time.perf_counter() - due)
    ticks = 10 * DURATION_S
    return np.array(late_s[-ticks:]), np.array(megabytes[-ticks:-50])


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_bench(folder, channels=CHANNELS)
        test = steps({"repeat": DURATION_S // 60, "steps": LAP}, temperature_c=25)
        path = write_campaign(folder, test, serials=serials(CHANNELS), estimators=ESTIMATORS)
        with Started(folder, "sim", "bench.toml") as sim:
            sim.until(lambda: "ready" in sim.said)
            with Started(folder, "run", path, program=WATCHED_RIG) as controller:
                controller.until(lambda: "output on" in sim.said, 300)
                psutil.cpu_times_percent()
                bare_s, megabytes = bare_loop(controller)
                stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
                assert controller.returncode == 0, (controller.returncode, controller.said[-2000:])
        with Database(folder / "rig.db") as database:
            stored = [run["samples"] for run in database.runs()]
            last = [database.estimates(run["id"], ESTIMATORS[-1]) for run in database.runs()]
        late_s = list(np.load(folder / "late.npz").values())
    assert [len(each["seq"]) for each in last] == stored
    assert sum(map(len, late_s)) >= sum(stored)
    host = Result("CPU time that a virtual machine's host took away", f"{stolen:.1f} %", "", None)
    return [*judge(sum(stored), late_s, bare_s, megabytes), host]


def judge(stored, late_s, bare_s, megabytes):
    expected = CHANNELS * (10 * DURATION_S + 1)
    lost, every_s = expected - stored, np.concatenate(late_s)
    drift_ms = 1000 * max(abs(np.median(each[-300:]) - np.median(each[:300])) for each in late_s)
    median_ms, ours_ms, worst_ms = 1000 * np.quantile(every_s, [0.5, 0.99, 1])
    early, final = (np.median(part) for part in np.array_split(megabytes, 5)[1::3])
    what = f"{CHANNELS} channels for {DURATION_S // 60} min"
    timing = (
        f"{ours_ms:.1f} ms (median {median_ms:.1f}, worst {worst_ms:.0f}; "
        f"a bare loop {1000 * np.quantile(bare_s, 0.99):.1f})"
    )
    return [
        Result(f"{what}: samples lost", f"{lost} of {expected:,}", "none", lost == 0),
        Result(f"{what}: 99 % of readings within", timing, "10 ms", ours_ms <= 10),
        Result(f"{what}: drift, worst channel", f"{drift_ms:.2f} ms", "none", drift_ms < 1),
        Result(
            f"{what}: memory, second and last fifth",
            f"{early:.0f}, {final:.0f} MB",
            "flat",
            final < 1.02 * early,
        ),
    ]
