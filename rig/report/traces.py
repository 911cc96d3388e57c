"""A run over time, as reports and the dashboard draw it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from db.records import Record
from db.traces import Traces
from estimators.trace import Array
from rig.estimation.scores import BASELINE
from rig.report.colours import BLUE, INK, RED, cell_colours, estimator_colours
from rig.report.figure import Figure, Mark, Panel, Series, settled_limit
from rig.report.text import Units
from rig.status import Cause, EventKind, Level

_MOST_MARKS = 50
_MARKED = (EventKind.ESTIMATOR_RETIRED, EventKind.NO_READING, Cause.BMS_OPENED)


class TimeUnit(NamedTuple):
    """The unit of a time axis."""

    name: str
    seconds: float


def time_unit(traces: Traces) -> TimeUnit:
    time_s = traces.samples["time_s"]
    span_s = time_s[-1] - time_s[0] if len(time_s) else 0
    if span_s <= 900:
        return TimeUnit("s", 1)
    return TimeUnit("min", 60) if span_s <= 3 * 3600 else TimeUnit("h", 3600)


def profile_start_s(steps: Sequence[Record]) -> float | None:
    """When preparation ended, if the run had any and got past it."""
    if not steps or steps[0]["phase"] != "prepare":
        return None
    return next((step["start_s"] for step in steps if step["phase"] == "profile"), None)


def run_figure(
    run: Record,
    traces: Traces,
    events: Sequence[Record],
    prepared_s: float | None = None,
) -> Figure:
    largest_a = np.nanmax(np.abs(traces.samples["current_a"]), initial=0)
    # A cell with no rating is taken to be run at about 1C.
    units = Units((run["setup"] or {}).get("rated_capacity_ah") or float(largest_a))
    unit = time_unit(traces)
    time = traces.samples["time_s"] / unit.seconds
    late = Series("", time, traces.samples["late_ms"], RED, "points")
    panels = [
        *_measured(traces, time, units),
        *_sensed(run, traces, unit),
        *_estimated(run, traces, time, unit, units),
        Panel("Late / ms", [late], 0.5, least=2),
    ]
    marks = [
        mark._replace(start=mark.start / unit.seconds, end=mark.end / unit.seconds)
        for mark in _marks(traces, events, prepared_s)
    ]
    return Figure(f"Run time / {unit.name}", panels, marks)


def _measured(traces: Traces, time: Array, units: Units) -> list[Panel]:
    samples = traces.samples
    current = Series("", time, units.factor("A") * samples["current_a"], BLUE)
    temperatures = [
        Series("chamber temp.", time, samples["chamber_temperature_c"], "#00838f", "dashed"),
        Series("cell temp.", time, samples["cell_temperature_c"], RED),
    ]
    return [
        Panel("Voltage / V", [Series("", time, samples["voltage_v"], INK)], least=0.01),
        Panel(units.heading("Current", "A"), [current], 0.8, least=0.02),
        Panel("Temp. / °C", temperatures, 0.6, least=2),
    ]


def _sensed(run: Record, traces: Traces, unit: TimeUnit) -> list[Panel]:
    """The named sensors, in one panel for each quantity and unit."""
    groups: dict[str, list[str]] = {}
    for name, about in (run["setup"] or {}).get("sensors", {}).items():
        if name in traces.readings and about["plotted"]:
            quantity = about["quantity"][:1].upper() + about["quantity"][1:]
            label = f"{quantity} / {about['unit']}" if about["unit"] else quantity
            groups.setdefault(label.replace("Temperature /", "Sensors /"), []).append(name)
    colours = iter(cell_colours(len(traces.readings)))

    def line(name: str) -> Series:
        columns = traces.readings[name]
        return Series(name, columns["time_s"] / unit.seconds, columns["value"], next(colours))

    return [
        Panel(label, [line(name) for name in names], 0.8, least=2 * label.endswith("°C"))
        for label, names in groups.items()
    ]


def _estimated(
    run: Record, traces: Traces, time: Array, unit: TimeUnit, units: Units
) -> list[Panel]:
    factor = units.factor("Ah")
    colours = estimator_colours(list(traces.estimates))
    soc, error, capacity = [], [], []
    for name, columns in traces.estimates.items():
        x, colour = columns["time_s"] / unit.seconds, colours[name]
        spread = 300 * columns["soc_std"] if np.isfinite(columns["soc_std"]).any() else None
        soc.append(Series(name, x, 100 * columns["soc"], colour))
        error.append(Series(name, x, 100 * columns["soc_error"], colour, spread=spread))
        if np.unique(columns["capacity_ah"][np.isfinite(columns["capacity_ah"])]).size > 1:
            capacity.append(Series(name, x, factor * columns["capacity_ah"], colour))
    soc.append(Series("truth", time, 100 * traces.samples["soc"], INK, "dashed"))
    truth = (run["setup"] or {}).get("truth") or {}
    if capacity and truth.get("measured"):
        level = [factor * truth["capacity_ah"]] * 2
        capacity.append(Series("truth", time[[0, -1]], level, INK, "dashed"))
    filters = [series for series in error if series.name != BASELINE]
    return [
        Panel("SOC / %", soc, least=1),
        Panel("SOC error / points", error, limit=settled_limit(filters or error)),
        Panel(units.heading("Capacity", "Ah"), capacity, 0.6, least=0.02),
    ]


def _marks(traces: Traces, events: Sequence[Record], prepared_s: float | None) -> list[Mark]:
    time_s = traces.samples["time_s"]
    if not len(time_s):
        return []
    first_s, last_s = float(time_s[0]), float(time_s[-1])
    marks = [Mark(start, end, "gap", "warning") for start, end in traces.gaps[:_MOST_MARKS]]
    if prepared_s is not None and prepared_s > first_s:
        marks.append(Mark(first_s, min(prepared_s, last_s), "preparation", "info"))
    grave = [e for e in events if e["level"] == Level.TRIP or e["kind"] in _MARKED]
    return marks + [
        Mark(event["time_s"], event["time_s"], event["kind"], event["level"])
        for event in grave[:_MOST_MARKS]
        if event["time_s"] is not None and event["time_s"] >= first_s
    ]
