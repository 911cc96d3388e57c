"""A cell's capacity and resistance over its life, with the estimated SOH beside the measured."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from rig.report.colours import INK, estimator_colours, temperature_colour
from rig.report.figure import Series, small_figure
from rig.report.matrix import in_order
from rig.report.run_summary import RunSummary
from rig.report.text import celsius


class Estimated(NamedTuple):
    """An estimator's SOH at the end of a run."""

    run_id: int
    cycles: float
    soh: float


class CapacityTest(NamedTuple):
    summary: RunSummary
    cycles: float
    estimates: dict[str, Estimated]
    """Each estimator's latest, up to the end of this test."""


class Life(NamedTuple):
    tests: list[CapacityTest]
    estimators: list[str]
    figures: list[str]


def life_results(history: Sequence[RunSummary], rated_ah: float | None) -> Life | None:
    """`history` is one cell's runs, oldest first. A figure takes a repeated measurement."""
    if not rated_ah:
        return None
    cycles = list(accumulate(summary.discharged_ah / rated_ah for summary in history))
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
        "Capacity / Ah": _measured(history, cycles, "capacity_ah", 1),
        "SOH / %": _health(tests, estimates),
        "R0 at 50 % SOC / mΩ": _measured(history, cycles, "r0_ohm", 1000),
    }
    figures = [
        small_figure("Equivalent full cycles", label, series)
        for label, series in panels.items()
        if any(one.style == "joined" and np.size(one.x) > 1 for one in series)
    ]
    return Life(tests, in_order(estimates), figures) if tests or figures else None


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
