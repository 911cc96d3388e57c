"""Decides a shared chamber's temperature."""

import threading


class Arbiter:
    """A chamber moves only when no channel holds it, and then for the longest waiter.

    Work at the present temperature is let in first, which saves moves, until some channel has
    waited `patience_s` for another; so no one starves.
    """

    def __init__(self, patience_s: float) -> None:
        self.target_c: float | None = None
        self._patience_s = patience_s
        self._holders: set[str] = set()
        self._waiting: dict[str, tuple[float | None, float]] = {}
        self._lock = threading.Lock()

    def request(self, channel: str, temperature_c: float | None, now: float) -> None:
        """Give up any hold, and queue for a new one. None asks for wherever the chamber is."""
        with self._lock:
            self._holders.discard(channel)
            self._waiting[channel] = (temperature_c, now)
            self._decide(now)

    def release(self, channel: str, now: float) -> None:
        with self._lock:
            self._holders.discard(channel)
            self._waiting.pop(channel, None)
            self._decide(now)

    def holds(self, channel: str) -> bool:
        return channel in self._holders

    def _decide(self, now: float) -> None:
        elsewhere = [
            (since, wanted)
            for wanted, since in self._waiting.values()
            if wanted not in (None, self.target_c)
        ]
        if not elsewhere or now - min(elsewhere)[0] < self._patience_s:
            self._admit()
        if elsewhere and not self._holders:
            self.target_c = min(elsewhere)[1]
            self._admit()

    def _admit(self) -> None:
        for channel, (wanted, _) in list(self._waiting.items()):
            if wanted in (None, self.target_c):
                self._holders.add(channel)
                del self._waiting[channel]
