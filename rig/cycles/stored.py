"""The cycles of a run in the database, from its steps and as few samples as will do."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from db.records import Record
from db.rows import Columns
from db.status import LIVE, EventKind, Status
from rig.cycles.counting import amounts_moved
from rig.cycles.finding import find_steps
from rig.cycles.numbering import number_cycles
from rig.cycles.pulses import LATEST_READING_S
from rig.cycles.steps import Step, step_edges
from rig.cycles.table import Cycling, work_out

if TYPE_CHECKING:
    from db import Database

_WHOLE_UP_TO = 50_000  # samples
_WHOLE_UP_TO_EACH_CYCLE = 2500
_NO_SAMPLES: Columns = {"seq": np.empty(0, np.int64), "time_s": np.empty(0)}


def run_cycling(database: "Database", run: Record, renumber: bool = False) -> Cycling:
    """An archived run has no temperatures or resistances. `renumber` drops a cycler's numbers."""
    stored = database.steps(run["id"])
    rows = stored or _found_steps(database, run)
    steps = [Step.from_row(row | {"cycle": None} if renumber else row) for row in rows]
    cycling = _cycling(database, run, steps)
    cycling.steps_are_stored = bool(stored)
    cells = (cell for cell in database.cells() if cell["id"] == run["cell_id"])
    cycling.rated_ah = next((cell["rated_capacity_ah"] for cell in cells), None)
    return cycling


def _cycling(database: "Database", run: Record, steps: list[Step]) -> Cycling:
    finished = None if run["status"] == Status.IMPORTED else run["status"] == Status.COMPLETED
    if run["archive"] or not steps:
        return work_out(steps, _NO_SAMPLES, finished)
    number_cycles(steps)
    whole = run["samples"] <= max(_WHOLE_UP_TO, _WHOLE_UP_TO_EACH_CYCLE * steps[-1].cycle)
    outline = database.outline(run["id"], None if whole else _moments(steps))
    if len(seq := outline["seq"]):
        edges = step_edges(steps, outline)
        for step, first, end in zip(steps, edges, edges[1:], strict=False):
            step.seqs = range(seq[max(first - 1, 0)], seq[min(end, len(seq) - 1)] + 1)
            going_on = step is steps[-1] and run["status"] in LIVE
            _complete(database, run["id"], step, outline["current_a"][first:end], going_on)
    return work_out(steps, outline, finished)


def samples_of(database: "Database", run_id: int, steps: Sequence[Step]) -> Columns:
    """All the samples of some steps that follow one another, and a few on either side."""
    first, end = steps[0].seqs.start, steps[-1].seqs.stop
    return next(database.sample_chunks(run_id, first, max(end - first, 1)))


def _found_steps(database: "Database", run: Record) -> list[Record]:
    """Those of a log that the first release imported, since it stored none."""
    if run["status"] != Status.IMPORTED or run["archive"]:
        return []
    samples = database.samples(run["id"])
    stamps_s = [e["time_s"] for e in database.events(run["id"]) if e["kind"] == EventKind.GAP]
    return find_steps(samples, np.searchsorted(samples["time_s"], stamps_s))


def _moments(steps: Sequence[Step]) -> list[tuple[float, float]]:
    """The spans of time in which every sample is needed."""
    spans = []
    for before, step in zip([steps[0], *steps], steps, strict=False):
        start_s = step.row["start_s"] or 0.0
        if before.is_rest and not step.is_rest:
            spans.append((start_s, start_s + LATEST_READING_S))
        elif step.cycle != before.cycle or step.row["charged_ah"] is None:
            spans.append((start_s, start_s))
    return spans


def _complete(
    database: "Database", run_id: int, step: Step, current_a: np.ndarray, going_on: bool
) -> None:
    """Count from the samples what a row lacks.

    A step that has not ended has no totals, and one that the first release stored has net ones.
    """
    row = step.row
    is_open = going_on or row["charge_ah"] is None
    both_ways = min((current_a > 0).sum(), (current_a < 0).sum()) > 1
    if step.is_rest or not (is_open or (row["charged_ah"] is None and both_ways)):
        return
    samples = samples_of(database, run_id, [step])
    seen = amounts_moved(samples)[:, samples["step"] == row["number"]].sum(axis=1)
    if is_open:
        step.amounts = seen
    else:  # The net totals stand, and the lesser direction is added to both.
        step.amounts += np.repeat(seen[0::2] if step.net_ah < 0 else seen[1::2], 2)
