"""A cell's HPPC results over SOC and temperature."""

from collections.abc import Sequence
from typing import NamedTuple

from db.records import Record
from rig.report.colours import INK, temperature_colour
from rig.report.figure import Series, small_figure
from rig.report.material import History, Material
from rig.report.run_summary import RunSummary
from rig.report.text import celsius
from rig.status import Status
from rig.units import Unit


class Hppc(NamedTuple):
    """One cell's plots, and the runs that they are from."""

    history: History
    summaries: list[RunSummary]
    figures: list[str]
    invalid: int
    lengths_s: list[int]


def hppc_results(material: Material) -> list[Hppc]:
    return [found for history in material.histories if (found := _hppc(history))]


def _hppc(history: History) -> Hppc | None:
    """From the latest run at each temperature; a completed one goes before any other."""
    pulsed = [summary for summary in history.summaries if summary.pulses]
    pulsed.sort(key=lambda summary: summary.run["status"] == Status.COMPLETED)
    latest = {summary.run["temperature_c"]: summary for summary in pulsed}
    if not latest:
        return None
    chosen = [latest[t] for t in sorted(latest, key=lambda t: (t is None, t))]
    invalid = [pulse for summary in chosen for pulse in summary.pulses if not pulse["valid"]]
    marks = Series(
        "invalid pulse", _percent(invalid), [p["ocv_v"] for p in invalid], INK, "crosses"
    )
    units = history.units

    def panel(label: str, column: str, unit: Unit, sign: int) -> tuple[str, list[Series]]:
        return units.heading(label, unit), _over_soc(chosen, column, sign, units.factor(unit))

    panels = [
        ("Open-circuit voltage / V", [*_over_soc(chosen, "ocv_v", -1, 1), marks]),
        panel("Discharge resistance", "resistance_ohm", "ohm", -1),
        panel("Discharge power", "power_w", "W", -1),
        panel("Instant resistance R0", "r0_ohm", "ohm", -1),
        panel("Charge resistance", "resistance_ohm", "ohm", +1),
        panel("Charge power", "power_w", "W", +1),
    ]
    figures = [small_figure("SOC / %", *one) for one in panels]
    lengths_s = {round(p["duration_s"]) for o in chosen for p in o.pulses if p["valid"]}
    return Hppc(history, chosen, figures, len(invalid), sorted(lengths_s))


def _over_soc(
    summaries: Sequence[RunSummary], column: str, sign: int, scale: float
) -> list[Series]:
    series = []
    for summary in summaries:
        pulses = [
            pulse
            for pulse in summary.pulses
            if pulse["valid"] and pulse["current_a"] * sign > 0 and pulse[column] is not None
        ]
        temperature_c = summary.run["temperature_c"]
        values = [scale * pulse[column] for pulse in pulses]
        name, colour = celsius(temperature_c, "no set point"), temperature_colour(temperature_c)
        series.append(Series(name, _percent(pulses), values, colour, "joined"))
    return series


def _percent(pulses: Sequence[Record]) -> list[float]:
    return [float("nan") if pulse["soc"] is None else 100 * pulse["soc"] for pulse in pulses]
