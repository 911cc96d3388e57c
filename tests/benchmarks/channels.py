"""32 channels with five estimators each, over loopback sockets in real time."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from db import Database
from tests.benchmarks.result import Result
from tests.rig.benches import serials, steps, write_bench, write_campaign
from tests.rig.sockets import Started

CHANNELS = 32
DURATION_S = int(os.environ.get("RIG_BENCHMARK_S", 600))
ESTIMATORS = ["default", "fbc-daekf", "dacdhf", "dual-st-ahif", "ffrls-asrukf"]
LAP = ["Discharge at 6 W for 30 s", "Rest for 10 s", "Charge at 1C for 20 s"]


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


def lateness_s(time_s):
    """Of each reading's time stamp, against the 10 Hz grid through the earliest 1 % of them."""
    phase_s = np.angle(np.exp(20j * np.pi * time_s).mean()) / (20 * np.pi)
    offset_s = (time_s - phase_s + 0.02) % 0.1
    return offset_s - np.quantile(offset_s, 0.01)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_bench(folder, channels=CHANNELS)
        test = steps({"repeat": DURATION_S // 60, "steps": LAP}, temperature_c=25)
        path = write_campaign(folder, test, serials=serials(CHANNELS), estimators=ESTIMATORS)
        with Started(folder, "sim", "bench.toml") as sim:
            sim.until(lambda: "ready" in sim.said)
            with Started(folder, "run", path) as controller:
                bare_s, megabytes = bare_loop(controller)
                assert controller.returncode == 0, controller.said
        with Database(folder / "rig.db") as database:
            times = [database.samples(run["id"])["time_s"] for run in database.runs()]
            last = [database.estimates(run["id"], ESTIMATORS[-1]) for run in database.runs()]
    assert [len(each["seq"]) for each in last] == [len(each) for each in times]
    return judge(times, bare_s, megabytes)


def judge(times, bare_s, megabytes):
    expected = CHANNELS * (10 * DURATION_S + 1)
    lost = expected - sum(map(len, times))
    late_s = [lateness_s(each) for each in times]
    drift_ms = 1000 * max(abs(np.median(each[-300:]) - np.median(each[:300])) for each in late_s)
    ours_ms, bare_ms = (1000 * np.quantile(each, 0.99) for each in (np.concatenate(late_s), bare_s))
    early, final = (np.median(part) for part in np.array_split(megabytes, 5)[1::3])
    what = f"{CHANNELS} channels for {DURATION_S // 60} min"
    timing = f"{ours_ms:.1f} ms (bare loop {bare_ms:.1f} ms)"
    return [
        Result(f"{what}: samples lost", f"{lost} of {expected:,}", "none", lost == 0),
        Result(f"{what}: 99 % of readings within", timing, "bare + 5 ms", ours_ms <= bare_ms + 5),
        Result(f"{what}: drift, worst channel", f"{drift_ms:.2f} ms", "none", drift_ms < 1),
        Result(
            f"{what}: memory, second and last fifth",
            f"{early:.0f}, {final:.0f} MB",
            "flat",
            final < 1.02 * early,
        ),
    ]
