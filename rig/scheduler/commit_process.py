"""Commits a large bench's batches in a child process, where that delays no channel's tick."""

import operator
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
            child.give(operator.call)
            child.do(partial(_connect, url))  # before any batch waits for that

        def committer(writer_id: str, entries: Sequence[Entry]) -> bool:
            with suppress(ChildError):
                if child.is_alive:
                    child.do(partial(_commit, url, writer_id, entries))
                    return True
            return False

        yield committer


def _connect(url: str) -> None:
    _open(url)


def _commit(url: str, writer_id: str, entries: Sequence[Entry]) -> None:
    commit(_open(url).engine, writer_id, entries)


@cache
def _open(url: str) -> Database:
    return Database(url, create=False)
