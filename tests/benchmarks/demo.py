"""The demo's time with nothing compiled yet, and the full demo's memory.

Set RIG_RELEASE to the `rig` of an installation of commit 4e70df7, to time its first demo too.
"""

import os
from tempfile import TemporaryDirectory

from tests.benchmarks.result import Result
from tests.benchmarks.watching import watch
from tests.support import RIG


def run():
    with TemporaryDirectory() as folder:
        short = watch([*RIG, "demo"], folder)
    took = f"{short.took_s:.0f} s ({short.cpu_s:.0f} s of CPU)"
    if release := os.environ.get("RIG_RELEASE"):
        with TemporaryDirectory() as folder:
            took += f"; the release {watch([release, 'demo'], folder, PYTHONPATH='').took_s:.0f} s"
    yield Result("First `rig demo`, compiling included", took, "45 s", short.took_s <= 45)
    yield Result("Its peak memory", _peaks(short), "", None)
    yield _silence(short)
    with TemporaryDirectory() as folder:
        full = watch([*RIG, "demo", "--full"], folder)
    megabytes, quarter = full.tree_mb, len(full.tree_mb) // 4
    peaks = [max(megabytes[n * quarter : (n + 1) * quarter + 3]) for n in range(4)]
    by_quarter = f"{', '.join(f'{peak:.0f}' for peak in peaks)} by quarter of {full.took_s:.0f} s"
    yield Result(
        "Peak memory of a first `rig demo --full`",
        f"{_peaks(full)}; {by_quarter}",
        "400 MB, flat",
        max(peaks) <= 400 and peaks[3] < 1.1 * peaks[1],
    )
    yield _silence(full)


def _silence(watched):
    silence_s = watched.longest_silence_s
    return Result("Its longest silence", f"{silence_s:.1f} s", "3 s", silence_s <= 3)


def _peaks(watched):
    return f"{max(watched.own_mb):.0f} MB, and {max(watched.tree_mb):.0f} MB with its children"
