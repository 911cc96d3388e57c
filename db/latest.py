"""The newest rows of a run or a lane."""

import sqlalchemy as sa

from db import rows
from db.database import Database
from db.records import Record
from db.schema import estimator_states, events, samples, steps
from db.status import EventKind, Level


def steps_from(database: Database, run_id: int, number: int) -> list[Record]:
    query = sa.select(steps).where(steps.c.run_id == run_id, steps.c.number >= number)
    with database.engine.reading() as connection:
        return rows.fetch_records(connection, query.order_by(steps.c.number))


def saved_states(database: Database, campaign_id: int, channel: str) -> Record | None:
    """The estimators' states that a lane last stored apart from its checkpoint."""
    own = rows.matches(estimator_states, {"campaign_id": campaign_id, "channel": channel})
    with database.engine.reading() as connection:
        body: Record | None = connection.scalar(sa.select(estimator_states.c.body).where(*own))
    return body


def last_voltage_v(database: Database, run_id: int) -> float | None:
    query = sa.select(samples.c.voltage_v).where(samples.c.run_id == run_id)
    with database.engine.reading() as connection:
        voltage_v: float | None = connection.scalar(query.order_by(samples.c.seq.desc()).limit(1))
    return voltage_v


def is_confirmed_off(database: Database, campaign_id: int, channel: str) -> bool:
    """Whether a lane's output has been confirmed off since its last trouble."""
    own = rows.matches(events, {"campaign_id": campaign_id, "channel": channel})
    telling = (events.c.level != Level.INFO) | (events.c.kind == EventKind.OUTPUT_OFF)
    query = sa.select(events.c.kind).where(*own, telling).order_by(events.c.id.desc()).limit(1)
    with database.engine.reading() as connection:
        return bool(connection.scalar(query) == EventKind.OUTPUT_OFF)
