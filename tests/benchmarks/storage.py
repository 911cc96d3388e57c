"""Storage: speed beside QCoDeS, bytes a row, and reading, importing and plotting long runs."""

import contextlib
import io
import sqlite3
import tempfile
import time
from pathlib import Path

import numpy as np

from db import Database
from db.queue import Queue
from db.records import Batch
from db.writer import Writer
from rig.channel.recorder import _COUNTER_EVERY
from tests.benchmarks.result import Result

DAY = 864_000
BATCH = 4_000
LIVE_BATCH = 4
"""What one channel hands over at 10 Hz. A simulation's batches are about as large as `BATCH`."""
COLUMNS = [
    "time_s",
    "step",
    "voltage_v",
    "current_a",
    "cell_temperature_c",
    "chamber_temperature_c",
    "net_ah",
    "late_ms",
]


def make_batch(campaign_id, first, estimators=(), truth=True, cell_sensor=True, size=BATCH):
    """Ticks as the controller stores them; every value needs all eight bytes of a double."""
    seq = range(first, first + size)
    noise = np.random.default_rng(first).random((size, 6)).tolist()
    batch = Batch(campaign_id, "ch1", 1)
    for n, (a, b, c, d, e, f) in zip(seq, noise, strict=True):
        cell_c = 25 + c if cell_sensor else None
        net_ah = None if n % _COUNTER_EVERY else e
        batch.samples.append((n, n / 10 + f / 1e3, 7, 3 + a, b, cell_c, 25 + d, net_ah, None))
    if truth:
        batch.truth = [(n, row[0], row[1]) for n, row in zip(seq, noise, strict=True)]
    for name in estimators:
        batch.estimates[name] = [(n, *row) for n, row in zip(seq, noise, strict=True)]
    return batch


def store(path, ticks, size=BATCH, **content):
    """Write one run and give the seconds a tick that the writer took. It is run 2."""
    with Database(path) as database, Writer(database, path.parent, threaded=False) as writer:
        database.import_run("SQLite stores the id 1 in no bytes at all", "", [])
        campaign_id = Queue(database).submit("storage", "bench", {"ch1": "A"}, {}, 0, owner="me")
        taken_s = 0.0
        for first in range(0, ticks, size):
            batch = make_batch(campaign_id, first, size=size, **content)
            taken_s += timed(writer.put, batch)
        assert database.run(2)["samples"] == ticks
    return taken_s / ticks


def timed(call, *arguments):
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def qcodes_s(path, ticks, size):
    """Seconds a sample, with one `add_result` of arrays and one flush for each batch."""
    from qcodes import dataset

    batches = (make_batch(1, first, size=size).samples for first in range(0, ticks, size))
    columns = [np.nan_to_num(np.array(rows, float)).T[1:] for rows in batches]
    with contextlib.redirect_stdout(io.StringIO()):
        dataset.initialise_or_create_database_at(path)
        measurement = dataset.Measurement(dataset.load_or_create_experiment("storage", "cell"))
        for name in COLUMNS:
            measurement.register_custom_parameter(name)
        taken_s = 0.0
        with measurement.run() as saver:
            for batch in columns:
                taken_s += timed(saver.add_result, *zip(COLUMNS, batch, strict=True))
                taken_s += timed(saver.flush_data_to_database, True)
            assert len(saver.dataset.get_parameter_data("step")["step"]["step"]) == ticks
    return taken_s / ticks


def beside_qcodes(folder, size, batches):
    """Both commit each batch to SQLite before they take the next."""
    ticks = size * batches
    ours_s = store(folder / f"ours-{size}.db", ticks, size, truth=False)
    theirs_s = qcodes_s(folder / f"qcodes-{size}.db", ticks, size)
    ratio = theirs_s / ours_s
    measured = f"{ratio:.1f}× ({1 / ours_s:,.0f} a second; QCoDeS {1 / theirs_s:,.0f})"
    what = f"Samples stored beside QCoDeS, both in batches of {size:,}"
    return Result(what, measured, "25×", ratio >= 25)


def bytes_a_tick(path, **content):
    """A 24 h run's file size, less that of an empty database, over its ticks."""
    empty = path.with_name("empty.db")
    Database(empty).close()
    store(path, DAY, **content)
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    size = path.stat().st_size - empty.stat().st_size
    path.unlink()
    return size / DAY


def sizes(folder):
    path = folder / "size.db"
    sample = bytes_a_tick(path)
    estimate = bytes_a_tick(path, estimators=["default"]) - sample
    bare = bytes_a_tick(path, cell_sensor=False)
    return [
        at_most("SQLite, a sample with its truth", sample, 100, "bytes"),
        at_most("SQLite, the same with no cell temperature sensor", bare, 100, "bytes"),
        at_most("SQLite, an estimate with every column", estimate, 90, "bytes"),
    ]


def long_run(folder, days):
    path, names = folder / f"{days}-days.db", ["default", "ah"]
    tick_s = store(path, days * DAY, estimators=names)
    with Database(path) as database:
        windows_s = [days * DAY / 10 / 2**zoom for zoom in range(14)]
        plot_s = max(timed(database.traces, 2, 0.0, window_s) for window_s in windows_s)
        last_day = (days - 1) * DAY
        assert len(database.samples(2, last_day)["seq"]) == DAY
    path.unlink()
    return [
        reported("Storing a sample, its truth and two estimates", 1e6 * tick_s, "µs"),
        at_most(f"Traces of a {days}-day run, at the slowest zoom", plot_s, 1, "s"),
    ]


def reading(folder):
    path, names = folder / "day.db", ["default", "ah"]
    store(path, DAY, estimators=names)
    with Database(path) as database:
        read_s = timed(lambda: [database.samples(2), *(database.estimates(2, n) for n in names)])
        log = {name: np.random.default_rng(0).random(1_000_000) for name in COLUMNS[2:7]}
        log |= {"time_s": np.arange(1_000_000) / 10, "step": np.ones(1_000_000)}
        import_s = timed(database.import_run, "log", "digest", [log])
    return [
        reported("Reading a 24 h run with two estimators", read_s, "s"),
        reported("Storing a million imported rows", import_s, "s"),
    ]


def reported(what, measured, unit):
    """A part of what `tick`, `viewing` or `importing` holds to a target."""
    return Result(what, f"{measured:.3g} {unit}", "reported", None)


def at_most(what, measured, target, unit):
    return Result(what, f"{measured:.4g} {unit}", f"{target} {unit}", measured <= target)


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        speeds = [beside_qcodes(folder, LIVE_BATCH, 2000), beside_qcodes(folder, BATCH, 25)]
        return [*speeds, *sizes(folder), *reading(folder), *long_run(folder, 7)]
