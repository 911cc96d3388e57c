"""How long a processor in the loop takes over its steps, by its own clock."""

import re
from typing import NamedTuple

_SENTENCE = re.compile(r"took ([\d.]+) µs a step .* and ([\d.]+) µs at worst, over (\d+) steps")


class StepTime(NamedTuple):
    """The serial link's time is not in it."""

    steps: int = 0
    mean_s: float = 0.0
    worst_s: float = 0.0

    def including(self, took_s: float) -> "StepTime":
        mean_s = self.mean_s + (took_s - self.mean_s) / (self.steps + 1)
        return StepTime(self.steps + 1, mean_s, max(self.worst_s, took_s))

    def describe(self) -> str:
        return (
            f"took {1e6 * self.mean_s:.2f} µs a step by its own clock, "
            f"and {1e6 * self.worst_s:.2f} µs at worst, over {self.steps} steps"
        )

    @classmethod
    def parse(cls, text: str) -> "StepTime | None":
        """From an event's message, which holds what `describe` gave."""
        found = _SENTENCE.search(text)
        return cls(int(found[3]), float(found[1]) / 1e6, float(found[2]) / 1e6) if found else None
