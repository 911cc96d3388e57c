"""The demo's time with nothing compiled yet, and the full demo's memory."""

import os
import subprocess
import tempfile
import time

import psutil

from tests.benchmarks.result import Result
from tests.support import RIG


def watch(*words):
    """The seconds that a command takes, and its resident megabytes five times a second."""
    with tempfile.TemporaryDirectory() as folder:
        cold = os.environ | {"NUMBA_CACHE_DIR": folder}
        started, megabytes = time.perf_counter(), []
        with psutil.Popen([*RIG, *words], cwd=folder, env=cold, stdout=subprocess.DEVNULL) as rig:
            while rig.poll() is None:
                megabytes.append(rig.memory_info().rss / 1e6)
                time.sleep(0.2)
        assert rig.returncode == 0
        return time.perf_counter() - started, megabytes


def run():
    short_s, _ = watch("demo")
    full_s, megabytes = watch("demo", "--full")
    quarter = len(megabytes) // 4
    peaks = [max(megabytes[n * quarter : (n + 1) * quarter + 3]) for n in range(4)]
    memory = f"{', '.join(f'{peak:.0f}' for peak in peaks)} MB by quarter of {full_s:.0f} s"
    return [
        Result("`rig demo`, compiling included", f"{short_s:.0f} s", "180 s", short_s < 180),
        Result(
            "Peak memory of `rig demo --full`",
            memory,
            "500 MB, flat",
            max(peaks) < 500 and peaks[3] < 1.1 * peaks[1],
        ),
    ]
