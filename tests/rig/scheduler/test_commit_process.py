"""The writer of a large bench, whose commits a child process makes."""

import psutil
import pytest

from db import Database
from db.queue import Queue
from db.records import Batch
from db.writer import Writer
from rig.scheduler.commit_process import commit_process


@pytest.fixture
def database(tmp_path):
    with Database(tmp_path / "rig.db") as database:
        Queue(database).submit("many", "bench", {"ch1": "A"}, {}, 0, owner="me")
        yield database


def batch(seq, **run):
    return Batch(1, "ch1", 1, run=run, samples=[(seq, seq / 10, 1, 3.7, -1.0, *[None] * 4)])


def stored(database):
    return list(database.samples(1)["seq"])


def test_the_child_commits_and_the_writer_takes_over_when_it_dies(database, tmp_path, monkeypatch):
    before = set(psutil.Process().children())
    with (
        commit_process(database.url) as committer,
        Writer(database, tmp_path, committer=committer) as writer,
    ):
        with monkeypatch.context() as here:
            here.setattr("db.writer.deliver", lambda *_: 1 / 0)
            writer.put(batch(0))
            assert writer.flush(60) and stored(database) == [0]
        (child,) = set(psutil.Process().children()) - before
        child.kill()
        writer.put(batch(1))
        assert writer.flush(60) and stored(database) == [0, 1]


def test_a_commit_whose_answer_is_lost_is_not_repeated(database, tmp_path):
    with commit_process(database.url) as committer:

        def unanswered(*task):
            return not committer(*task)

        with Writer(database, tmp_path, threaded=False, committer=unanswered) as writer:
            writer.put(batch(0))
            writer.put(batch(1))
    assert (stored(database), writer.rejected) == ([0, 1], 0)


def test_a_batch_that_the_database_refuses_is_still_set_aside(database, tmp_path):
    with (
        commit_process(database.url) as committer,
        Writer(database, tmp_path, threaded=False, committer=committer) as writer,
    ):
        for each in (batch(0), batch(1, no_such_column=1), batch(2)):
            writer.put(each)
    assert (stored(database), writer.rejected) == ([0, 2], 1)
