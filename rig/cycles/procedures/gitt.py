"""GITT: the rested voltage, the overpotential and the rate of diffusion at each small step."""

import math
from collections.abc import Iterator

import numpy as np

from db.records import Record
from db.rows import Columns
from profiles.tags import Tag
from rig.cycles.procedures.reading import (
    NET_AH,
    SOC,
    Column,
    Procedure,
    Reader,
    Result,
    duration_s,
    mean,
    mean_current_a,
    ratio,
    slope,
    tail,
)
from rig.cycles.steps import Step

_COLUMNS = (
    Column("Pulse", "pulse", decimals=0),
    SOC,
    NET_AH,
    Column("Current", "current_a", "A"),
    Column("Loaded / V", "loaded_v", decimals=4),
    Column("Rested / V", "ocv_v", decimals=4),
    Column("Overpotential / mV", "overpotential_v", factor=1000),
    Column("Resistance", "resistance_ohm", "ohm"),
    Column("ΔEs / mV", "rested_change_v", factor=1000),
    Column("ΔEt / mV", "pulse_change_v", factor=1000),
    Column("D/L² / (10⁻⁶/s)", "diffusion_per_s", factor=1e6, decimals=2),
    Column("Drift / (mV/h)", "drift_v_per_s", factor=3.6e6, decimals=2),
)
_LEAST_PULSES, _SHORTEST_PULSE_S, _SHORTEST_REST_S, _ALIKE = 5, 60.0, 599.0, 0.05
_LEAST_CHANGE_V = 0.0005
_SHORT = 0.3  # τ D/L², up to which a slab's surface follows √t within 1 %
_RELAXED_V_PER_S = 0.002 / 3600


def gitt(reader: Reader) -> Result | None:
    rows: list[Record] = []
    for n in reader.tagged(Tag.GITT) or _written_out(reader):
        if _between_rests(reader, n) and (row := _pulse(reader, n)):
            rows.append({"pulse": len(rows) + 1} | row)
    if not rows:
        return None
    rested_v = [row["ocv_v"] for row in rows]
    summary = f"{len(rows)} rested voltages, from {min(rested_v):.3f} to {max(rested_v):.3f} V."
    if moving := sum(abs(row["drift_v_per_s"] or 0) > _RELAXED_V_PER_S for row in rows):
        summary += f" In {moving} of them the voltage still drifted by over 2 mV/h."
    if long := sum((row["diffusion_per_s"] or 0) * row["duration_s"] > _SHORT for row in rows):
        summary += f" {long} pulses were too long for the formula: D is larger than it shows."
    return Result(Procedure.GITT, "GITT", summary, _COLUMNS, rows)


def _between_rests(reader: Reader, n: int) -> bool:
    steps = reader.steps
    inside = 0 < n < len(steps) - 1 and steps[n].direction != 0
    return inside and steps[n - 1].is_rest and steps[n + 1].is_rest and reader.is_whole(n + 1)


def _written_out(reader: Reader) -> Iterator[int]:
    """Five like pulses or more, with only a long rest between each two."""
    steps = reader.steps
    series: list[list[int]] = []
    for n, step in enumerate(steps[:-1]):
        rest = steps[n + 1]
        long = duration_s(step) >= _SHORTEST_PULSE_S and duration_s(rest) >= _SHORTEST_REST_S
        if not (long and step.direction and rest.is_rest and not step.row["tag"]):
            continue
        if series and series[-1][-1] == n - 2 and _alike(steps[series[-1][0]], step):
            series[-1].append(n)
        else:
            series.append([n])
    return (n for pulses in series if len(pulses) >= _LEAST_PULSES for n in pulses)


def _alike(first: Step, step: Step) -> bool:
    """The last pulse may be cut short."""
    same = math.isclose(mean_current_a(first) or 0, mean_current_a(step) or 0, rel_tol=_ALIKE)
    return same and duration_s(step) <= (1 + _ALIKE) * duration_s(first)


def _rested_v(rest: Columns) -> float | None:
    return mean(tail(rest, 0.02, 60)["voltage_v"])


def _pulse(reader: Reader, n: int) -> Record | None:
    """Weppner and Huggins: D/L² = 4 / (π τ) (ΔEs / ΔEt)², where V is straight over √t."""
    step, pulse, rest = reader.steps[n], reader.samples(n), reader.samples(n + 1)
    before_v, after_v = _rested_v(reader.samples(n - 1)), _rested_v(rest)
    current_a, tau_s = mean(pulse["current_a"]), duration_s(step)
    if before_v is None or after_v is None or not current_a or not tau_s:
        return None
    late, settled = tail(pulse, 0.9), tail(rest, 0.25)
    per_root_s = slope(np.sqrt(late["time_s"] - step.row["start_s"]), late["voltage_v"])
    pulse_v = None if per_root_s is None else per_root_s * math.sqrt(tau_s)
    rested_v, loaded_v = after_v - before_v, float(pulse["voltage_v"][-1])
    unbroken = math.isclose(current_a * tau_s / 3600, step.net_ah, rel_tol=_ALIKE)
    diffusion = None
    if (
        pulse_v
        and unbroken
        and min(step.direction * v for v in (rested_v, pulse_v)) > _LEAST_CHANGE_V
    ):
        diffusion = 4 / (math.pi * tau_s) * (rested_v / pulse_v) ** 2
    return reader.place(n + 1) | {
        "current_a": current_a,
        "duration_s": tau_s,
        "loaded_v": loaded_v,
        "ocv_v": after_v,
        "overpotential_v": loaded_v - after_v,
        "resistance_ohm": ratio(loaded_v - after_v, current_a),
        "rested_change_v": rested_v,
        "pulse_change_v": pulse_v,
        "diffusion_per_s": diffusion,
        "drift_v_per_s": slope(settled["time_s"], settled["voltage_v"]),
    }
