"""A cell's capacity and resistance over its life, with the estimated SOH beside the measured."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rig.report.colours import INK, cell_colours, estimator_colours, temperature_colour
from rig.report.figure import Series, small_figure
from rig.report.material import History, Material
from rig.report.matrix import in_order
from rig.report.run_summary import RunSummary
from rig.report.text import celsius


class Estimated(NamedTuple):
    """An estimator's SOH at the end of a run."""

    run_id: int
    cycles: float
    soh: float


class CapacityTest(NamedTuple):
    """A capacity test, after so many equivalent full cycles."""

    summary: RunSummary
    cycles: float
    estimates: dict[str, Estimated]
    """Each estimator's latest, up to the end of this test."""


class Life(NamedTuple):
    """One cell's capacity tests and plots."""

    history: History
    tests: list[CapacityTest]
    estimators: list[str]
    figures: list[str]


class Lives(NamedTuple):
    """`overlays` set the cells beside one another."""

    overlays: list[str]
    cells: list[Life]


def lives(material: Material) -> Lives | None:
    cells = [life for history in material.histories if (life := _life(history))]
    if len(cells) < 2:
        return Lives([], cells) if cells else None
    health = [
        replace(_health(life.tests, {})[0], name=life.history.name, colour=colour)
        for life, colour in zip(cells, cell_colours(len(cells)), strict=True)
    ]
    return Lives([small_figure("Equivalent full cycles", "Measured SOH / %", health)], cells)


def _life(cell: History) -> Life | None:
    """Only what was measured more than once is plotted."""
    history, units = cell.summaries, cell.units
    if not (rated_ah := cell.cell and cell.cell["rated_capacity_ah"]):
        return None
    cycles = cell.equivalent_cycles
    tests = []
    estimates: dict[str, list[Estimated]] = {}
    for summary, at in zip(history, cycles, strict=True):
        for score in summary.scores:
            if math.isfinite(score.capacity_ah) and score.retired is None:
                found = Estimated(summary.run["id"], at, score.capacity_ah / rated_ah)
                estimates.setdefault(score.estimator, []).append(found)
        if summary.run["capacity_ah"] is not None:
            latest = {name: own[-1] for name, own in estimates.items()}
            tests.append(CapacityTest(summary, at, latest))
    panels = {
        units.heading("Capacity", "Ah"): _measured(
            history, cycles, "capacity_ah", units.factor("Ah")
        ),
        "SOH / %": _health(tests, estimates),
        units.heading("R0 at 50 % SOC", "ohm"): _measured(
            history, cycles, "r0_ohm", units.factor("ohm")
        ),
    }
    figures = [
        small_figure("Equivalent full cycles", label, series)
        for label, series in panels.items()
        if any(one.style == "joined" and np.size(one.x) > 1 for one in series)
    ]
    return Life(cell, tests, in_order(estimates), figures) if tests or figures else None


def _measured(
    history: Sequence[RunSummary], cycles: Sequence[float], column: str, scale: float
) -> list[Series]:
    """A line for each temperature, since both capacity and resistance depend on it."""
    lines: dict[float | None, tuple[list[float], list[float]]] = {}
    for summary, at in zip(history, cycles, strict=True):
        if (value := summary.run[column]) is not None:
            x, y = lines.setdefault(summary.run["temperature_c"], ([], []))
            x.append(at)
            y.append(scale * value)
    return [
        Series(celsius(t, "no set point"), x, y, temperature_colour(t), "joined")
        for t, (x, y) in lines.items()
    ]


def _health(tests: Sequence[CapacityTest], estimates: dict[str, list[Estimated]]) -> list[Series]:
    tests = [test for test in tests if test.summary.run["soh"] is not None]
    measured = [100 * test.summary.run["soh"] for test in tests]
    colours = estimator_colours(list(estimates))
    return [
        Series("capacity tests", [test.cycles for test in tests], measured, INK, "joined"),
        *(
            Series(
                name, [e.cycles for e in own], [100 * e.soh for e in own], colours[name], "points"
            )
            for name, own in estimates.items()
        ),
    ]
