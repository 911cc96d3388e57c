"""The real clock, a virtual one that moves only when it is told to, and the ticks' deadlines."""

from datetime import UTC, datetime, timedelta

from drivers.links import wire

_LATE = 0.1
_MISSED = 0.8


class RealClock(wire.RealClock):
    """The PC's monotonic clock, and its calendar."""

    virtual = False

    def utc(self) -> datetime:
        return datetime.now(UTC)


class VirtualClock:
    """Simulated time, which the engine moves on to the next tick that is due."""

    virtual = True

    def __init__(self) -> None:
        self.time_s = 0.0
        self._epoch = datetime.now(UTC)

    def now(self) -> float:
        return self.time_s

    def sleep(self, duration_s: float) -> None:
        self.time_s += duration_s

    def not_before(self, moment: datetime) -> None:
        """Move the calendar on, since a resumed simulation may already be in the future."""
        self._epoch += max(moment - self.utc(), timedelta())

    def utc(self) -> datetime:
        return self._epoch + timedelta(seconds=self.time_s)


Clock = RealClock | VirtualClock


class TickSchedule:
    """Absolute tick deadlines: a late tick is late, and a missed one is skipped."""

    def __init__(self, period_s: float, now: float) -> None:
        self.period_s = period_s
        self.due = self._origin = now
        self._ticks = 0

    def lateness(self, now: float) -> tuple[int | None, int]:
        """(Milliseconds late, or None when on time; deadlines that have been missed outright)."""
        late = (now - self.due) / self.period_s
        if late <= _LATE:
            return None, 0
        return round(1000 * (now - self.due)), int(late + 1 - _MISSED)

    def advance(self, ticks: int) -> float:
        self._ticks += ticks
        self.due = self._origin + self._ticks * self.period_s
        return self.due
