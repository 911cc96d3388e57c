"""Gathers one channel's rows into batches for the database writer."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from db.records import Batch, Event
from rig.channel.truth import Truth
from rig.clock import Clock
from rig.status import Cause, EventKind, Level, Notice

_COUNTER_EVERY = 100
_OPENING = ("number", "phase", "text", "tag", "start_s", "derated", "valid")


@dataclass(slots=True)
class RunCounters:
    """How far a run's record has got. Plain data, so that it can be stored and resumed."""

    number: int
    samples: int = 0
    steps: int = 0
    late_ticks: int = 0
    missed_ticks: int = 0
    time_s: float = 0.0
    remarks: list[str] = field(default_factory=list)
    cut_short: int = 0
    """Steps that ended for a reason that their author did not state."""
    step: dict[str, Any] | None = None
    """The open step's row; its charge and energy hold the counters at its start."""


class Recorder:
    """Collects a channel's samples, steps and events until its lane takes them as a batch."""

    def __init__(self, campaign_id: int, channel: str, clock: Clock, news: deque[Notice]) -> None:
        self.batch = Batch(campaign_id, channel, None)
        self.log = RunCounters(0)
        self.origin = 0.0
        """The clock's reading at the run's time zero."""
        self.step_number = 0
        self.campaign_id, self.channel = campaign_id, channel
        self._clock, self._news = clock, news
        self._stored_s = -math.inf
        self._skipped = True

    def begin_run(self, log: RunCounters, elapsed_s: float = 0.0) -> None:
        self.log, self.origin = log, self._clock.now() - elapsed_s
        self.step_number = log.steps if log.step else 0
        self.batch.number, self._stored_s, self._skipped = log.number, -math.inf, True

    def update_run(self, **columns: Any) -> None:
        self.batch.run |= columns

    def end_run(self) -> None:
        """What is recorded from now on belongs to the lane, and to no run."""
        self.batch.number = None

    def begin_step(self, phase: str, text: str, tag: str | None, truth: Truth) -> None:
        log = self.log
        log.steps = self.step_number = log.steps + 1
        row = {"number": log.steps, "phase": phase, "text": text, "tag": tag}
        row |= {"start_s": log.time_s, "derated": False, "valid": True}
        self.batch.steps.append(row)
        log.step = row | truth.counters()
        self._stored_s = -math.inf

    def rename_step(self, text: str) -> None:
        """For a step that is known only by what it does."""
        if row := self.log.step:
            row["text"] = text
            self.batch.steps.append({key: row[key] for key in _OPENING})

    def end_step(self, ended_by: str, truth: Truth) -> None:
        self.suspend_step(ended_by, truth)
        self.log.step, self.step_number = None, 0

    def suspend_step(self, ended_by: str, truth: Truth) -> None:
        """Store the open step as far as it has come. If it goes on, its row is replaced."""
        if row := self.log.step:
            totals = {key: now - row[key] for key, now in truth.counters().items() if key in row}
            self.batch.steps.append(row | totals | {"end_s": self.log.time_s, "ended_by": ended_by})

    def spoil_pulse(self) -> None:
        """A pulse with a hole in it is no measurement."""
        if (row := self.log.step) and (row["tag"] or "").startswith("pulse"):
            row["valid"] = False

    def note_time(self, now: float) -> None:
        self.log.time_s = round((now - self.origin) * 1e6) / 1e6

    def note_late(self, missed_ticks: int) -> None:
        self.log.late_ticks += 1
        self.log.missed_ticks += missed_ticks

    def note_lost_tick(self) -> None:
        self.log.missed_ticks += 1
        self.spoil_pulse()
        self.skip()

    def skip(self) -> None:
        self._skipped = True

    def wants(self, time_s: float, period_s: float) -> bool:
        return time_s - self._stored_s >= period_s

    def sample(
        self,
        step: int,
        voltage_v: float,
        current_a: float,
        cell_c: float | None,
        chamber_c: float | None,
        late_ms: int | None,
        truth: Truth,
    ) -> None:
        log = self.log
        seq, time_s = log.samples, log.time_s
        # Readers integrate between these, which saves eight bytes on most rows.
        net_ah = truth.net_ah if self._skipped or not seq % _COUNTER_EVERY else None
        self.batch.samples.append(
            (seq, time_s, step, voltage_v, current_a, cell_c, chamber_c, net_ah, late_ms)
        )
        if truth.full_ah is not None:
            self.batch.truth.append((seq, truth.soc, truth.soe))
        log.samples, self._skipped = seq + 1, False
        # A step's first sample is kept however thin the log.
        self._stored_s = time_s if step == self.step_number else -math.inf

    def event(
        self, level: Level, kind: EventKind | Cause, message: str, value: float | None = None
    ) -> None:
        in_run = self.batch.number is not None
        time_s = round(self._clock.now() - self.origin, 6) if in_run else None
        value = value if value is not None and math.isfinite(value) else None
        event = Event(level, kind, message, value, time_s, self._clock.utc())
        self.batch.events.append(event)
        self._news.append(Notice(self.channel, event))

    def warn(self, kind: EventKind, message: str, value: float | None = None) -> None:
        self.event(Level.WARNING, kind, message, value)

    def remark(self, kind: EventKind, message: str, value: float | None = None) -> None:
        """A warning that also keeps the run from passing as cleanly completed."""
        self.warn(kind, message, value)
        self.log.remarks.append(message)

    def alarm(self, kind: EventKind, message: str, store: bool = True) -> None:
        """A reminder, with `store` off, only reaches whoever is watching the controller."""
        if store:
            self.event(Level.TRIP, kind, message)
        else:
            self._news.append(Notice(self.channel, Event(Level.TRIP, EventKind.REMINDER, message)))

    def gather(self, collect: Callable[[Batch], None]) -> None:
        """Let `collect` add to the batch, and announce the events that it adds."""
        known = len(self.batch.events)
        collect(self.batch)
        self._news.extend(Notice(self.channel, event) for event in self.batch.events[known:])

    def take(self) -> Batch:
        batch = self.batch
        if batch.number is not None:
            batch.run |= {"late_ticks": self.log.late_ticks, "missed_ticks": self.log.missed_ticks}
        self.batch = Batch(self.campaign_id, self.channel, batch.number)
        return batch
