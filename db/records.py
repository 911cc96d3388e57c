"""What the controller hands to the writer. NaN and None are both stored as NULL."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from db.status import Level

Record = dict[str, Any]
Row = tuple[float | None, ...]


class Event(NamedTuple):
    """Something that happened. `time_s` is on the run's clock; `at` is UTC, by default now."""

    level: Level
    kind: str
    message: str
    value: float | None = None
    time_s: float | None = None
    at: datetime | None = None


@dataclass(slots=True)
class Batch:
    """One channel's news, written atomically. Once put, it belongs to the writer.

    `number` names the run within its lane, so the controller needs no id from the database;
    None means news of the lane or campaign alone. A row holds its table's columns from `seq`
    on, and rows come in order of `seq`. A record holds the columns to set.
    """

    campaign_id: int
    channel: str
    number: int | None = None
    cell: Record | None = None
    run: Record = field(default_factory=dict)
    model: tuple[str, str] | None = None
    samples: list[Row] = field(default_factory=list)
    truth: list[Row] = field(default_factory=list)
    estimates: dict[str, list[Row]] = field(default_factory=dict)
    parameters: dict[str, list[Row]] = field(default_factory=dict)
    steps: list[Record] = field(default_factory=list)
    pulses: list[Record] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    lane: Record = field(default_factory=dict)
    campaign: Record = field(default_factory=dict)
    readings: dict[str, list[Row]] = field(default_factory=dict)
    estimator_states: Record | None = None
    """Replaces the lane's stored ones."""
