"""The real clock, a virtual one that moves only when it is told to, and the ticks' deadlines."""

import sys
import time
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

from drivers.links import wire

_LATE = 0.1
_MISSED = 0.8
_AGREE_S, _AGREE_SHARE = 2.0, 1e-3


class Moment(NamedTuple):
    """A time by the calendar, which may be stepped, and by the clock that runs from boot."""

    utc: datetime
    clock_s: float | None

    def since(self, earlier: "Moment") -> float | None:
        """The seconds in between; None if the two clocks disagree, and no reboot explains it."""
        calendar_s = (self.utc - earlier.utc).total_seconds()
        if self.clock_s is None or earlier.clock_s is None:
            return calendar_s if calendar_s > 0 else None
        steady_s = self.clock_s - earlier.clock_s
        if steady_s >= 0 and abs(calendar_s - steady_s) <= _AGREE_S + _AGREE_SHARE * steady_s:
            return steady_s
        return calendar_s if calendar_s >= self.clock_s else None


class RealClock(wire.RealClock):
    """The PC's monotonic clock, and its calendar."""

    virtual = False
    if sys.platform == "linux":  # where the usual clock stands still while the PC is suspended
        now = staticmethod(partial(time.clock_gettime, time.CLOCK_BOOTTIME))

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


def moment(clock: Clock) -> Moment:
    return Moment(clock.utc(), clock.now())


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
