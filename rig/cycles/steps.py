"""A step as cycles need it: its direction, and what went in and came out."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from db.records import Record
from db.rows import Array, Columns
from rig.cycles.counting import amounts_moved

# A stored step has only its sentence to tell a rest from a very small current.
_REST = re.compile(r"\s*(rest|soak)(\s+(for|until|at)\b|$)", re.IGNORECASE)


@dataclass(slots=True)
class Step:
    """A row of the `steps` table, with its four amounts in the order of `AMOUNTS`."""

    row: Record
    amounts: Array
    cycle: int = 0
    seqs: range = range(0)
    """Covers its samples and the one before them, and may cover more."""

    @classmethod
    def from_row(cls, row: Record) -> "Step":
        """A row that holds only its net charge is taken to have gone one way."""
        amounts = []
        for net, gross in (("charge_ah", "charged_ah"), ("energy_wh", "charged_wh")):
            total = row[net] or 0.0
            charged = max(row[gross] or 0.0, total, 0.0)
            amounts += [charged, charged - total]
        step = cls(row, np.array(amounts))
        if step.is_rest and not step.is_found:  # The output was at rest: this is sensor noise.
            step.amounts[:] = 0
        return step

    @property
    def is_rest(self) -> bool:
        return bool(_REST.match(self.row["text"] or ""))

    @property
    def is_soak(self) -> bool:
        return self.is_rest and self.row["text"].lstrip().lower().startswith("soak")

    @property
    def is_found(self) -> bool:
        """Whether it was found in a log, and not run by the rig."""
        return self.row["first_seq"] is not None

    @property
    def was_cut(self) -> bool:
        """Whether it was ended early. A pulse that is not valid may only have been clipped."""
        is_pulse = (self.row.get("tag") or "").startswith("pulse")
        return self.row.get("valid") is False and not is_pulse

    @property
    def prepares(self) -> bool:
        return bool(self.row["phase"] == "prepare")

    @property
    def net_ah(self) -> float:
        return float(self.amounts[0] - self.amounts[1])

    @property
    def direction(self) -> int:
        """1 for a charge, -1 for a discharge and 0 for a rest."""
        if self.is_rest:
            return 0
        if self.is_found:
            return 1 if self.row["text"] == "Charge" else -1
        return int(math.copysign(1, self.net_ah)) if self.net_ah else 0


def owners(steps: Sequence[Step], samples: Columns) -> NDArray[np.intp]:
    """For each sample, the index of its step. A step's last sample is at the next one's start."""
    if steps[0].is_found:
        return np.searchsorted(
            [step.row["first_seq"] for step in steps[1:]], samples["seq"], "right"
        )
    starts_s = np.maximum.accumulate([step.row["start_s"] or 0.0 for step in steps])
    return np.searchsorted(starts_s[1:], samples["time_s"])


def step_edges(steps: Sequence[Step], samples: Columns) -> NDArray[np.intp]:
    """Step `n` has the rows of `samples` from `edges[n]` up to `edges[n + 1]`."""
    return np.searchsorted(owners(steps, samples), np.arange(len(steps) + 1))


def cycle_by_sample(steps: Sequence[Step], samples: Columns) -> Array:
    if not steps:
        return np.full(len(samples["seq"]), np.nan)
    return np.array([step.cycle for step in steps], float)[owners(steps, samples)]


def amounts_by_sample(steps: Sequence[Step], samples: Columns) -> Array:
    """What each sample adds, scaled so that every step comes to its own total."""
    owner, moved = owners(steps, samples), amounts_moved(samples)
    lasts = np.flatnonzero(np.diff(owner, append=-1))
    for row, totals in zip(moved, np.array([step.amounts for step in steps]).T, strict=True):
        seen = np.bincount(owner, row, len(steps))
        row *= np.divide(totals, seen, out=np.zeros(len(steps)), where=seen > 0)[owner]
        row[lasts] += np.where(seen > 0, 0, totals)[owner[lasts]]
    return moved
