"""How long a profile will take, roughly: the cell is a bucket with a generic voltage curve."""

from itertools import pairwise
from math import inf
from typing import NamedTuple

from profiles.steps import CellSpec, Node, Profile, Repeat, Step, Table, current_a, direction

_TAPER_S = 1800.0


class _Span(NamedTuple):
    """The SOCs at which a node, or a repeat around it, ends."""

    low: float
    high: float

    def holds(self, soc: float) -> bool:
        return self.low < soc < self.high


def estimate_duration_s(profile: Profile, cell: CellSpec) -> float:
    """From a full cell. Conditions on current and temperature are not foreseen."""
    return _block(profile.steps, 1.0, _Span(-inf, inf), cell)[0]


def _block(nodes: tuple[Node, ...], soc: float, span: _Span, cell: CellSpec) -> tuple[float, float]:
    """The time taken, and the SOC reached."""
    total_s = 0.0
    for node in nodes:
        own = _narrowed(span, node, soc, cell)
        taken_s, soc = (
            _repeat(node, soc, own, cell)
            if isinstance(node, Repeat)
            else _step(node, soc, own, cell)
        )
        total_s += taken_s
        if not span.holds(soc):
            break
    return total_s, soc


def _repeat(repeat: Repeat, soc: float, span: _Span, cell: CellSpec) -> tuple[float, float]:
    """The first lap may start from anywhere; the second stands for all the others."""
    first_s, soc = _block(repeat.steps, soc, span, cell)
    if repeat.times == 1 or not span.holds(soc):
        return first_s, soc
    lap_s, after = _block(repeat.steps, soc, span, cell)
    laps = inf if repeat.times is None else repeat.times - 1.0
    if abs(after - soc) < 1e-12:
        return first_s + (lap_s if repeat.times is None else laps * lap_s), soc
    end = max(span.low, 0.0) if after < soc else min(span.high, 1.0)
    if (laps_to_end := (end - soc) / (after - soc)) > laps:
        return first_s + laps * lap_s, soc + laps * (after - soc)
    if repeat.times is None or not span.holds(end):
        return first_s + laps_to_end * lap_s, end
    return first_s + laps * lap_s, end


def _step(step: Step | Table, soc: float, span: _Span, cell: CellSpec) -> tuple[float, float]:
    full_s_at_1_a = 3600.0 * cell.best_capacity_ah
    if step.mode == "voltage":
        end = _soc_at(step.mean, cell)
        needed_s = abs(end - soc) * full_s_at_1_a / cell.charge_current_a + _TAPER_S
        if step.duration_s < needed_s:
            return step.duration_s, soc + (end - soc) * step.duration_s / needed_s
        return (needed_s if step.until else step.duration_s), end
    soc_per_s = current_a(step.mode, step.mean, cell, _nominal_v(cell)) / full_s_at_1_a
    if soc_per_s == 0.0:
        return step.duration_s, soc
    end = max(span.low, 0.0) if soc_per_s < 0.0 else min(span.high, 1.0)
    needed_s = max((end - soc) / soc_per_s, 0.0)
    if needed_s > step.duration_s or (step.derate and soc_per_s > 0.0):
        return step.duration_s, min(soc + soc_per_s * step.duration_s, 1.0)
    return needed_s, end if needed_s else soc


def _narrowed(span: _Span, node: Node, soc: float, cell: CellSpec) -> _Span:
    low, high = span
    for condition in node.until:
        quantity, value = condition.quantity, condition.value
        if quantity in ("charge", "energy"):
            share = (
                value / cell.best_capacity_ah / (_nominal_v(cell) if quantity == "energy" else 1)
            )
            low, high = max(low, soc - share), min(high, soc + share)
        elif quantity in ("voltage", "soc", "estimated_soc"):
            end = _soc_at(value, cell) if quantity == "voltage" else value
            way = {"<": -1, ">": 1}.get(condition.operator or "") or direction(node) or end - soc
            low, high = (low, min(high, end)) if way > 0 else (max(low, end), high)
    return _Span(low, high)


def _nominal_v(cell: CellSpec) -> float:
    return cell.energy_wh / cell.capacity_ah


def _soc_at(voltage_v: float, cell: CellSpec) -> float:
    nominal_v = _nominal_v(cell)
    knee_v = nominal_v - 0.3 * (nominal_v - cell.min_voltage_v)
    curve = ((cell.min_voltage_v, 0.0), (knee_v, 0.1), (nominal_v, 0.5), (cell.max_voltage_v, 1.0))
    for (low_v, low), (high_v, high) in pairwise(curve):
        if low_v < voltage_v <= high_v:
            return low + (high - low) * (voltage_v - low_v) / (high_v - low_v)
    return float(voltage_v > cell.min_voltage_v)
