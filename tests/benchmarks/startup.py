"""How long `rig --help` takes, beside an empty Python."""

import statistics
import subprocess
import sys
import time

from tests.benchmarks.result import Result
from tests.support import RIG


def took_s(command):
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


def run():
    commands = ([*RIG, "--help"], [sys.executable, "-c", "pass"])
    ours, bare = (statistics.median(took_s(command) for _ in range(9)) for command in commands)
    return [Result("`rig --help`", f"{ours:.2f} s (bare Python {bare:.2f} s)", "0.3 s", ours < 0.3)]
