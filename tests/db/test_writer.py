import math
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from db import Database, engine
from db import spool as spool_module
from db.latest import saved_states
from db.queue import Queue
from db.records import Event
from db.spool import Spool
from db.writer import Writer
from tests.db.helpers import (
    NOON,
    execute,
    lost_acknowledgement,
    outage,
    replaced,
    start_campaign,
    stored_seq,
    ticks,
)
from tests.postgres import PASSWORD
from tests.support import ROOT, wait_for


def spooled(folder):
    """How many batches the folder's spool files hold."""
    return sum(path.read_bytes().count(b"\n") - 1 for path in folder.glob("*.spool"))


def leave_spool(database, folder, batches):
    """What a writer leaves behind when it ends during an outage."""
    with outage(database):
        writer = Writer(database, folder, threaded=False)
        for batch in batches:
            writer.put(batch)
        assert not writer.close(timeout_s=0)
    return max(folder.glob("*.spool"))


def fours(count):
    return [ticks(4 * n, 4) for n in range(count)]


@contextmanager
def locked(database):
    with database.engine.writing() as connection:
        if not database.path:
            connection.exec_driver_sql("LOCK TABLE samples")
        yield


def test_a_healthy_writer_stores_everything_and_leaves_no_file(database, spool):
    start_campaign(database)
    with Writer(database, spool) as writer:
        for batch in fours(100):
            writer.put(batch)
        assert writer.flush(30)
        assert stored_seq(database) == list(range(400))
    assert not list(spool.glob("*"))


def test_rows_that_were_spooled_as_their_commit_ended_leave_no_file(sqlite, spool, monkeypatch):
    spooling, append = threading.Event(), Spool.append

    def overtaken(its, entries):
        spooling.set()
        assert writer._closed.wait(30)
        append(its, entries)

    monkeypatch.setattr(Spool, "append", overtaken)
    monkeypatch.setattr("db.writer._STALLED_S", 30)
    start_campaign(sqlite)
    writer = Writer(sqlite, spool, committer=lambda *_: not spooling.wait(30))
    writer.put(ticks(0, 4))
    assert spooling.wait(30) and writer.close(30)
    assert stored_seq(sqlite) == [0, 1, 2, 3]
    assert not list(spool.glob("*"))


def test_batches_that_share_a_transaction_keep_to_their_own_runs(database, spool):
    Queue(database).submit("two", "bench", {"ch1": "A", "ch2": "B"}, {}, 1.0, owner="me")
    batches = []
    for channel, number, first in (("ch1", 1, 0), ("ch2", 1, 0), ("ch1", 1, 4), ("ch1", 2, 0)):
        batch = ticks(first, 4, number=number, lane={"checkpoint": [channel, number]})
        batch.channel, batch.events = channel, [Event("info", "note", f"{channel} {number}")]
        batches.append(batch)
    leave_spool(database, spool, batches)
    assert Writer(database, spool).close()
    runs = [(run["channel"], run["number"], run["samples"]) for run in database.runs()]
    assert runs == [("ch1", 1, 8), ("ch2", 1, 4), ("ch1", 2, 4)]
    assert [len(database.estimates(run_id, "ah")["seq"]) for run_id in (1, 2, 3)] == [8, 4, 4]
    assert [event["run_id"] for event in database.events()] == [1, 2, 1, 3]
    assert [lane["checkpoint"] for lane in database.lanes()] == [["ch1", 2], ["ch2", 1]]


def test_batches_reach_the_disk_while_the_database_is_locked(database, spool, monkeypatch):
    start_campaign(database)
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (fsync(file), synced.append(os.fstat(file))))
    with Writer(database, spool) as writer:
        with locked(database):
            for batch in fours(3):
                writer.put(batch)
            wait_for(lambda: spooled(spool) == 3, 30)
            size = next(spool.glob("*.spool")).stat().st_size
            wait_for(lambda: size in [status.st_size for status in synced], 30)
            assert not writer.flush(0)
            assert writer.failure is None
        writer.put(ticks(12, 4))
    assert stored_seq(database) == list(range(16))
    assert writer.rejected == 0


def test_a_lock_that_outlasts_its_time_limit_only_delays_the_rows(tmp_path, spool, monkeypatch):
    monkeypatch.setattr(engine, "LOCK_TIMEOUT_S", 0.01)
    with Database(tmp_path / "rig.db") as database:
        start_campaign(database)
        writer = Writer(database, spool, threaded=False)
        with locked(database):
            writer.put(ticks(0, 4))
        assert spooled(spool) == 1
        assert writer.close()
        assert stored_seq(database) == [0, 1, 2, 3]


def test_postgresql_stopped_mid_stream_loses_nothing(postgres, spool, caplog):
    with Database(postgres.new_database()) as database, Writer(database, spool) as writer:
        start_campaign(database)
        batches = fours(300)
        try:
            for batch in batches[:100]:
                writer.put(batch)
            wait_for(database.runs, 30)
            postgres.stop()
            for batch in batches[100:200]:
                writer.put(batch)
            wait_for(lambda: spooled(spool) >= 100 and "is not available" in caplog.text, 30)
            assert writer.failure is None
        finally:
            postgres.start()
        for batch in batches[200:]:
            writer.put(batch)
        assert writer.flush(60)
        assert stored_seq(database) == list(range(1200))
        assert (database.run(1)["samples"], writer.rejected) == (1200, 0)
    assert PASSWORD not in caplog.text


def test_a_commit_whose_acknowledgement_was_lost_is_not_repeated(database, spool):
    start_campaign(database)
    writer = Writer(database, spool, threaded=False)
    with lost_acknowledgement(database, "writing"):
        writer.put(ticks(0, 4, events=[Event("info", "note", "once")]))
    assert (spooled(spool), len(database.events())) == (1, 1)
    assert writer.close()
    assert (database.run(1)["samples"], len(database.events())) == (4, 1)


def test_a_spooled_batch_arrives_as_it_was_put(database, spool):
    start_campaign(database)
    batch = ticks(0, 4, model=("m", "{}"), run={"started_at": NOON, "setup": {"a": [1]}})
    batch.events = [Event("trip", "voltage", "µ\n", math.nan, 0.3, NOON)]
    batch.lane = {"checkpoint": {"x": -math.inf}}
    leave_spool(database, spool, [batch])
    assert Writer(database, spool, threaded=False).close()
    (event,), run = database.events(), database.run(1)
    assert (event["message"], event["value"], event["at"]) == ("µ\n", None, NOON)
    assert (run["started_at"], run["setup"], database.model("m")) == (NOON, {"a": [1]}, "{}")
    assert database.lanes(1)[0]["checkpoint"] == {"x": -math.inf}
    assert database.samples(1)["voltage_v"].tolist() == [4 - n / 1e6 for n in range(4)]


def test_a_killed_writers_spool_is_delivered_by_the_next(sqlite, spool):
    start_campaign(sqlite)
    code = (
        "import sys; from db import Database; from db.writer import Writer\n"
        "from tests.db.helpers import ticks\n"
        "writer = Writer(Database(sys.argv[1]), sys.argv[2]); writer.put(ticks(0, 4)); input()"
    )
    command = [sys.executable, "-c", code, sqlite.url, spool]
    with locked(sqlite), subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE) as process:
        try:
            wait_for(lambda: spooled(spool) == 1, 30)
            assert Spool.orphans(spool, sqlite.identity) == []
        finally:
            process.kill()
    with Writer(sqlite, spool):
        assert stored_seq(sqlite) == [0, 1, 2, 3]
    assert not list(spool.glob("*"))


@pytest.mark.parametrize(("kept", "samples"), [(-20, 8), (5, 0), (0, 0)])
def test_a_torn_tail_costs_only_the_batch_that_was_being_written(sqlite, spool, kept, samples):
    start_campaign(sqlite)
    path = leave_spool(sqlite, spool, fours(3))
    path.write_bytes(path.read_bytes()[:kept])
    assert Writer(sqlite, spool).close()
    assert execute(sqlite, "SELECT count(*) FROM samples") == [(samples,)]
    assert not list(spool.glob("*"))


def test_a_damaged_line_is_kept_and_reported_and_the_rest_arrives(sqlite, spool, caplog):
    start_campaign(sqlite)
    path = leave_spool(sqlite, spool, fours(3))
    path.write_bytes(path.read_bytes().replace(b"3.999995", b"3.111111"))
    Writer(sqlite, spool).close()
    assert stored_seq(sqlite) == [0, 1, 2, 3, 8, 9, 10, 11]
    assert b"3.111111" in path.with_suffix(".rejected").read_bytes()
    assert "damaged" in caplog.text


def test_a_crash_during_delivery_repeats_nothing(database, spool, monkeypatch):
    monkeypatch.setattr(spool_module, "_READ_BYTES", 1)
    start_campaign(database)
    leave_spool(database, spool, fours(3))
    with lost_acknowledgement(database, "writing"):
        dying = Writer(database, spool, threaded=False)
    with outage(database):
        dying.close(timeout_s=0)
    assert database.run(1)["samples"] == 4
    assert Writer(database, spool, threaded=False).close()
    assert (stored_seq(database), database.run(1)["samples"]) == (list(range(12)), 12)


def test_the_latest_estimator_states_come_through_the_spool(database, spool):
    start_campaign(database)
    first, second, _ = batches = fours(3)
    first.estimator_states, second.estimator_states = {"id": "old"}, {"id": "new", "x": [0.1]}
    leave_spool(database, spool, batches)
    assert Writer(database, spool).close()
    assert saved_states(database, first.campaign_id, first.channel) == {"id": "new", "x": [0.1]}


def test_a_spool_of_a_newer_format_or_another_database_is_left_alone(sqlite, spool, caplog):
    start_campaign(sqlite)
    path = leave_spool(sqlite, spool, fours(1))
    with Database(spool / "other.db") as other:
        start_campaign(other)
        Writer(other, spool).close()
        assert other.runs() == []
    newer = path.read_bytes().replace(b"spool 3", b"spool 4")
    path.write_bytes(newer)
    Writer(sqlite, spool).close()
    assert (sqlite.runs(), path.read_bytes()) == ([], newer)
    assert "newer release" in caplog.text


@pytest.mark.parametrize("flaw", ["repeated row", "short row", "unknown column"])
def test_a_batch_that_cannot_be_accepted_is_kept_and_blocks_nothing(database, spool, flaw, caplog):
    start_campaign(database)
    first, bad, last = fours(3)
    bad.events, bad.lane = [Event("trip", "voltage", "too high")], {"status": "tripped"}
    if flaw == "unknown column":
        bad.run["colour"] = "red"
    else:
        bad.truth.append(first.truth[0] if flaw == "repeated row" else (9,))
    leave_spool(database, spool, [first, bad, last])
    writer = Writer(database, spool)
    assert not writer.close()
    (run,) = database.runs()
    assert stored_seq(database, run["id"]) == [0, 1, 2, 3, 8, 9, 10, 11]
    assert [event["kind"] for event in database.events(run["id"])] == ["voltage", "rejected-batch"]
    assert database.lanes(1)[0]["status"] == "tripped"
    (kept,) = spool.glob("*")
    assert b"3.999995" in kept.read_bytes()
    assert str(kept) in caplog.text


@pytest.mark.parametrize("threaded", [True, False])
@pytest.mark.parametrize("mended", ["database", "spool"])
def test_failure_lasts_while_nothing_can_be_written(sqlite, spool, threaded, mended):
    start_campaign(sqlite)
    spool.write_bytes(b"a file is in the folder's way")
    with Writer(sqlite, spool, threaded) as writer:
        with outage(sqlite):
            writer.put(ticks(0, 4))
            wait_for(lambda: "the database is away" in (writer.failure or ""), 30)
            assert str(spool) in writer.failure
            if mended == "spool":
                spool.unlink()
                wait_for(lambda: not writer.failure, 30)
        wait_for(lambda: not writer.failure, 30)
    assert stored_seq(sqlite) == [0, 1, 2, 3]


def test_a_full_sqlite_file_is_waited_out_not_taken_for_a_bad_batch(sqlite, spool):
    start_campaign(sqlite)
    writing = sqlite.engine.writing

    def capped(pages):
        @contextmanager
        def transaction():
            with writing() as connection:
                connection.exec_driver_sql(f"PRAGMA max_page_count = {pages}")
                yield connection

        return replaced(sqlite.engine, "writing", transaction)

    writer = Writer(sqlite, spool, threaded=False)
    with capped(1):
        writer.put(ticks(0, 1000))
    assert spooled(spool) == 1
    with capped(10**6):
        assert writer.close()
    assert len(stored_seq(sqlite)) == 1000


@pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps a locked file")
def test_a_spool_folder_that_is_deleted_in_use_does_not_stop_the_writer(sqlite, spool, caplog):
    start_campaign(sqlite)
    writer = Writer(sqlite, spool, threaded=False)
    with outage(sqlite):
        writer.put(ticks(0, 4))
        shutil.rmtree(spool)
        writer.put(ticks(4, 4))
    writer.close()
    assert stored_seq(sqlite) == [4, 5, 6, 7]
    assert "are lost" in caplog.text


def test_a_reader_in_mid_transaction_does_not_hold_up_the_writer(database, spool):
    start_campaign(database)
    count = "SELECT count(*) FROM samples"
    with Writer(database, spool, threaded=False) as writer, database.engine.reading() as reader:
        assert reader.exec_driver_sql(count).scalar() == 0
        writer.put(ticks(0, 4))
        assert not writer.behind
        assert reader.exec_driver_sql(count).scalar() == 0


def test_the_log_shrinks_again_after_a_large_transaction(tmp_path, spool, monkeypatch):
    monkeypatch.setattr(engine, "WAL_LIMIT_BYTES", 2**20)
    log = tmp_path / "rig.db-wal"
    with Database(tmp_path / "rig.db") as database, Writer(database, spool, False) as writer:
        start_campaign(database)
        writer.put(ticks(0, 1, run={"message": "x" * 2**23}))
        assert log.stat().st_size > 2**23
        writer.put(ticks(0, 1, number=2))
        assert log.stat().st_size <= 2**20
