"""How long a profile will take, roughly: the cell is a voltage curve behind one resistance."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import exp, inf, log
from typing import NamedTuple

from profiles.steps import (
    Branch,
    CellSpec,
    Condition,
    Node,
    Profile,
    Repeat,
    Step,
    Stop,
    Table,
    current_a,
    direction,
    hold_limit_a,
    longest_s,
)

# Diffusion draws a hold's tail out, however little charge is left.
_SHORTEST_TAPER_S = 150.0
_RELAXATION_S = 3600.0


class TypicalCell(NamedTuple):
    """An open-circuit voltage that rises over `socs`, and the resistance under a lasting load."""

    socs: Sequence[float]
    ocv_v: Sequence[float]
    resistance_ohm: float = 0.0
    air_c: float = 25.0
    chamber_s_per_k: float = 0.0
    """Where its chamber stands, and how slowly that moves."""
    diffusion_s: float = inf
    """The slowest time constant of a hold's current, once the cell is at the top of its curve."""

    @classmethod
    def from_ratings(cls, cell: CellSpec) -> "TypicalCell":
        nominal_v = cell.energy_wh / cell.capacity_ah
        knee_v = nominal_v - 0.3 * (nominal_v - cell.min_voltage_v)
        return cls((0, 0.1, 0.5, 1), (cell.min_voltage_v, knee_v, nominal_v, cell.max_voltage_v))

    def current_at_top_a(self, held_v: float) -> float:
        """What a voltage above the top of the curve still drives when the cell gets there."""
        return (held_v - self.ocv_v[-1]) / self.resistance_ohm if self.resistance_ohm else 0.0

    def soc_at(self, voltage_v: float, load_a: float = 0.0) -> float:
        return _interpolate(voltage_v - load_a * self.resistance_ohm, self.ocv_v, self.socs)


class Forecast(NamedTuple):
    """The time that some steps take, and the SOC and the chamber's temperature after them."""

    duration_s: float
    soc: float
    air_c: float
    seconds_by_period: Mapping[float | None, float]
    """The time in steps with each log period of their own; under None, in all others."""


class _Span(NamedTuple):
    """The SOCs at which a node, or a repeat around it, ends."""

    low: float
    high: float

    def holds(self, soc: float) -> bool:
        return self.low < soc < self.high


def forecast(
    profile: Profile, cell: CellSpec, soc: float = 1.0, typical: TypicalCell | None = None
) -> Forecast:
    """Conditions on the temperature, and branches on anything but SOC, are not foreseen."""
    walk = _Walk(cell, typical or TypicalCell.from_ratings(cell))
    duration_s, soc = walk.block(profile.steps, soc, _Span(-inf, inf))
    return Forecast(duration_s, soc, walk.air_c, walk.seconds_by_period)


class _Walk:
    """Follows the SOC through a profile's nodes."""

    def __init__(self, cell: CellSpec, typical: TypicalCell) -> None:
        self._cell, self._typical = cell, typical
        self._nominal_v = cell.energy_wh / cell.capacity_ah
        self.air_c, self._stopped = typical.air_c, False
        self._full_as = 3600.0 * cell.best_capacity_ah
        self.seconds_by_period: dict[float | None, float] = defaultdict(float)

    def block(self, nodes: tuple[Node, ...], soc: float, span: _Span) -> tuple[float, float]:
        """The time taken, and the SOC reached."""
        total_s, by_period = 0.0, self.seconds_by_period
        for node in nodes:
            inner = self.seconds_by_period = defaultdict(float)
            taken_s, after = self._node(node, soc, self._narrowed(span, node, soc))
            most_s = min((end.value for end in node.until if end.quantity == "time"), default=inf)
            share = most_s / taken_s if taken_s > most_s else 1.0
            total_s += taken_s * share
            soc = after if share == 1.0 else soc + (after - soc) * share
            # Only two laps of a repeat are walked, and they stand for the whole of it.
            walked_s = sum(inner.values())
            for period_s, its_s in inner.items():
                by_period[period_s] += its_s and its_s / walked_s * taken_s * share
            if self._stopped or not span.holds(soc):
                break
        self.seconds_by_period = by_period
        return total_s, soc

    def _node(self, node: Node, soc: float, span: _Span) -> tuple[float, float]:
        if isinstance(node, Stop):
            self._stopped = True
            return 0.0, soc
        if isinstance(node, Branch):
            return self.block(node.steps if self._takes(node, soc) else node.otherwise, soc, span)
        if isinstance(node, Repeat):
            return self._repeat(node, soc, span)
        taken_s, soc = (self._hold if node.mode == "voltage" else self._step)(node, soc, span)
        self.seconds_by_period[node.period_s] += taken_s
        return taken_s, soc

    def _takes(self, branch: Branch, soc: float) -> bool:
        test = branch.test
        if not isinstance(test, Condition) or test.quantity not in ("soc", "voltage"):
            return False
        edge = self._typical.soc_at(test.value) if test.quantity == "voltage" else test.value
        return soc > edge if test.operator == ">" else soc < edge

    def _repeat(self, repeat: Repeat, soc: float, span: _Span) -> tuple[float, float]:
        """The first lap may start from anywhere; the second stands for all the others."""
        first_s, soc = self.block(repeat.steps, soc, span)
        if repeat.times == 1 or self._stopped or not span.holds(soc):
            return first_s, soc
        lap_s, after = self.block(repeat.steps, soc, span)
        laps = inf if repeat.times is None else repeat.times - 1.0
        if abs(after - soc) < 1e-12:
            return first_s + (lap_s if repeat.times is None else laps * lap_s), soc
        end = max(span.low, 0.0) if after < soc else min(span.high, 1.0)
        if (laps_to_end := (end - soc) / (after - soc)) > laps:
            return first_s + laps * lap_s, soc + laps * (after - soc)
        if repeat.times is None or not span.holds(end):
            return first_s + laps_to_end * lap_s, end
        return first_s + laps * lap_s, end

    def _step(self, step: Step | Table, soc: float, span: _Span) -> tuple[float, float]:
        cell, load_a, most_s = self._cell, self._load_a(step), longest_s(step, self._cell)
        if load_a == 0.0:
            relaxes = any(each.quantity == "slope" for each in step.until)
            return self._move_s(step) + (min(most_s, _RELAXATION_S) if relaxes else most_s), soc
        soc_per_s = load_a / self._full_as
        if load_a < 0.0:
            end = max(span.low, self._typical.soc_at(cell.min_voltage_v, load_a), 0.0)
        else:
            end = min(span.high, self._typical.soc_at(cell.max_voltage_v, load_a), 1.0)
        needed_s = max((end - soc) / soc_per_s, 0.0)
        if needed_s > most_s or (step.derate and load_a > 0.0):
            return most_s, min(soc + soc_per_s * most_s, 1.0)
        return needed_s, end if needed_s else soc

    def _move_s(self, step: Step | Table) -> float:
        if not isinstance(step, Step) or step.soak_c is None:
            return 0.0
        move_k, self.air_c = abs(step.soak_c - self.air_c), step.soak_c
        return move_k * self._typical.chamber_s_per_k

    def _hold(self, step: Step | Table, soc: float, span: _Span) -> tuple[float, float]:
        """At its current limit until the voltage is reached; then the current decays."""
        cell, most_s = self._cell, longest_s(step, self._cell)
        end = min(max(self._typical.soc_at(step.mean), 0.0), 1.0)
        way, limit_a = (1 if end >= soc else -1), hold_limit_a(step, cell)
        left_as = abs(end - soc) * self._full_as
        knee = self._typical.soc_at(step.mean, way * limit_a)
        tau_s = max(abs(end - knee) * self._full_as / limit_a, _SHORTEST_TAPER_S)
        taper_as = min(left_as, limit_a * tau_s)
        steady_s = (left_as - taper_as) / limit_a
        # Each condition ends it with some charge still to come.
        stops_as = [way * (end - (span.high if way > 0 else span.low)) * self._full_as]
        for each in step.until:
            if each.quantity in ("current", "c_rate"):
                scale = cell.one_c_a if each.quantity == "c_rate" else 1.0
                stops_as.append(min(abs(each.value) * scale, limit_a) * tau_s)
        if (stop_as := max(stops_as)) <= 0.0:
            needed_s = inf
        elif stop_as >= taper_as:
            needed_s = max(left_as - stop_as, 0.0) / limit_a
        else:
            top_as = min(max(self._typical.current_at_top_a(step.mean) * tau_s, stop_as), taper_as)
            needed_s = steady_s + tau_s * log(taper_as / top_as)
            needed_s += min(tau_s, self._typical.diffusion_s) * log(top_as / stop_as)
        taken_s = min(needed_s, most_s)
        decayed = 1.0 - exp(-max(taken_s - steady_s, 0.0) / tau_s)
        moved_as = limit_a * min(taken_s, steady_s) + taper_as * decayed
        return taken_s, soc + way * moved_as / self._full_as

    def _load_a(self, node: Node) -> float:
        """Of a repeat, its steps' largest load in the direction in which it goes."""
        if isinstance(node, Stop):
            return 0.0
        if isinstance(node, Repeat | Branch):
            loads_a = [self._load_a(child) for child in node.steps]
            return max(loads_a) if direction(node) > 0 else min(loads_a)
        return current_a(node.mode, node.mean, self._cell, self._nominal_v)

    def _narrowed(self, span: _Span, node: Node, soc: float) -> _Span:
        low, high = span
        for condition in node.until:
            quantity, value = condition.quantity, condition.value
            if quantity in ("charge", "energy"):
                volts = self._nominal_v if quantity == "energy" else 1.0
                share = value / self._cell.best_capacity_ah / volts
                low, high = max(low, soc - share), min(high, soc + share)
            elif quantity in ("voltage", "soc", "estimated_soc"):
                voltage = quantity == "voltage"
                end = self._typical.soc_at(value, self._load_a(node)) if voltage else value
                way = {"<": -1, ">": 1}.get(condition.operator or "") or direction(node)
                rising = (way or end - soc) > 0
                low, high = (low, min(high, end)) if rising else (max(low, end), high)
        return _Span(low, high)


def _interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    place = bisect_left(xs, x)
    if place in (0, len(xs)):
        return ys[0] if place == 0 else ys[-1]
    share = (x - xs[place - 1]) / (xs[place] - xs[place - 1])
    return ys[place - 1] + share * (ys[place] - ys[place - 1])
