"""All that a report shows of one run, read from the database."""

from dataclasses import dataclass, field

import numpy as np

from db import Database
from db.errors import ArchivedError
from db.records import Record
from estimators import EstimatorError
from rig.cycles.stored import run_cycling
from rig.cycles.table import Cycling
from rig.estimation.scores import Score, score_run
from rig.report.colours import INK
from rig.report.figure import Series
from rig.report.text import Units
from rig.report.traces import profile_start_s, run_figure
from rig.status import EventKind


@dataclass
class RunSummary:
    """The samples themselves are not kept: only their scores and thinned lines."""

    run: Record
    steps: list[Record]
    events: list[Record]
    pulses: list[Record]
    """Those of an HPPC test. Any other run's are in `cycling`."""
    cycling: Cycling
    scores: list[Score] = field(default_factory=list)
    figure: str = ""
    preparation_figure: str = ""
    errors: dict[str, Series] = field(default_factory=dict)
    """Each estimator's SOC error in points, over minutes of the profile."""
    thinned: bool = False
    duration_s: float | None = None
    worst_late_ms: float | None = None
    lacking: str = ""
    """What could not be read, and why."""

    @property
    def setup(self) -> Record:
        return self.run["setup"] or {}

    @property
    def units(self) -> Units:
        return Units(self.cycling.capacity_ah)

    @property
    def set_temperature_c(self) -> float | None:
        """An import has none: its `temperature_c` is what its chamber read."""
        return None if self.run["campaign_id"] is None else self.run["temperature_c"]

    @property
    def gaps(self) -> list[Record]:
        return [event for event in self.events if event["kind"] == EventKind.GAP]

    @property
    def discharged_ah(self) -> float:
        return float(sum(max(0, -(step["charge_ah"] or 0)) for step in self.steps))


def summarize_run(database: Database, run: Record, points: int, rows: int) -> RunSummary:
    """`points` and `rows` are the detail of its lines, as `Database.traces` takes them."""
    run_id, cycling = run["id"], run_cycling(database, run)
    (run,) = database.with_cell_temperatures([run])
    summary = RunSummary(
        run, cycling.step_rows(), database.events(run_id), database.pulses(run_id), cycling
    )
    try:
        _draw(summary, database, points, rows)
        summary.scores = score_run(database, run_id)
    except ArchivedError as error:
        summary.lacking = f"No traces or scores: {error}"
    except EstimatorError as error:
        summary.lacking = f"No scores: {error}"
    return summary


def _draw(summary: RunSummary, database: Database, points: int, rows: int) -> None:
    run, events, prepared_s = summary.run, summary.events, profile_start_s(summary.steps)
    # A little late, or the line would start at the last sample of a thinned preparation.
    start_s = None if prepared_s is None else prepared_s + 1e-3
    traces = database.traces(run["id"], start_s, None, points, rows)
    summary.figure = run_figure(run, traces, events).packed()
    summary.thinned = not traces.raw
    for name, columns in traces.estimates.items():
        minutes = (columns["time_s"] - columns["time_s"][:1]) / 60
        summary.errors[name] = Series(name, minutes, 100 * columns["soc_error"], INK)
    parts = [traces]
    if prepared_s is not None:
        before = database.traces(run["id"], None, prepared_s, max(points // 4, 100))
        figure = run_figure(run, before._replace(estimates={}), [])
        summary.preparation_figure = figure.packed()
        parts.append(before)
    time_s = np.concatenate([part.samples["time_s"] for part in parts])
    late_ms = np.concatenate([part.samples["late_ms"] for part in parts])
    if len(time_s):
        summary.duration_s = float(np.ptp(time_s))
    if np.isfinite(late_ms).any():
        summary.worst_late_ms = float(np.nanmax(late_ms))
