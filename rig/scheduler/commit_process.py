"""Commits a large bench's batches in a child process, where that delays no channel's tick."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial

from db import Database
from db.delivery import commit
from db.spool import Entry
from db.writer import Committer
from rig.estimation.processes import Child, ChildError


@contextmanager
def commit_process(url: str) -> Iterator[Committer]:
    """Whatever the child fails to do, the writer does itself. Nothing is stored twice."""
    with Child() as child:
        with suppress(ChildError):
            child.give(partial(_commit, url))
            child.do(("", []))  # opens the database before any batch waits for that

        def committer(writer_id: str, entries: Sequence[Entry]) -> bool:
            with suppress(ChildError):
                return child.is_alive and bool(child.do((writer_id, entries)))
            return False

        yield committer


def _commit(url: str, task: tuple[str, Sequence[Entry]]) -> bool:
    engine, (writer_id, entries) = _open(url).engine, task
    if entries:
        commit(engine, writer_id, entries)
    return True


@cache
def _open(url: str) -> Database:
    return Database(url, create=False)
