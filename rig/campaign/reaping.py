"""Finds the campaigns whose controller has died, and marks them interrupted."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from db import Database, DatabaseError
from db.queue import Queue
from db.records import Batch, Event, Record
from db.schema import LIVE
from db.writer import Writer
from rig.control import local
from rig.errors import RigError

_BY_PRECEDENCE = (*LIVE, "tripped", "interrupted", "failed", "cancelled", "completed")
_DIED = "the controller died"


def overall(statuses: Iterable[str]) -> str:
    """A campaign's status, from those of its lanes."""
    return min(statuses, key=_BY_PRECEDENCE.index)


@contextmanager
def open_writer(database: Database, threaded: bool = False) -> Iterator[Writer]:
    """First delivers what earlier controllers had to leave in the spool."""
    writer = Writer(database, local.state_folder() / "spool", threaded)
    try:
        yield writer
    finally:
        writer.close()
    if writer.failure:
        raise RigError(f"the last rows could not be stored: {writer.failure}")


def reap(database: Database, take_over: int | None = None) -> None:
    """`take_over` declares the other PC that owns that campaign to be gone."""
    queue, owner = Queue(database), local.this_owner()
    with open_writer(database) as writer:
        if not writer.flush():
            raise RigError("rows wait in the spool, and the database does not take them yet")
        for job in queue.unfinished():
            declared = job["id"] == take_over and not local.is_here(job["owner"])
            if (declared or _is_orphan(job)) and queue.adopt(job["id"], job["owner"], owner):
                _mark_interrupted(database, writer, job["id"])


def reap_if_possible(database: Database) -> None:
    """For a listing, which must also work on a database that cannot be written."""
    with suppress(DatabaseError, RigError, OSError):
        if any(map(_is_orphan, Queue(database).unfinished())):
            reap(database)


def _is_orphan(job: Record) -> bool:
    return job["status"] in LIVE and local.is_dead(job["owner"])


def _mark_interrupted(database: Database, writer: Writer, campaign_id: int) -> None:
    statuses = []
    for row in database.lanes(campaign_id):
        checkpoint = row["checkpoint"] or {}
        stopped = "tripped" if checkpoint.get("latch") else "interrupted"
        statuses.append(stopped if row["status"] in LIVE else row["status"])
        if row["status"] in LIVE:
            run = checkpoint.get("run")
            batch = Batch(campaign_id, row["channel"], run and run["log"]["number"])
            batch.run = {"status": stopped, "message": _DIED} if run else {}
            batch.events.append(Event("warning", "interrupted", _DIED))
            live = (row["live"] or {}) | {"state": stopped, "message": _DIED}
            batch.lane = {"status": stopped, "live": live}
            writer.put(batch)
    ended = {"status": overall(statuses), "message": _DIED}
    writer.put(Batch(campaign_id, row["channel"], campaign=ended))
