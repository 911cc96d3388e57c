"""What the analyses of procedures share: a run's steps with their samples, and a result."""

import math
from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from db.records import Record
from db.rows import Array, Columns
from db.status import LIVE
from profiles.steps import Ending
from rig.cycles.steps import Step, owners
from rig.cycles.stored import samples_of
from rig.cycles.table import Cycling
from rig.units import Unit, quantity

if TYPE_CHECKING:
    from db import Database

_NAMES = ("time_s", "voltage_v", "current_a", "cell_temperature_c", "chamber_temperature_c")
_WHOLE_ENDINGS = set(Ending) - {Ending.SKIPPED, Ending.TIMEOUT}


class Procedure(StrEnum):
    """In the order in which results are shown."""

    FORMATION = "formation"
    RATE = "rate"
    GITT = "gitt"
    DCIR = "dcir"
    STORAGE = "storage"
    ENTROPY = "entropy"
    DRIVING = "driving"


class Column(NamedTuple):
    """A row's `key` as it is shown: in a unit sized to the cell, or by factor and decimals."""

    label: str
    key: str
    unit: Unit | None = None
    factor: float = 1.0
    decimals: int = 1


class Line(NamedTuple):
    """The curve that belongs to one row of a result."""

    name: str
    x: Array
    y: Array


class Result(NamedTuple):
    """Rows hold Ah, Wh, A, V, ohms, seconds and fractions, and None where nothing is known."""

    procedure: Procedure
    title: str
    summary: str
    columns: Sequence[Column]
    rows: list[Record]
    lines: Sequence[Line] = ()

    @property
    def filled_columns(self) -> list[Column]:
        return [c for c in self.columns if any(row[c.key] not in (None, "") for row in self.rows)]


SOC = Column("SOC / %", "soc", factor=100)
CELL_C = Column("Cell / °C", "temperature_c")
NET_AH = Column("Net charge", "net_ah", "Ah")


class Reader:
    """A run's steps after its preparation. Their samples are read only when they are asked for."""

    def __init__(self, database: "Database", run: Record, cycling: Cycling) -> None:
        self._database, self._run, self._cycling = database, run, cycling
        self.steps = [step for step in cycling.steps if not step.prepares]
        self.one_c_a: float | None = (run["setup"] or {}).get("one_c_a") or cycling.rated_ah

    def tagged(self, *tags: str) -> list[int]:
        return [n for n, step in enumerate(self.steps) if step.row["tag"] in tags]

    def is_whole(self, n: int) -> bool:
        """Whether a step is over, and ended as it was written to."""
        step = self.steps[n]
        last = n == len(self.steps) - 1
        if step.is_found:
            return not last or step.is_rest
        going_on = last and self._run["status"] in LIVE
        return not (going_on or step.was_cut) and step.row["ended_by"] in _WHOLE_ENDINGS

    def samples(self, n: int) -> Columns:
        """A step's own samples that have a voltage. An archived run has none."""
        step, first = self.steps[n], max(n - 1, 0)
        if not step.seqs:
            return {name: np.empty(0) for name in _NAMES}
        samples = samples_of(self._database, self._run["id"], [step])
        if step.is_found:
            own = owners(self.steps[first : n + 2], samples) == n - first
        else:
            own = samples["step"] == step.row["number"]
        own &= np.isfinite(samples["voltage_v"])
        return {name: samples[name][own] for name in _NAMES}

    def place(self, n: int) -> Record:
        """Where the cell stood as a step ended: its true SOC, and the charge since the start."""
        soc, end_s = None, self.steps[n].row["end_s"]
        if self.steps[n].seqs and end_s is not None:
            near = self._ends
            at = np.searchsorted(near["time_s"], end_s, "right") - 1
            soc = known(near["soc"][at]) if at >= 0 else None
        return {"soc": soc, "net_ah": float(self._net_ah[n])}

    def amount(self, value: float, unit: Unit) -> str:
        return quantity(value, unit, self._cycling.capacity_ah)

    def c_rate(self, current_a: float | None) -> float | None:
        return ratio(current_a and abs(current_a), self.one_c_a)

    @cached_property
    def _net_ah(self) -> Array:
        return np.cumsum([step.net_ah for step in self.steps])

    @cached_property
    def _ends(self) -> Columns:
        ends_s = [end_s for step in self.steps if (end_s := step.row["end_s"]) is not None]
        return self._database.outline(self._run["id"], list(zip(ends_s, ends_s, strict=True)))


def duration_s(step: Step) -> float:
    start_s, end_s = step.row["start_s"], step.row["end_s"]
    return 0.0 if start_s is None or end_s is None else float(end_s - start_s)


def mean_current_a(step: Step) -> float | None:
    return ratio(3600 * step.net_ah, duration_s(step))


def tail(samples: Columns, share: float, most_s: float = math.inf) -> Columns:
    """The samples in the last `share` of a step's time."""
    time_s = samples["time_s"]
    if not len(time_s):
        return samples
    late = time_s >= time_s[-1] - min(share * (time_s[-1] - time_s[0]), most_s)
    return {name: values[late] for name, values in samples.items()}


def mean(values: Array) -> float | None:
    values = values[np.isfinite(values)]
    return float(values.mean()) if len(values) else None


def slope(x: Array, y: Array) -> float | None:
    """Of the straight line through three points or more."""
    return float(np.polyfit(x - x[0], y, 1)[0]) if len(x) > 2 and np.ptp(x) > 0 else None


def ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


def known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
