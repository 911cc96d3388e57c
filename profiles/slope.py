"""dV/dt, as the condition of that name means it."""

from collections import deque
from math import nan
from statistics import linear_regression

WINDOW_S = 600.0
_BINS = 10


class Slope:
    """The magnitude of a straight line's slope through the last ten one-minute means."""

    def __init__(self) -> None:
        self._means: deque[tuple[float, float]] = deque(maxlen=_BINS)
        self._began_s: float | None = None
        self._sum_s = self._sum_v = self._count = 0.0
        self.v_per_s = nan
        """NaN until the window is full."""

    def add(self, time_s: float, voltage_v: float) -> None:
        if self._began_s is None:
            self._began_s = time_s
        self._sum_s, self._sum_v = self._sum_s + time_s, self._sum_v + voltage_v
        self._count += 1
        if time_s - self._began_s >= WINDOW_S / _BINS:
            self._means.append((self._sum_s / self._count, self._sum_v / self._count))
            self._began_s, self._sum_s, self._sum_v, self._count = time_s, 0.0, 0.0, 0.0
            if len(self._means) == _BINS:
                times_s, voltages_v = zip(*self._means, strict=True)
                self.v_per_s = abs(linear_regression(times_s, voltages_v).slope)
