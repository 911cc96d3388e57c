"""From the call of `force_off` to no current, on served emulators behind bad replies."""

import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from drivers import DriverError, Wire
from drivers.testers.base import force_off
from tests.benchmarks.result import Result
from tests.drivers.benches import TESTERS, build, charge, discharge, simulated

TARGET_S = 0.3


def seconds_to_off(variant, kind, part=None):
    with tempfile.TemporaryDirectory() as folder, simulated(variant, Path(folder), True) as bench:
        bench.start(charge(1.0) if part == "load" else discharge(1.0))._release()
        bench.fault(kind, part=part)
        guardian = build("tester", bench.driver, bench.table | {"timeout_s": 0.5}, Wire())

        def switch_off():
            with suppress(DriverError):
                force_off(guardian)

        thread, start_s = threading.Thread(target=switch_off), time.perf_counter()
        thread.start()
        while bench.sim.output_on("it") and time.perf_counter() - start_s < 10:
            time.sleep(0.001)
        took_s = time.perf_counter() - start_s
        thread.join()
    return took_s


def run():
    for variant in TESTERS:
        faults = [("garbage",), ("late-reply",), ("split-reply",)]
        if variant == "rigol":
            faults += [("dropped-link", "load"), ("dropped-link", "supply")]
        worst_s = max(seconds_to_off(variant, *fault) for fault in faults)
        what = f"{variant}: off after the call, worst of {len(faults)} faults (simulated)"
        yield Result(what, f"{1000 * worst_s:.0f} ms", f"{TARGET_S} s", worst_s <= TARGET_S)
