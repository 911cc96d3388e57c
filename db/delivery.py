"""Write numbered batches exactly once, however often they are offered."""

import logging
from collections.abc import Sequence

import sqlalchemy as sa

from db import ingest, rows
from db.engine import Engine
from db.errors import UnavailableError
from db.records import Batch, Event, Record
from db.schema import writers
from db.spool import Entry, Spool
from db.status import EventKind, Level

log = logging.getLogger(__name__)

_MARK = sa.select(writers.c.delivered).where(writers.c.id == sa.bindparam("id")).with_for_update()


def deliver(engine: Engine, spool: Spool, entries: Sequence[Entry]) -> int:
    """Write the entries of a spool's writer, and count those that had to be set aside.

    Raises UnavailableError or OSError if the same call should be made again.
    """
    try:
        commit(engine, spool.writer_id, entries)
    except UnavailableError:
        raise
    except Exception as error:
        if len(entries) > 1:
            return sum(deliver(engine, spool, [entry]) for entry in entries)
        _reject(engine, spool, entries[0], error)
        return 1
    return 0


def commit(engine: Engine, writer_id: str, entries: Sequence[Entry]) -> None:
    """The writer's high-water mark moves in the same transaction as its rows."""
    with engine.writing() as connection:
        mark = connection.scalar(_MARK, {"id": writer_id})
        if mark is None:
            # This waits for a first commit that is still on its way.
            rows.add_if_new(connection, writers, {"id": writer_id, "delivered": 0})
            mark = connection.execute(_MARK, {"id": writer_id}).scalar_one()
        if fresh := [entry for entry in entries if entry.number > mark]:
            ingest.write_batches(connection, [(entry.at, entry.batch) for entry in fresh])
            rows.update(connection, writers, {(writer_id,): {"delivered": fresh[-1].number}})


def _reject(engine: Engine, spool: Spool, entry: Entry, error: Exception) -> None:
    """Keep the batch in a file and store an event in its place, with its statuses and events."""
    batch = entry.batch
    message = f"a batch of {batch.channel} was not stored ({error}); it is kept in "
    message += str(spool.set_aside(entry))
    log.error("%s", message)
    notice = Event(Level.WARNING, EventKind.REJECTED_BATCH, message)
    bare = Batch(batch.campaign_id, batch.channel, events=[notice])
    news = Batch(batch.campaign_id, batch.channel, batch.number, events=[*batch.events, notice])
    news.run, news.lane, news.campaign = map(_status, (batch.run, batch.lane, batch.campaign))
    for substitute in (news, bare):
        try:
            commit(engine, spool.writer_id, [entry._replace(batch=substitute)])
            return
        except UnavailableError:
            raise
        except Exception as refusal:
            log.debug("its substitute was refused too: %s", refusal)


def _status(record: Record) -> Record:
    return {name: record[name] for name in ("status", "message", "ended_at") if name in record}
