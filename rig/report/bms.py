"""A BMS's measurements against the tester's, and how its SOC moved."""

from typing import NamedTuple

import numpy as np

from db import Database
from db.errors import ArchivedError
from db.records import Record
from db.rows import Columns
from drivers.bms import readings
from estimators.trace import Array
from rig.report.material import Material
from rig.report.run_summary import RunSummary
from rig.status import Cause, EventKind

_LAG_S = 1.5
"""A BMS may have measured this long before it was read."""
_STEADY_C, _LOADED_C = 0.02, 0.05
_NEWS = (EventKind.BMS_ALARM, EventKind.NO_READING, EventKind.CELL_LIMIT, Cause.BMS_OPENED)
_SHORTEST_DRIFT_S = 600.0


class Error(NamedTuple):
    """The BMS's value less the rig's, over so many readings."""

    what: str
    unit: str
    readings: int
    mean: float
    rms: float
    largest: float


class BmsResult(NamedTuple):
    """One BMS in one run. The SOC's figures are in points."""

    name: str
    summary: RunSummary
    errors: list[Error]
    inverted: bool
    jump: float | None
    drift_per_h: float | None
    soh: float | None
    heard: bool
    events: list[Record]


def bms_results(material: Material) -> list[BmsResult]:
    found = []
    for summary in (each for history in material.histories for each in history.summaries):
        for name in summary.setup.get("bms", ()):
            try:
                found.append(_Comparison(material.database, summary, name).result())
            except ArchivedError:
                continue  # the run's own section says so
    return found


class _Comparison:
    """Each reading against the rig's own sample of the moment at which it was read."""

    def __init__(self, database: Database, summary: RunSummary, bms: str) -> None:
        from rig.files.stored import sensors_of  # It brings pyarrow: 40 MB that few reports need.

        self._summary, self._bms, run_id = summary, bms, summary.run["id"]
        self._samples = samples = database.samples(run_id)
        self._about = {n: its for n, its in sensors_of(summary.run).items() if its["bms"] == bms}
        self._stored = {}
        for name, about in self._about.items():
            if about["unit"]:
                stored = database.readings(run_id, name)
                known = np.isfinite(stored["value"]) & np.isin(stored["seq"], samples["seq"])
                self._stored[name] = {key: values[known] for key, values in stored.items()}
        self._one_c_a = summary.setup["rated_capacity_ah"]
        moves = np.abs(np.diff(samples["current_a"], prepend=samples["current_a"][:1]))
        self._load_steps = np.cumsum(moves > _STEADY_C * self._one_c_a)

    def result(self) -> BmsResult:
        own = {name.removeprefix(f"{self._bms}."): its for name, its in self._stored.items()}
        errors, inverted = [], False
        if voltage := own.get(readings.VOLTAGE):
            errors.append(_error("Voltage", "mV", *self._paired(voltage, "voltage_v"), 1000))
        if cells := [its for name, its in own.items() if readings.cell_number(name)]:
            errors.append(self._sum_of_cells(cells))
        if current := own.get(readings.CURRENT):
            theirs, ours = self._paired(current, "current_a")
            errors.append(_error("Current", "mA", theirs, ours, 1000))
            theirs, ours = self._paired(current, "current_a", steady=False)
            loaded = np.abs(ours) > _LOADED_C * self._one_c_a
            inverted = float(theirs[loaded] @ ours[loaded]) < -0.5 * float(
                ours[loaded] @ ours[loaded]
            )
        for name, its in own.items():
            if readings.kind_of(name) == readings.TEMPERATURE:
                pairs = self._paired(its, "cell_temperature_c", steady=False)
                errors.append(_error(name, "K", *pairs, 1))
        soh = own[readings.SOH]["value"] if readings.SOH in own else np.empty(0)
        return BmsResult(
            self._bms,
            self._summary,
            [error for error in errors if error],
            inverted,
            *self._soc(own.get(readings.SOC)),
            100 * float(soh[-1]) if len(soh) else None,
            any(len(its["seq"]) for its in own.values()),
            [event for event in self._summary.events if event["kind"] in _NEWS],
        )

    def _paired(self, stored: Columns, column: str, steady: bool = True) -> tuple[Array, Array]:
        """With `steady`, readings near a change of the load are left out: they show only lag."""
        samples, time_s = self._samples, self._samples["time_s"]
        if not len(stored["seq"]):
            return np.empty(0), np.empty(0)
        at = np.searchsorted(samples["seq"], stored["seq"])
        read_s = time_s[at] - stored["age_s"]
        before = np.maximum(np.searchsorted(time_s, read_s - _LAG_S, "right") - 1, 0)
        kept = (self._load_steps[before] == self._load_steps[at]) | (not steady)
        return stored["value"][kept], np.interp(read_s, time_s, samples[column])[kept]

    def _sum_of_cells(self, cells: list[Columns]) -> Error | None:
        if len(cells) != self._summary.setup["cell"].get("cells_in_series", 1):
            return None
        first = cells[0]
        if not all(len(cell["seq"]) for cell in cells):
            return None
        total = sum(np.interp(first["seq"], cell["seq"], cell["value"]) for cell in cells)
        theirs, ours = self._paired(first | {"value": np.asarray(total)}, "voltage_v")
        return _error("Mean cell voltage", "mV", theirs, ours, 1000 / len(cells))

    def _soc(self, stored: Columns | None) -> tuple[float | None, float | None]:
        """The largest step that the charge does not explain, and the slope of the error."""
        if not stored or len(stored["seq"]) < 2:
            return None, None
        samples = self._samples
        at = np.searchsorted(samples["seq"], stored["seq"])
        capacity_ah = self._summary.setup["truth"]["capacity_ah"]
        jumps = np.diff(stored["value"] - samples["net_ah"][at] / capacity_ah)
        error, time_s = stored["value"] - samples["soc"][at], samples["time_s"][at]
        scored = np.isfinite(error) & (stored["seq"] >= (self._summary.run["profile_seq"] or 0))
        long_enough = scored.any() and np.ptp(time_s[scored]) >= _SHORTEST_DRIFT_S
        slope = np.polyfit(time_s[scored] / 3600, error[scored], 1)[0] if long_enough else None
        return 100 * float(np.abs(jumps).max()), None if slope is None else 100 * float(slope)


def _error(what: str, unit: str, theirs: Array, ours: Array, factor: float) -> Error | None:
    errors = factor * (theirs - ours)
    if not len(errors := errors[np.isfinite(errors)]):
        return None
    rms, largest = float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())
    return Error(what, unit, len(errors), float(errors.mean()), rms, largest)
