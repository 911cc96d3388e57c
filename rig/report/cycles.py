"""Every cell's cycles over its life, in shared plots, and the curves of a few of them."""

import math
from collections.abc import Callable, Sequence
from statistics import mode
from typing import NamedTuple

import numpy as np

from db import Database
from profiles.steps import Ending
from profiles.tags import Tag
from rig.cycles.curves import SMOOTHING_V, cycle_curves
from rig.cycles.stored import samples_of
from rig.cycles.table import Cycle, with_retention
from rig.errors import InputError
from rig.report.colours import BLUE, GREY, RED, age_colours, cell_colours
from rig.report.figure import Figure, Panel, Series, evenly, small_figure
from rig.report.material import History, Material
from rig.report.run_summary import RunSummary
from rig.report.text import Units

MOST_CHOSEN = 20
_CHOSEN_BY_DEFAULT = 5
_DIRECTIONS = {"discharge": BLUE, "charge": RED}
_MEASURING = (
    Tag.RATE, Tag.GITT, Tag.STORAGE_REFERENCE, Tag.STORAGE_RETAINED, Tag.STORAGE_RECOVERED,
)  # fmt: skip
_COUNTED = (Ending.SOC, Ending.ESTIMATED_SOC, Ending.CHARGE, Ending.ENERGY, Ending.TIME)
_MARKED_UP_TO = 60  # cycles; beyond that a line has no points on it


class Entry(NamedTuple):
    """A cycle of a run, under its `number` in the cell's history."""

    number: int
    summary: RunSummary
    cycle: Cycle

    @property
    def is_counted(self) -> bool:
        """Whether its discharge was stopped at a set amount, and so shows no capacity."""
        steps, number = self.summary.cycling.steps, self.cycle.cycle
        endings = [s.row["ended_by"] for s in steps if s.cycle == number and s.direction < 0]
        return bool(endings) and endings[-1] in _COUNTED


class CellCycles(NamedTuple):
    """`figures` are the curves of the chosen cycles; `undrawn` are those that are archived."""

    history: History
    entries: list[Entry]
    figures: list[str]
    undrawn: list[int]

    @property
    def complete(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.cycle.complete]

    @property
    def spans(self) -> list[tuple[Entry, Entry]]:
        """The first and the last complete cycle of each test that has several."""
        return [(alike[0], alike[-1]) for alike in _by_test(self.complete) if len(alike) > 1]


class CycleResults(NamedTuple):
    """The plots over life, and each cell's own part."""

    figures: list[str]
    cells: list[CellCycles]
    smoothing_v: float = SMOOTHING_V


class _Line(NamedTuple):
    """With several cells, only the first line of a plot is drawn, in each cell's colour."""

    name: str
    colour: str
    value: Callable[[Entry], float | None]


def cycle_results(material: Material) -> CycleResults | None:
    cycled = [(h, found) for h in material.histories if (found := _entries(h, material.cycles))]
    _check_chosen(material.cycles, {entry.number for _, found in cycled for entry in found})
    cells = [_cell_cycles(material, history, entries) for history, entries in cycled]
    return CycleResults(_life_figures(cells), cells) if cells else None


def _entries(history: History, chosen: Sequence[int]) -> list[Entry]:
    """Numbered on through the runs that hold a complete cycle, so check-ups are passed over."""
    cycled = [
        summary
        for summary in history.summaries
        if any(cycle.complete for cycle in summary.cycling.cycles) and not _is_measurement(summary)
    ]
    if chosen and not cycled:
        cycled = [summary for summary in history.summaries if summary.cycling.cycles]
    entries: list[Entry] = []
    for summary in cycled:
        cycles = summary.cycling.cycles
        shift = max(entries[-1].number + 1 - cycles[0].cycle, 0) if entries else 0
        entries += [Entry(cycle.cycle + shift, summary, cycle) for cycle in cycles]
    retained = [
        entry._replace(cycle=cycle)
        for alike in _by_test(entries)
        for entry, cycle in zip(alike, with_retention([e.cycle for e in alike]), strict=True)
    ]
    return sorted(retained, key=lambda entry: entry.number)


def _is_measurement(summary: RunSummary) -> bool:
    """Whether every cycle is part of a procedure, whose capacities would pass for ageing here."""
    measuring = {step.cycle for step in summary.cycling.steps if step.row["tag"] in _MEASURING}
    return all(cycle.cycle in measuring for cycle in summary.cycling.cycles)


def _by_test(entries: list[Entry]) -> list[list[Entry]]:
    """Capacities compare only within one test at one set point. A cell's imports count as one."""
    tests: dict[object, list[Entry]] = {}
    for entry in entries:
        summary = entry.summary
        name = summary.run["name"] if summary.run["campaign_id"] else None
        tests.setdefault((name, summary.set_temperature_c), []).append(entry)
    return list(tests.values())


def _check_chosen(chosen: Sequence[int], known: set[int]) -> None:
    if missing := [number for number in chosen if number not in known]:
        there = f"they run from {min(known)} to {max(known)}" if known else "it has none"
        raise InputError(f"there is no cycle {missing[0]} in this report; {there}")


def _cell_cycles(material: Material, history: History, entries: list[Entry]) -> CellCycles:
    if material.cycles:
        chosen = [entry for entry in entries if entry.number in material.cycles]
    else:
        chosen = evenly([entry for entry in entries if entry.cycle.complete], _CHOSEN_BY_DEFAULT)
    undrawn = [entry.number for entry in chosen if entry.summary.run["archive"]]
    drawn = [entry for entry in chosen if entry.number not in undrawn]
    figures = _curve_figures(material.database, drawn, history.units)
    return CellCycles(history, entries, figures, undrawn)


def _curve_figures(database: Database, chosen: list[Entry], units: Units) -> list[str]:
    voltages, slopes, factor = [], [], units.factor("Ah")
    for entry, colour in zip(chosen, age_colours(len(chosen)), strict=True):
        steps, number = entry.summary.cycling.steps, entry.cycle.cycle
        own = [step for step in steps if step.cycle == number and not step.prepares]
        samples, name = samples_of(database, entry.summary.run["id"], own), f"cycle {entry.number}"
        for curve in cycle_curves(steps, number, samples):
            voltages.append(Series(name, factor * curve.capacity_ah, curve.voltage_v, colour))
            slopes.append(Series(name, curve.grid_v, factor * curve.dq_dv, colour))
    return [
        Figure(units.heading("Capacity", "Ah"), [Panel("Cell voltage / V", voltages, 2)]).packed(),
        Figure("Voltage / V", [Panel(f"dQ/dV / ({units.name('Ah')}/V)", slopes, 2)]).packed(),
    ]


def _life_figures(cells: list[CellCycles]) -> list[str]:
    if sum(len(cell.complete) for cell in cells) < 2:
        return []
    units = Units(min(cell.history.units.capacity_ah or math.inf for cell in cells))
    colours = cell_colours(len(cells))
    figures = []
    for label, factor, least, lines in _plots(units, [e for cell in cells for e in cell.complete]):
        series = []
        for cell, colour in zip(cells, colours, strict=True):
            numbers = [entry.number for entry in cell.complete]
            for line in lines[:1] if len(cells) > 1 else lines:
                if len(cells) > 1:
                    line = line._replace(name=cell.history.name, colour=colour)
                values = factor * np.array([line.value(entry) for entry in cell.complete], float)
                series.append(Series(line.name, numbers, values, line.colour, "line"))
                if np.isfinite(values).sum() <= _MARKED_UP_TO:
                    series[-1].style = "joined"
        figures.append(small_figure("Cycle", label, series, least=least))
    return figures


def _plots(units: Units, entries: list[Entry]) -> list[tuple[str, float, float, list[_Line]]]:
    """Each plot's label, its factor, the least that its axis spans, and its lines."""

    def of(field: str, name: str = "", colour: str = BLUE) -> _Line:
        return _Line(name, colour, lambda entry: getattr(entry.cycle, field))

    def both(field: str) -> list[_Line]:
        return [of(field.format(name), name, colour) for name, colour in _DIRECTIONS.items()]

    temperatures = [
        of("mean_temperature_c", "mean"),
        of("max_temperature_c", "highest", RED),
        _Line("set point", GREY, lambda entry: entry.summary.set_temperature_c),
    ]
    resistance = _Line("", BLUE, _comparable_resistance(entries))
    return [
        (units.heading("Cycle capacity", "Ah"), units.factor("Ah"), 0, both("{}_ah")),
        ("Retention / %", 100, 0.1, [of("retention")]),
        ("Coulombic efficiency / %", 100, 0.1, [of("coulombic_efficiency")]),
        (units.heading("Cycle energy", "Wh"), units.factor("Wh"), 0, both("{}_wh")),
        ("Energy efficiency / %", 100, 0.1, [of("energy_efficiency")]),
        ("Mean voltage / V", 1, 0.01, both("mean_{}_voltage_v")),
        (units.heading("Resistance", "ohm"), units.factor("ohm"), 0, [resistance]),
        ("Cell temperature / °C", 1, 2, temperatures),
    ]


def _comparable_resistance(entries: list[Entry]) -> Callable[[Entry], float | None]:
    """Only readings in the commonest direction: a charge pulse's is another quantity."""
    charging = [a > 0 for entry in entries if (a := entry.cycle.resistance_current_a)]
    usual = mode(charging) if charging else None

    def value(entry: Entry) -> float | None:
        current_a = entry.cycle.resistance_current_a
        return entry.cycle.resistance_ohm if current_a and (current_a > 0) == usual else None

    return value
