"""Batches whose every value is a closed form of its `seq`."""

import math
import tempfile
from contextlib import contextmanager
from datetime import UTC, datetime

from db.errors import UnavailableError
from db.queue import Queue
from db.records import Batch
from db.writer import Writer

NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


def start_campaign(database, serial="A1"):
    return Queue(database).submit("test", "bench", {"ch1": serial}, {}, 60.0, owner="me")


def ticks(first, count, campaign_id=1, number=1, estimators=("ah",), **content):
    """A 3.6 A discharge at 10 Hz, so each sample moves 0.1 mAh."""
    seq = range(first, first + count)
    batch = Batch(campaign_id, "ch1", number, **content)
    batch.samples = [
        (n, n / 10, 1, 4 - n / 1e6, -3.6, math.nan, 25.0, None if n % 10 else -n / 1e4, None)
        for n in seq
    ]
    batch.truth = [(n, 1 - n / 1e6, 0.5) for n in seq]
    for name in estimators:
        batch.estimates[name] = [(n, 1.02 - n / 1e6, 0.01, None, 2.9, math.nan, 4.0) for n in seq]
    return batch


def write(database, *batches):
    with tempfile.TemporaryDirectory() as spool:
        writer = Writer(database, spool, threaded=False)
        for batch in batches:
            writer.put(batch)
        assert writer.close()


def finished_run(database, count=700, serial="A1", ended_at=NOON, **columns):
    """A campaign of one completed run; gives the run's id."""
    campaign_id, done = start_campaign(database, serial), {"status": "completed"}
    batch = ticks(0, count, campaign_id, lane=done, campaign=done, estimators=("ah", "x'y"))
    batch.cell = {"serial": serial, "simulated": True}
    batch.run = done | {"ended_at": ended_at, "simulated": True, "profile": "dst"} | columns
    batch.parameters["ah"] = [(0, 3.7, 0.03, None, None, None, None, 1.0, 1.0)]
    write(database, batch)
    return database.find_run(campaign_id, "ch1", 1)["id"]


def stored_seq(database, run_id=1):
    return database.samples(run_id)["seq"].tolist()


@contextmanager
def replaced(target, name, value):
    setattr(target, name, value)
    try:
        yield
    finally:
        delattr(target, name)


def outage(database):
    """No write reaches the database."""

    def refuse():
        raise UnavailableError("the database is away")

    return replaced(database.engine, "writing", refuse)


def lost_acknowledgement(database, kind):
    """The next transaction of a kind commits, but its caller hears only of a broken link."""
    real, losses = getattr(database.engine, kind), [UnavailableError("the link broke")]

    @contextmanager
    def transaction():
        with real() as connection:
            yield connection
        if losses:
            raise losses.pop()

    return replaced(database.engine, kind, transaction)


def execute(database, statement):
    with database.engine.writing() as connection:
        result = connection.exec_driver_sql(statement)
        return result.fetchall() if result.returns_rows else None
