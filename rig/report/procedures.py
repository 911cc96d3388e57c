"""The results of formation, rate tests, GITT and the other procedures, with their plots."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from db.records import Record
from db.rows import Array
from rig.cycles.procedures import run_results
from rig.cycles.procedures.dcir import middle_pulse
from rig.cycles.procedures.reading import Column, Procedure, Result
from rig.report.colours import RED, age_colours, temperature_colour
from rig.report.figure import Series, evenly, small_figure
from rig.report.material import History, Material
from rig.report.run_summary import RunSummary
from rig.report.text import Units, celsius, fixed
from rig.units import with_prefix

_MOST_LINES = 12


class Found(NamedTuple):
    """One run's result, and the cell's equivalent full cycles by the end of that run."""

    summary: RunSummary
    result: Result
    cycles: float

    @property
    def name(self) -> str:
        known = [f"run {self.summary.run['id']}", celsius(self.summary.set_temperature_c, "")]
        return ", ".join(filter(None, known))


class CellResults(NamedTuple):
    """One procedure on one cell, in one run or several."""

    history: History
    found: list[Found]
    figures: list[str]

    @property
    def columns(self) -> list[Column]:
        rows = [row for each in self.found for row in each.result.rows]
        return self.found[0].result._replace(rows=rows).filled_columns

    @property
    def headings(self) -> list[str]:
        first = self.found[0].result.rows[0]
        return [
            ("" if isinstance(first[c.key], str) else "#") + _label(c, self.history.units)
            for c in self.columns
        ]

    @property
    def table(self) -> list[tuple[int, list[tuple[str, bool]]]]:
        """Each row's run, and its cells: their text, and whether that is a number."""
        units, columns = self.history.units, self.columns
        return [
            (each.summary.run["id"], [_cell(row[column.key], column, units) for column in columns])
            for each in self.found
            for row in each.result.rows
        ]


def procedure_results(material: Material) -> dict[Procedure, list[CellResults]]:
    results: dict[Procedure, list[CellResults]] = {procedure: [] for procedure in Procedure}
    for history in material.histories:
        found = []
        for summary, cycles in zip(history.summaries, history.equivalent_cycles, strict=True):
            own = run_results(material.database, summary.run, summary.cycling)
            found += [Found(summary, result, cycles) for result in own]
        for procedure, cells in results.items():
            if alike := [each for each in found if each.result.procedure == procedure]:
                figures = _FIGURES[procedure](_Plots(alike, history.units))
                cells.append(CellResults(history, alike, figures))
    return {procedure: cells for procedure, cells in results.items() if cells}


def _label(column: Column, units: Units) -> str:
    return units.heading(column.label, column.unit) if column.unit else column.label


def _cell(value: float | str | None, column: Column, units: Units) -> tuple[str, bool]:
    if isinstance(value, str):
        return value, False
    if column.unit:
        return units.number(value, column.unit), True
    return fixed(value, column.decimals, column.factor), True


class _Plots:
    """Draws the rows of one procedure's results, with a line for each run."""

    def __init__(self, found: list[Found], units: Units) -> None:
        self.found, self.units = found, units
        self._columns = {column.key: column for column in found[0].result.columns}

    def first_known(self, *keys: str) -> str:
        rows = [row for each in self.found for row in each.result.rows]
        return next((key for key in keys if all(row[key] is not None for row in rows)), keys[-1])

    def values(self, rows: Sequence[Record], key: str) -> Array:
        column = self._columns[key]
        factor = self.units.factor(column.unit) if column.unit else column.factor
        return np.asarray(factor * np.array([row[key] for row in rows], float))

    def rows(
        self, x: str, y: str, label: str = "", way: int = 0, least: float = 0, log: bool = False
    ) -> str:
        """`way` keeps only the rows that charge (1) or discharge (-1)."""
        series, shown = [], evenly(self.found, _MOST_LINES)
        for each, colour in zip(shown, age_colours(len(shown)), strict=True):
            for name, rows in self._parts(each.result, way).items():
                rows = sorted(rows, key=lambda row: row[x] or 0)
                own = RED if name == "charge" and len(shown) == 1 else colour
                name = ", ".join(filter(None, [each.name if len(shown) > 1 else "", name]))
                values = self.values(rows, y)
                values = np.log10(values / self._columns[y].factor) if log else values
                series.append(Series(name, self.values(rows, x), values, own, "joined"))
                if y == "du_dt_v_per_k":
                    series[-1].spread = self.values(rows, "error_v_per_k")
        if max((np.size(one.x) for one in series), default=0) < 2:
            return ""
        x_label, y_label = (_label(self._columns[key], self.units) for key in (x, y))
        return small_figure(x_label, label or y_label, series, least=least)

    def lines(self, x_label: str, y_label: str, x_factor: float = 1, y_factor: float = 1) -> str:
        """The curves of the first run and of the last, which is dotted."""
        ends = [self.found[0], *self.found[1:][-1:]]
        series = []
        for each in ends:
            lines = evenly(each.result.lines, _MOST_LINES)
            for line, colour in zip(lines, age_colours(len(lines)), strict=True):
                name = f"{line.name}, {each.name}" if len(ends) > 1 else line.name
                series.append(Series(name, x_factor * line.x, y_factor * line.y, colour))
                if each is not ends[0]:
                    series[-1].style = "dashed"
                elif len(line.x) <= _MOST_LINES:
                    series[-1].style = "joined"
        return small_figure(x_label, y_label, series)

    @staticmethod
    def _parts(result: Result, way: int) -> dict[str, list[Record]]:
        if way:
            return {"": [row for row in result.rows if way * row["current_a"] > 0]}
        if result.procedure != Procedure.GITT:
            return {"": result.rows}
        ways = {"discharge": -1, "charge": 1}
        return {name: _Plots._parts(result, sign)[""] for name, sign in ways.items()}


def _rate(plots: _Plots) -> list[str]:
    units, x = plots.units, plots.first_known("c_rate", "current_a")
    return [
        plots.lines(units.heading("Discharged", "Ah"), "Discharge voltage / V", units.factor("Ah")),
        plots.rows(x, "capacity_ah", units.heading("Capacity at rate", "Ah")),
        plots.rows("power_w", "energy_wh"),
    ]


def _gitt(plots: _Plots) -> list[str]:
    x = plots.first_known("soc", "net_ah")
    return [
        plots.rows(x, "ocv_v", "Rested voltage / V"),
        plots.rows(x, "overpotential_v"),
        plots.rows(x, "diffusion_per_s", "log₁₀ of D/L² in 1/s", least=1, log=True),
    ]


def _dcir(plots: _Plots) -> list[str]:
    units, x = plots.units, plots.first_known("soc", "net_ah")
    return [
        plots.rows(x, "resistance_ohm", units.heading("Discharge DCIR", "ohm"), way=-1),
        plots.rows(x, "resistance_ohm", units.heading("Charge DCIR", "ohm"), way=1),
        _dcir_over_life(plots),
    ]


def _dcir_over_life(plots: _Plots) -> str:
    """A line for each test and temperature, since only like pulses compare."""
    lines: dict[tuple[str, float | None], list[tuple[float, Record]]] = {}
    for each in plots.found:
        if row := middle_pulse(each.result.rows):
            size = f"{row['duration_s']:.0f} s at {with_prefix(-row['current_a'], 'A', 2)}"
            lines.setdefault((size, each.summary.set_temperature_c), []).append((each.cycles, row))
    series = []
    for (size, temperature_c), points in lines.items():
        cycles, rows = zip(*points, strict=True)
        name = ", ".join(filter(None, [size, celsius(temperature_c, "")]))
        values, colour = plots.values(rows, "resistance_ohm"), temperature_colour(temperature_c)
        series.append(Series(name, cycles, values, colour, "joined"))
    if not any(len(points) > 1 for points in lines.values()):
        return ""
    label = plots.units.heading("DCIR nearest 50 % SOC", "ohm")
    return small_figure("Equivalent full cycles", label, series)


def _storage(plots: _Plots) -> list[str]:
    return [
        plots.lines("Days in this period", "Voltage in storage / V"),
        plots.rows("stored_s", "recovered", "Capacity recovered / %", least=1),
        plots.rows("stored_s", "retained", "Retained through a period / %", least=1),
    ]


def _entropy(plots: _Plots) -> list[str]:
    return [
        plots.rows(plots.first_known("soc", "net_ah"), "du_dt_v_per_k", least=0.1),
        plots.lines("Temperature / °C", "Change less drift / mV", y_factor=1000),
    ]


_FIGURES: dict[Procedure, Callable[[_Plots], list[str]]] = {
    Procedure.FORMATION: lambda plots: [],  # Its curves are among the cycles'.
    Procedure.RATE: _rate,
    Procedure.GITT: _gitt,
    Procedure.DCIR: _dcir,
    Procedure.STORAGE: _storage,
    Procedure.ENTROPY: _entropy,
    Procedure.DRIVING: lambda plots: [],
}
