"""`rig report` of a 24 h run, of ten times that and of 2,000 cycles; and the dashboard."""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

from db import Database
from tests.benchmarks.result import Result
from tests.rig.report.lab import Lab
from tests.rig.web.serving import chromium, serving
from tests.support import RIG

DAY = 864_000
LINEAR = 10
SHORT_RUN, DAY_RUN, LONG_RUN = 1, 2, 3
REDRAWS = 100
CYCLES = 2000


def fill(path):
    """Made-up runs at 10 Hz with two estimators: ten minutes, a day and ten days."""
    with Database(path) as database:
        lab = Lab(database)
        lab.campaign()
        for samples in (6000, DAY, LINEAR * DAY):
            lab.run(samples=samples)


def measure_report(db, run_id, expected="SOC MAE"):
    """Wall seconds, peak resident megabytes and the file's megabytes, of the whole command."""
    out = db.with_name("report.html")
    command = [*RIG, "report", str(run_id), "--db", db, "-o", out]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, child.memory_info().rss)
            time.sleep(0.02)
    seconds = time.perf_counter() - start
    assert child.returncode == 0 and expected in out.read_text(encoding="utf-8")
    return seconds, peak / 1e6, out.stat().st_size / 1e6


def report_results(db):
    day_s, day_mb, size_mb = measure_report(db, DAY_RUN)
    long_s, long_mb, _ = measure_report(db, LONG_RUN)
    measured = f"{day_s:.1f} s, a file of {size_mb:.1f} MB"
    return [
        Result(
            "Report of a 24 h run", measured, "under 10 s and 15 MB", day_s < 10 and size_mb < 15
        ),
        _growth("time", long_s / day_s, f"{long_s:.0f} s"),
        _growth("memory", long_mb / day_mb, f"{long_mb:.0f} MB"),
    ]


def cycle_results(folder, periods_s=(10, 2)):
    """A made-up run of 2.5 h cycles. Its densest log is too long to be read whole."""
    results = []
    for period_s in periods_s:
        db = Path(folder, f"cycles-{period_s}.db")
        with Database(db) as database:
            lab = Lab(database)
            lab.campaign()
            run = database.run(lab.cycles(CYCLES, fade=1e-4, period_s=period_s))
        seconds, peak_mb, size_mb = measure_report(db, run["id"], f"{CYCLES:,} complete cycles")
        what = f"Report of {CYCLES:,} cycles in {run['samples'] / 1e6:.1f} million samples"
        measured = f"{seconds:.1f} s, {peak_mb:.0f} MB of memory, a file of {size_mb:.1f} MB"
        results.append(Result(what, measured, "under 30 s", seconds < 30))
    return results


def _growth(what, ratio, figure):
    measured = f"{ratio:.1f}× ({figure})"
    return Result(f"Report {what} at ten times that", measured, "at most 10×", ratio <= LINEAR)


def open_run(page, run_id):
    """Seconds from choosing a run to its finished plot."""
    start = time.perf_counter()
    page.evaluate(f"location.hash = 'run={run_id}'")
    page.wait_for_selector(f"#plot[data-run='{run_id}']")
    return time.perf_counter() - start


def heap_mb(tools):
    tools.send("HeapProfiler.collectGarbage")
    return tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6


def dashboard_results(db):
    with Database(db) as database, serving(database) as address, chromium() as browser:
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(address)
        page.wait_for_selector(f"#plot[data-run='{LONG_RUN}']")
        tools, seconds, heaps_mb = page.context.new_cdp_session(page), {}, []
        for _ in range(2):
            for run_id in [SHORT_RUN, LONG_RUN] * (REDRAWS // 2):
                seconds.setdefault(run_id, []).append(open_run(page, run_id))
            heaps_mb.append(heap_mb(tools))
    short_s, long_s = median(seconds[SHORT_RUN]), median(seconds[LONG_RUN])
    before_mb, after_mb = heaps_mb
    return [
        Result(
            "Dashboard: opening a ten-day run",
            f"{long_s:.2f} s (a ten-minute run: {short_s:.2f} s)",
            "under 1 s",
            long_s < 1,
        ),
        Result(
            f"Dashboard: the page's heap after {REDRAWS} and {2 * REDRAWS} plots",
            f"{before_mb:.1f} and {after_mb:.1f} MB",
            "flat (within 5 %)",
            after_mb < 1.05 * before_mb,
        ),
    ]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "rig.db")
        fill(db)
        return report_results(db) + cycle_results(folder) + dashboard_results(db)
