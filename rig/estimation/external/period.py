"""Samples at any pace, as steps of one fixed period."""

from collections.abc import Iterator
from dataclasses import dataclass, field

NS_PER_S = 10**9
"""Time is counted in whole nanoseconds, so that rounding never skips or doubles a step."""


@dataclass
class Resampler:
    """Each step gets the means over its period, so no charge is lost. The remainder is carried."""

    period_ns: int
    filled_ns: int = 0
    means: list[float] = field(default_factory=list)

    def steps(self, dt_s: float, inputs: list[float]) -> Iterator[list[float]]:
        """The inputs of each period that ends within the `dt_s` before this sample."""
        left_ns = round(dt_s * NS_PER_S)
        while left_ns > 0:
            taken_ns = min(left_ns, self.period_ns - self.filled_ns)
            left_ns -= taken_ns
            self._take(taken_ns, inputs)
            if self.filled_ns == self.period_ns:
                self.filled_ns = 0
                yield self.means

    def _take(self, taken_ns: int, inputs: list[float]) -> None:
        before = self.means if self.filled_ns else inputs
        self.filled_ns += taken_ns
        share = taken_ns / self.filled_ns
        self.means = [old + share * (new - old) for old, new in zip(before, inputs, strict=True)]
