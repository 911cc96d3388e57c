"""`rig import` of a million-row CSV, and how time and memory grow at ten times that."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

from db import Database
from tests.benchmarks.result import Result
from tests.support import RIG

ROWS = 1_000_000
TARGET_S = 10
LINEAR = 10


def write_log(path, rows):
    """A synthetic 10 Hz log of one-minute pulses, with seven columns."""
    noise = np.random.default_rng(0).normal(size=rows)
    step = np.arange(rows) // 600
    current_a = np.where(step % 2, 2.9, -2.9) + 0.001 * noise
    columns = {
        "Test Time / s": np.arange(rows) / 10,
        "Voltage / V": 3.7 + 0.03 * current_a,
        "Current / A": current_a,
        "Surface Temperature / degC": 26 + 0.05 * noise,
        "Ambient Temperature / degC": 25 + 0.05 * noise,
        "Net Capacity / Ah": np.cumsum(current_a) / 36_000,
        "Step Count / 1": step + 1,
    }
    pyarrow.csv.write_csv(pa.table({k: v.round(5) for k, v in columns.items()}), path)


def measure(rows):
    """Wall seconds and peak resident megabytes of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        log, db = Path(folder, "log.bdf.csv"), Path(folder, "rig.db")
        write_log(log, rows)
        start, peak = time.perf_counter(), 0
        with psutil.Popen([*RIG, "import", log, "--db", db], stdout=subprocess.DEVNULL) as child:
            while child.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, child.memory_info().rss)
                time.sleep(0.02)
        seconds = time.perf_counter() - start
        with Database(db, create=False) as database:
            assert database.run(1)["samples"] == rows
    return seconds, peak / 1e6


def run() -> list[Result]:
    (small_s, small_mb), (large_s, large_mb) = measure(ROWS), measure(LINEAR * ROWS)
    return [
        Result(
            "Import of a million-row CSV",
            f"{small_s:.1f} s, {small_mb:.0f} MB",
            f"under {TARGET_S} s",
            small_s < TARGET_S,
        ),
        _growth("time", large_s / small_s, f"{large_s:.0f} s"),
        _growth("memory", large_mb / small_mb, f"{large_mb:.0f} MB"),
    ]


def _growth(what, ratio, figure):
    measured = f"{ratio:.1f}× ({figure})"
    return Result(f"Import {what} at ten times the rows", measured, "at most 10×", ratio <= LINEAR)
