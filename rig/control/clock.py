"""The real clock, and a virtual one that moves only when it is told to."""

from datetime import UTC, datetime, timedelta

from drivers.links import wire


class RealClock(wire.RealClock):
    virtual = False

    def utc(self) -> datetime:
        return datetime.now(UTC)


class VirtualClock:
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
