"""How soon the output is off after the controller is killed or frozen, for each tester alone."""

import signal
import tempfile
import time
from pathlib import Path

from tests.benchmarks.result import Result
from tests.rig.benches import TESTERS, steps, write_bench, write_campaign
from tests.rig.sockets import Started, all_off, discharging, served, wait_for


def off_after_s(tester, number):
    with tempfile.TemporaryDirectory() as name:
        bench = write_bench(Path(name), tester)
        path = write_campaign(Path(name), steps("Discharge at 1C for 10 min"))
        with served(bench) as sim, Started(Path(name), "run", path) as controller:
            controller.until(lambda: discharging(sim))
            time.sleep(1)
            started = time.perf_counter()
            controller.send_signal(number)
            wait_for(lambda: all_off(sim))
            return time.perf_counter() - started


def run():
    results = []
    for number in (signal.SIGKILL, signal.SIGSTOP):
        worst_s, tester = max((off_after_s(tester, number), tester) for tester in TESTERS)
        what = f"Output off after {number.name}, slowest of {len(TESTERS)} testers and protocols"
        results.append(Result(what, f"{worst_s:.2f} s ({tester})", "2 s", worst_s < 2))
    return results
