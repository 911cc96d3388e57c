"""One campaign being worked: its lanes, and the status that they add up to."""

import threading
from collections import deque

from db.records import Batch, Event, Record
from db.writer import Writer
from rig.channel.lane import Lane
from rig.clock import Clock
from rig.plan.plan import Plan
from rig.status import LIVE, EventKind, Level, Notice, Status, campaign_status


class Job:
    """A campaign that a controller has in hand.

    Its lanes store their batches through it, so that its own status is stored with theirs.
    """

    def __init__(
        self,
        campaign_id: int,
        plan: Plan,
        rows: list[Record],
        writer: Writer,
        clock: Clock,
        news: deque[Notice],
    ) -> None:
        """`rows` are the campaign's lanes as the database has them."""
        self.id, self.plan = campaign_id, plan
        self.lanes: dict[str, Lane] = {}
        self.statuses = {row["channel"]: Status(row["status"]) for row in rows}
        self._writer, self._clock, self._news = writer, clock, news
        self._stored: Status | None = None
        self._lock = threading.Lock()

    @property
    def status(self) -> Status:
        return campaign_status(self.statuses.values())

    @property
    def ended(self) -> bool:
        return all(lane.ended for lane in self.lanes.values())

    @property
    def message(self) -> str:
        troubled = (lane for lane in self.lanes.values() if lane.message)
        return "; ".join(f"{lane.name}: {lane.message}" for lane in troubled)

    @property
    def failure(self) -> str | None:
        return self._writer.failure

    def add(self, lane: Lane) -> None:
        self.lanes[lane.name], self.statuses[lane.name] = lane, Status.RUNNING

    def note_cancelled(self, channel: str) -> None:
        """A stopped lane was cancelled in the database."""
        self.put(Batch(self.id, channel, lane={"status": Status.CANCELLED}))

    def put(self, batch: Batch) -> None:
        with self._lock:
            self.statuses[batch.channel] = batch.lane["status"]
            if (status := self.status) != self._stored:
                self._stored = status
                ended_at = None if status in LIVE else self._clock.utc()
                batch.campaign = {"status": status, "message": self.message or None}
                batch.campaign["ended_at"] = ended_at
                if ended_at:
                    words = f"campaign {self.id} ({self.plan.name}) {status}"
                    if status == Status.COMPLETED and self.message:
                        words += f" ({self.message})"
                    event = Event(Level.INFO, EventKind(f"campaign-{status}"), words)
                    self._news.append(Notice("", event))
            self._writer.put(batch)
