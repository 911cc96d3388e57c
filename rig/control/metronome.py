"""Absolute tick deadlines: a late tick is late, and a missed one is skipped."""

_LATE = 0.1
_MISSED = 0.8


class Metronome:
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
