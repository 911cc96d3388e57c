"""Tells a frozen reading from a merely steady one."""

_EVIDENCE = 20
_MEMORY = 200
_LIVELY = 0.2
_BY_CHANCE = 1e-7


class StuckDetector:
    """Learns how often an instrument repeats itself, and spots a run too long to be chance.

    An instrument too coarse to show its noise repeats itself all the time, and is never
    called frozen here.
    """

    def __init__(self) -> None:
        self.repeats = 0
        self._last: object = None
        self._seen = self._repeated = 0.0

    def forget(self) -> None:
        """What is measured has changed, and its noise with it."""
        self._seen = self._repeated = 0.0

    def frozen(self, reading: object) -> bool:
        if reading != self._last:
            self._seen += 1 + self.repeats
            self._repeated += self.repeats
            if self._seen > _MEMORY:
                self._seen /= 2
                self._repeated /= 2
            self._last, self.repeats = reading, 0
            return False
        self.repeats += 1
        if self._seen < _EVIDENCE:
            return False
        chance = (self._repeated + 1) / self._seen
        return chance < _LIVELY and chance**self.repeats < _BY_CHANCE
