"""What earlier controllers left behind: spooled rows, campaigns that died, and latched trips."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from db import Database, DatabaseError
from db.queue import Queue
from db.records import Batch, Event, Record
from db.writer import Committer, Writer
from rig.bench import host
from rig.config.bench import Bench
from rig.errors import RigError
from rig.status import LIVE, EventKind, Level, Scope, Status, campaign_status

_DIED = "the controller died"


@contextmanager
def open_writer(
    database: Database, threaded: bool = False, committer: Committer | None = None
) -> Iterator[Writer]:
    """First delivers what earlier controllers had to leave in the spool."""
    writer = Writer(database, host.state_folder() / "spool", threaded, committer=committer)
    try:
        yield writer
    finally:
        writer.close()
    if writer.failure:
        raise RigError(f"the last rows could not be stored: {writer.failure}")


def mark_dead_campaigns(database: Database, take_over: int | None = None) -> None:
    """Mark the campaigns whose controller has died as interrupted.

    `take_over` declares the other PC that owns that campaign to be gone.
    """
    queue, owner = Queue(database), host.this_owner()
    with open_writer(database) as writer:
        if not writer.flush():
            raise RigError("rows wait in the spool, and the database does not take them yet")
        for job in queue.unfinished():
            declared = job["id"] == take_over and not host.is_here(job["owner"])
            if (declared or _is_orphan(job)) and queue.adopt(job["id"], job["owner"], owner):
                _mark_interrupted(database, writer, job["id"])


def mark_dead_campaigns_if_possible(database: Database) -> None:
    """For a listing, which must also work on a database that cannot be written."""
    with suppress(DatabaseError, RigError, OSError):
        if any(map(_is_orphan, Queue(database).unfinished())):
            mark_dead_campaigns(database)


def latched_chambers(database: Database, bench: Bench, virtual: bool) -> set[str]:
    """The chambers that a stored trip has stopped, until it is resumed or cancelled."""
    chambers = set()
    for job in Queue(database).unfinished(bench.name):
        for row in database.lanes(job["id"]) if job["virtual"] == virtual else ():
            wide = (row["live"] or {}).get("scope") in (Scope.CHAMBER, Scope.THERMAL)
            table = bench.channels.get(row["channel"])
            if row["status"] == Status.TRIPPED and wide and table and table.chamber:
                chambers.add(table.chamber)
    return chambers


def _is_orphan(job: Record) -> bool:
    return job["status"] in LIVE and host.is_dead(job["owner"])


def _mark_interrupted(database: Database, writer: Writer, campaign_id: int) -> None:
    statuses = []
    for row in database.lanes(campaign_id):
        checkpoint = row["checkpoint"] or {}
        stopped = Status.TRIPPED if checkpoint.get("latch") else Status.INTERRUPTED
        statuses.append(stopped if row["status"] in LIVE else row["status"])
        if row["status"] in LIVE:
            run = checkpoint.get("run")
            batch = Batch(campaign_id, row["channel"], run and run["log"]["number"])
            batch.run = {"status": stopped, "message": _DIED} if run else {}
            batch.events.append(Event(Level.WARNING, EventKind.INTERRUPTED, _DIED))
            live = (row["live"] or {}) | {"state": stopped, "message": _DIED}
            if row["status"] == Status.RUNNING:  # it may have switched on since its last batch
                live["output_on"] = True
            batch.lane = {"status": stopped, "live": live}
            writer.put(batch)
    ended = {"status": campaign_status(statuses), "message": _DIED}
    writer.put(Batch(campaign_id, row["channel"], campaign=ended))
