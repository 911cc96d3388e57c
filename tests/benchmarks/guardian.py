"""How soon the output is off after the controller is killed or frozen, for each tester alone."""

import signal
import tempfile
import time
from pathlib import Path

from drivers.sim.faults import Fault
from tests.benchmarks.result import Result
from tests.rig.benches import TESTERS, steps, write_bench, write_campaign
from tests.rig.sockets import Started, all_off, discharging, served
from tests.support import wait_for


def off_after_s(tester, number, kind):
    with tempfile.TemporaryDirectory() as name:
        bench = write_bench(Path(name), tester)
        path = write_campaign(Path(name), steps("Discharge at 1C for 10 min"))
        with served(bench) as sim, Started(Path(name), "run", path) as controller:
            controller.until(lambda: discharging(sim))
            time.sleep(1)
            if kind:
                sim.switch(Fault(kind=kind, target="ch1", at_s=0), on=True)
                time.sleep(0.15)  # so that the controller has met it
            started = time.perf_counter()
            controller.send_signal(number)
            wait_for(lambda: all_off(sim))
            return time.perf_counter() - started


def run():
    results = []
    for number, kinds, limit_s in (
        (signal.SIGKILL, [None], 0.5),
        (signal.SIGKILL, ["garbage", "late-reply"], 0.5),
        (signal.SIGSTOP, [None], 2),
    ):
        worst_s, tester = max((off_after_s(t, number, kind), t) for t in TESTERS for kind in kinds)
        behind = " behind garbled or late replies" if kinds[0] else ""
        what = f"Output off after {number.name}{behind}, slowest of {len(TESTERS)} testers"
        results.append(
            Result(what, f"{worst_s:.2f} s ({tester})", f"{limit_s} s", worst_s < limit_s)
        )
    return results
