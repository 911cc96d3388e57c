from datetime import timedelta

import pyarrow.parquet as pq
import pytest

from db import DatabaseError, archive, parquet, series
from db.errors import ArchivedError
from db.records import Batch
from tests.db.helpers import NOON, execute, finished_run, start_campaign, ticks, write

TABLES = ("samples", "truth", "estimates", "parameters", "peaks")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "archive"


def contents(database, run_id=1):
    query = "SELECT * FROM {} WHERE run_id = {} ORDER BY 2, 3"
    return {table: execute(database, query.format(table, run_id)) for table in TABLES}


def test_a_run_goes_to_parquet_and_comes_back_unchanged(database, folder, monkeypatch):
    monkeypatch.setattr(series, "CHUNK_ROWS", 300)
    run_id, other = finished_run(database), finished_run(database)
    before, untouched = contents(database), contents(database, other)
    place = archive.archive_run(database, run_id, folder)
    assert not any(contents(database).values())
    assert contents(database, other) == untouched
    samples = pq.read_table(place / "samples.parquet")
    assert (samples.num_rows, samples["net_ah"].null_count) == (700, 630)
    for read in (database.samples, database.traces, database.estimator_names):
        with pytest.raises(ArchivedError, match="rig archive --restore 1"):
            read(run_id)
    archive.restore_run(database, run_id)
    assert all(before.values())
    assert contents(database) == before
    assert database.run(run_id)["archive"] is None


def test_the_file_shrinks(sqlite, folder):
    run_id = finished_run(sqlite, 20_000)
    sqlite.close()
    before = sqlite.path.stat().st_size
    archive.archive_run(sqlite, run_id, folder)
    assert sqlite.path.stat().st_size < before / 10


@pytest.mark.parametrize("status", ["running", "paused", "interrupted", "tripped"])
def test_no_run_of_a_lane_that_can_go_on_is_archived(sqlite, folder, status):
    start_campaign(sqlite)
    done = ticks(0, 4, run={"status": "completed", "ended_at": NOON})
    news = {name: {"status": status} for name in ("run", "lane", "campaign")}
    write(sqlite, done, Batch(1, "ch1", 2, **news))
    assert archive.archivable(sqlite, NOON + timedelta(days=1)) == []
    for run_id in (1, 2):
        with pytest.raises(DatabaseError, match="under way or can be resumed"):
            archive.archive_run(sqlite, run_id, folder)


def test_nothing_is_removed_if_the_files_do_not_read_back(sqlite, folder, monkeypatch):
    run_id, convert = finished_run(sqlite), parquet._to_arrow
    before = contents(sqlite)
    monkeypatch.setattr(parquet, "_to_arrow", lambda *given: convert(*given).slice(0, 699))
    with pytest.raises(DatabaseError, match="nothing was removed"):
        archive.archive_run(sqlite, run_id, folder)
    assert (contents(sqlite), sqlite.run(run_id)["archive"]) == (before, None)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("then", ["restore", "archive"])
def test_an_archive_that_was_cut_short_can_be_finished_or_undone(sqlite, folder, monkeypatch, then):
    run_id, remove = finished_run(sqlite), archive._remove_some
    before = contents(sqlite)

    def interrupted(*given):
        remove(*given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(archive, "_remove_some", interrupted)
        archive.archive_run(sqlite, run_id, folder)
    if then == "archive":
        archive.archive_run(sqlite, run_id, folder)
        assert not any(contents(sqlite).values())
    archive.restore_run(sqlite, run_id)
    assert contents(sqlite) == before


def test_a_moved_archive_is_restored_and_a_changed_one_refused(sqlite, folder, tmp_path):
    run_id = finished_run(sqlite)
    name = archive.archive_run(sqlite, run_id, folder).name
    moved = folder.rename(tmp_path / "moved")
    with pytest.raises(DatabaseError, match="give --folder"):
        archive.restore_run(sqlite, run_id)
    truth = moved / name / "truth.parquet"
    sound = truth.read_bytes()
    truth.write_bytes(sound[:-1])
    with pytest.raises(DatabaseError, match="have changed"):
        archive.restore_run(sqlite, run_id, moved)
    truth.write_bytes(sound)
    archive.restore_run(sqlite, run_id, moved)
    assert len(sqlite.samples(run_id)["seq"]) == 700
