"""What the sections of a report are made from."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from db import Database
from db.records import Record
from rig.report.run_summary import RunSummary
from rig.report.text import Units


class History(NamedTuple):
    """One cell's runs, oldest first. An import that joined no cell has a history of its own."""

    name: str
    cell: Record | None
    summaries: list[RunSummary]

    @property
    def simulated(self) -> bool:
        return any(summary.run["simulated"] for summary in self.summaries)

    @property
    def equivalent_cycles(self) -> list[float]:
        """The equivalent full cycles by the end of each run; NaN for a cell with no rating."""
        rated_ah = (self.cell and self.cell["rated_capacity_ah"]) or math.nan
        return list(accumulate(summary.discharged_ah / rated_ah for summary in self.summaries))

    @property
    def units(self) -> Units:
        return Units(max(summary.cycling.capacity_ah or 0 for summary in self.summaries))


class Material(NamedTuple):
    """`cycles` are those whose curves the user asked for."""

    database: Database
    histories: list[History]
    cycles: Sequence[int]


def histories(summaries: Sequence[RunSummary], cells: Sequence[Record]) -> list[History]:
    known = {cell["id"]: cell for cell in cells}
    found: dict[tuple[int | None, int | None], History] = {}
    for summary in summaries:
        run = summary.run
        cell = known.get(run["cell_id"])
        key = (cell["id"], None) if cell else (None, run["id"])
        history = found.setdefault(key, History(cell["serial"] if cell else run["name"], cell, []))
        history.summaries.append(summary)
    return list(found.values())
