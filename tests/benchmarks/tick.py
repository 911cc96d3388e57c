"""A whole simulated tick, with a cell sensor, beside one event of bluesky's `count([det])`."""

import statistics
import tempfile
import time
from pathlib import Path

from tests.benchmarks.result import Result
from tests.rig.benches import write_bench, write_campaign
from tests.rig.rehearsal import rehearse

ROUNDS = 7
TICKS, EVENTS = 10_000, 300
WORK = {
    "HPPC (constant current)": {"profile": "hppc"},
    "UDDS (power)": {"profile": "udds"},
}


def event_s(engine):
    from bluesky.plans import count
    from ophyd.sim import det

    started = time.perf_counter()
    engine(count([det], num=EVENTS))
    return (time.perf_counter() - started) / EVENTS


def tick_s(rig):
    started = time.perf_counter()
    assert rig.controller.engine.advance(TICKS)
    rig.lane().hand_over()
    return (time.perf_counter() - started) / TICKS


def measure(what, test, engine):
    """The two take turns, so that a busy moment of the machine falls on both."""
    with tempfile.TemporaryDirectory() as name:
        write_bench(Path(name))
        path = write_campaign(Path(name), test, estimators=["default", "ah"])
        with rehearse(path, timed=True) as rig:
            rig.run_until(
                lambda: rig.lane().checkpoint.run and rig.lane().checkpoint.run.stage == "profile"
            )
            rig.run_until(for_s=10)
            rounds = [(tick_s(rig), event_s(engine)) for _ in range(ROUNDS)]
    ratio = statistics.median(theirs / ours for ours, theirs in rounds)
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    pace = f"{1e6 * ours:.0f} µs, {0.1 / ours:,.0f}× real time"
    measured = f"{ratio:.1f}× ({pace}; bluesky {1e6 * theirs:,.0f} µs)"
    return Result(f"A simulated tick beside a bluesky event, {what}", measured, "50×", ratio >= 50)


def run():
    from bluesky import RunEngine

    engine = RunEngine({})
    event_s(engine)
    return [measure(what, test, engine) for what, test in WORK.items()]
