"""A voltage floor for a load that has none, held by lowering its current."""

import math

_LEAST_DROP_V, _MOST_DROP_V = 0.002, 0.3
"""Of the fall in voltage since the load went on, at most this is put down to resistance."""
_DEAD_BAND_V = 0.005
_RISE = 0.25
"""The current rises gently, in case the resistance is larger than it seemed."""


class Taper:
    """Works from each reading's own current, so a reading that comes twice does not act twice."""

    def __init__(self) -> None:
        self._limit_a = math.inf
        self._floor_v: float | None = None
        self._unloaded_v = math.inf
        self._ohm = 0.0

    def limit_for(self, floor_v: float | None) -> float:
        """The most current at this floor. Another floor, or None for no discharge, starts anew."""
        if floor_v != self._floor_v:
            self._floor_v, self._limit_a, self._ohm = floor_v, math.inf, 0.0
        return self._limit_a

    def unloaded(self, voltage_v: float) -> None:
        self._unloaded_v = voltage_v

    def follow(self, voltage_v: float, load_a: float, floor_v: float) -> bool:
        """Take a reading with the load on. Says whether the limit has changed."""
        before_a, spare_v = self._limit_a, voltage_v - floor_v
        if spare_v < 0 and (self._ohm or load_a > 0):
            drop_v = min(max(self._unloaded_v - voltage_v, _LEAST_DROP_V), _MOST_DROP_V)
            self._ohm = self._ohm or drop_v / load_a
            self._limit_a = min(before_a, load_a + spare_v / self._ohm)
        elif spare_v > _DEAD_BAND_V and self._ohm:
            self._limit_a = max(before_a, load_a + _RISE * spare_v / self._ohm)
        return self._limit_a != before_a
