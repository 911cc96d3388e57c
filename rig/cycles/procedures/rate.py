"""The rate test: capacity, energy and voltage of whole discharges at several currents."""

from itertools import groupby, pairwise, takewhile

import numpy as np

from db.records import Record
from profiles.steps import Ending
from profiles.tags import Tag
from rig.cycles.curves import spread_rows
from rig.cycles.procedures.reading import (
    Column,
    Line,
    Procedure,
    Reader,
    Result,
    duration_s,
    known,
    mean_current_a,
    ratio,
)

_COLUMNS = (
    Column("Rate / C", "c_rate", decimals=2),
    Column("Current", "current_a", "A"),
    Column("Capacity", "capacity_ah", "Ah"),
    Column("Of slowest / %", "share", factor=100),
    Column("Energy", "energy_wh", "Wh"),
    Column("Mean power", "power_w", "W"),
    Column("Mean voltage / V", "mean_voltage_v", decimals=3),
    Column("Hottest / °C", "max_temperature_c"),
)
_ANOTHER_RATE = 1.2
_LEAST_RATES, _MOST_UNTAGGED = 3, 100
_SAME_END_V, _STEADY = 0.03, 0.05


def rate(reader: Reader) -> Result | None:
    chosen = reader.tagged(Tag.RATE) or _written_out(reader)
    rows, lines = [], {}
    for n in chosen:
        if _is_emptied(reader, n):
            row, line = _discharge(reader, n)
            rows.append(row)
            if len(line.x):
                lines[line.name] = line
    if not rows:
        return None
    least_a = min(row["current_a"] for row in rows)
    slowest = next(row for row in rows if row["current_a"] < 1.02 * least_a)
    fastest = max(rows, key=lambda row: row["current_a"])
    for row in rows:
        row["share"] = row["capacity_ah"] / slowest["capacity_ah"]
    summary = f"At {_name(reader, slowest)} the cell gave "
    summary += reader.amount(slowest["capacity_ah"], "Ah")
    if fastest["current_a"] >= 1.02 * least_a:
        summary += f", and at {_name(reader, fastest)} {100 * fastest['share']:.1f} % of that"
    if left_out := len(chosen) - len(rows):
        summary += f". Discharges left out, as they did not go from full to the cut-off: {left_out}"
    return Result(Procedure.RATE, "Rate test", f"{summary}.", _COLUMNS, rows, [*lines.values()])


def _is_emptied(reader: Reader, n: int) -> bool:
    step = reader.steps[n]
    at_cutoff = step.is_found or step.row["ended_by"] in (Ending.VOLTAGE, Ending.LIMIT)
    earlier = takewhile(lambda m: reader.steps[m].direction >= 0, reversed(range(n)))
    from_full = all(reader.is_whole(m) for m in earlier if not reader.steps[m].is_rest)
    return at_cutoff and from_full and reader.is_whole(n) and bool(mean_current_a(step))


def _written_out(reader: Reader) -> list[int]:
    """Steady discharges with charges between them, at three rates or more, to one voltage."""
    loaded = [n for n, step in enumerate(reader.steps) if step.direction]
    halves = [list(half) for _, half in groupby(loaded, lambda n: reader.steps[n].direction)]
    alone = [n for n, *more in halves if not more and reader.steps[n].direction < 0]
    alone = [n for n in alone if not reader.steps[n].row["tag"] and _is_emptied(reader, n)]
    currents_a = sorted(-(mean_current_a(reader.steps[n]) or 0) for n in alone)
    rates = 1 + sum(high > _ANOTHER_RATE * low for low, high in pairwise(currents_a))
    if rates < _LEAST_RATES or len(alone) > _MOST_UNTAGGED:
        return []
    ends_v = []
    for n in alone:
        samples = reader.samples(n)
        current_a = samples["current_a"]
        if not len(current_a) or not current_a.std() <= _STEADY * abs(current_a.mean()):
            return []
        ends_v.append(samples["voltage_v"][-1])
    return alone if np.ptp(ends_v) <= _SAME_END_V else []


def _discharge(reader: Reader, n: int) -> tuple[Record, Line]:
    step, samples = reader.steps[n], reader.samples(n)
    capacity_ah, energy_wh = -step.net_ah, float(step.amounts[3] - step.amounts[2])
    # A pause lengthens the step, so its samples tell the current better than its time does.
    steady_a = known(np.median(samples["current_a"])) if len(samples["time_s"]) else None
    current_a = -(steady_a or mean_current_a(step) or 0)
    row = {
        "c_rate": reader.c_rate(current_a),
        "current_a": current_a,
        "capacity_ah": capacity_ah,
        "energy_wh": energy_wh,
        "power_w": current_a * energy_wh / capacity_ah,
        "mean_voltage_v": ratio(energy_wh, capacity_ah),
        "max_temperature_c": known(np.fmax.reduce(samples["cell_temperature_c"], initial=np.nan)),
    }
    if not len(samples["time_s"]):
        return row, Line("", np.empty(0), np.empty(0))
    spans_s = np.diff(samples["time_s"], prepend=step.row["start_s"])
    paused_s = duration_s(step) - 3600 * capacity_ah / current_a
    if 0 < paused_s < spans_s.max():
        spans_s[spans_s.argmax()] -= paused_s
    taken_ah, shown = np.cumsum(spans_s) * current_a / 3600, spread_rows(samples["voltage_v"])
    return row, Line(_name(reader, row), taken_ah[shown], samples["voltage_v"][shown])


def _name(reader: Reader, row: Record) -> str:
    return (
        f"{round(row['c_rate'], 2) or row['c_rate']:.3g}C"
        if row["c_rate"]
        else reader.amount(row["current_a"], "A")
    )
