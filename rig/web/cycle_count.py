"""The cycle that each channel is in, without reading a long run's steps at every poll."""

import math
import threading
from collections.abc import Collection
from dataclasses import dataclass, field

from db import Database
from db.latest import steps_from
from db.records import Record
from rig.cycles.numbering import number_cycles
from rig.cycles.steps import Step

_GROWTH = 1.1
"""An open step can change the numbering by its size, so it is counted anew each time it grows."""


@dataclass
class _Count:
    """A run's steps so far, and the state of its lane when they were last numbered."""

    steps: list[Step] = field(default_factory=list)
    numbered_at: object = None


class CycleCounter:
    """Numbers cycles as `rig cycles` does, reading each step of a run only once."""

    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._counts: dict[int, _Count] = {}

    def cycle(self, run: Record, live: Record) -> int | None:
        """Preparation is cycle 0. None before the first step."""
        number, step_ah = live.get("step_number"), live.get("step_ah") or 0.0
        size = step_ah and (step_ah > 0, math.floor(math.log(abs(step_ah), _GROWTH)))
        state = (run["status"], number, size if number else run["samples"])
        with self._lock:
            count = self._counts.setdefault(run["id"], _Count())
            if count.numbered_at != state:
                self._read_on(run["id"], count.steps, number, step_ah)
                number_cycles(count.steps)
                count.numbered_at = state
            return count.steps[-1].cycle if count.steps else None

    def keep_only(self, run_ids: Collection[int]) -> None:
        with self._lock:
            self._counts = {key: count for key, count in self._counts.items() if key in run_ids}

    def _read_on(self, run_id: int, steps: list[Step], open_step: int | None, ah: float) -> None:
        """The last step that was read may have been open, so it is read again."""
        rows = steps_from(self._database, run_id, steps[-1].row["number"] if steps else 0)
        steps[-1:] = (
            Step.from_row(row | {"charge_ah": ah} if row["number"] == open_step else row)
            for row in rows
            if open_step is None or row["number"] <= open_step
        )
