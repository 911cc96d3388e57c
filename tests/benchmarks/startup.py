"""How long `rig --help` and a Tab in the shell take, beside an empty Python."""

import os
import statistics
import subprocess
import sys
import time

from tests.benchmarks.result import Result
from tests.support import RIG


def took_s(command, **variables):
    def once():
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(9))


def run():
    ours, bare = took_s([*RIG, "--help"]), took_s([sys.executable, "-c", "pass"])
    yield Result("`rig --help`", f"{ours:.2f} s (bare Python {bare:.2f} s)", "0.3 s", ours < 0.3)
    for typed in ("rig com", "rig compare -e d"):
        words = {"COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
        tab_s = took_s(RIG, _RIG_COMPLETE="complete_bash", **words)
        yield Result(f"Tab after `{typed}`", f"{tab_s:.2f} s", "", None)
