"""A cycler's own cycle numbers, and its Ah and Wh counters made cumulative over the log.

Cyclers reset their counters at each step, half-cycle or cycle, or never. Some keep one counter for
both directions, with or without a sign. The values and the current show which it is.
"""

import numpy as np

from rig.errors import InputError
from rig.files.cells import Flags
from rig.files.log import Floats, standstills
from rig.files.table import Table
from rig.files.timeline import find_gaps
from rig.files.units import ROLES

Pair = tuple[Floats, Floats] | tuple[None, None]

_LARGEST_NUMBER = 2**31 - 1


def whole_numbers(table: Table, role: str) -> Floats | None:
    """A column of step or cycle numbers."""
    values = table.values.get(role)
    if values is None or np.isnan(values).all():
        return None
    if np.any((values % 1 > 0) | (np.abs(values) > _LARGEST_NUMBER)):
        table.notices.append(f"{table.label(role)} does not hold {role} numbers; left out")
        return None
    return values


def cycle_numbers(table: Table) -> Floats | None:
    """As the cycler gave them, except that they count on where it started again."""
    cycle = whole_numbers(table, "cycle")
    if cycle is None:
        return None
    cycle = _filled(cycle)
    change = np.diff(cycle, prepend=cycle[0])
    if (falls := change < 0).any():
        table.notices.append(
            f"{table.label('cycle')} goes back {falls.sum():,} time(s), first at "
            f"{table.where(int(falls.argmax()))}; the cycles from there are numbered on"
        )
    return cycle + np.cumsum(np.where(falls, 1 - change, 0), dtype=np.float64)


def counter_pair(table: Table, quantity: str, time_s: Floats, rate: Floats) -> Pair:
    """What went in and what came out, of "capacity" or "energy". `rate` is in A or W."""
    flow = _Flow(table, time_s, np.nan_to_num(rate))
    pair = f"charge_{quantity}", f"discharge_{quantity}"
    if all(flow.has(role) for role in pair):
        charge, discharge = flow.one_way(pair[0], 1), flow.one_way(pair[1], -1)
        if charge is not None and discharge is not None:
            return charge, discharge
    # BDF's net counter stays what it is: split by sign, it would lose what a thinned log left out.
    net = [f"net_{quantity}"] if table.header.format.kind == "cycler" else []
    for role in filter(flow.has, [quantity, *net]):
        if (moved := flow.both_ways(role)) is not None:
            return np.cumsum(np.maximum(moved, 0)), np.cumsum(np.maximum(-moved, 0))
    return None, None


def net_charge(table: Table, time_s: Floats, current_a: Floats, counters: Pair) -> Floats | None:
    """The tester's net counter. A log with none gets one if the tester stood while under load."""
    idle = np.array([row for row in table.idle_s if abs(current_a[row]) > 0], np.intp)
    net_ah = _net_counter(table, time_s, current_a, is_needed=counters[0] is None)
    if net_ah is not None and len(idle):
        jumps_ah = np.nan_to_num(np.diff(net_ah, prepend=net_ah[0]))
        excess_ah = jumps_ah - current_a * table.running_s(time_s) / 3600
        net_ah = net_ah - np.cumsum(np.bincount(idle, excess_ah[idle], len(net_ah)))
    if net_ah is None and counters[0] is not None:
        by_counters = counters[0] - counters[1]
        idle = np.union1d(idle, standstills(time_s, current_a, by_counters))
        net_ah = by_counters if len(idle) else None
    if net_ah is None and len(idle):
        net_ah = np.cumsum(np.nan_to_num(current_a) * table.running_s(time_s) / 3600)
    if len(idle):
        table.notices.append(
            f"the tester stood still {len(idle):,} time(s), first before {table.where(idle[0])}; "
            "no charge is counted for that time"
        )
    return net_ah


def _net_counter(table: Table, time_s: Floats, current_a: Floats, is_needed: bool) -> Floats | None:
    """A cycler's is used only if it follows the current throughout."""
    role = "net_capacity"
    if role not in table.values or np.isnan(table.values[role]).all():
        return None
    try:
        net_ah = table.converted(role)
    except InputError:
        if role in table.mapping.labels:
            raise
        table.notices.append(
            f"{table.label(role)} has no known unit and was left out; "
            f"give it with --map {role}=:UNIT"
        )
        return None
    moved_ah = np.nan_to_num(np.diff(net_ah))
    opposed = np.nansum(moved_ah * current_a[1:]) < 0
    if opposed and table.mapping.settings.get("positive") == "discharge":
        return 0.0 - net_ah
    if table.header.format.kind != "cycler" or role in table.mapping.labels:
        return net_ah
    possible_ah = 2 * np.nanmax(np.abs(current_a)) * (table.running_s(time_s)[1:] + 1) / 3600
    rounding_ah = 0.01 * (np.nanmax(net_ah) - np.nanmin(net_ah))
    if not opposed and not np.any(np.abs(moved_ah) > possible_ah + rounding_ah):
        return net_ah
    if is_needed:
        table.notices.append(f"{table.label(role)} resets or does not follow the current; left out")
    return None


class _Flow:
    """What the samples say has flowed since the row before, to read the counters against."""

    def __init__(self, table: Table, time_s: Floats, rate: Floats) -> None:
        self.table = table
        hours = table.running_s(time_s) / 3600
        before = np.append(rate[0], rate[:-1])
        self.expected = rate * hours
        self.most = 2 * np.maximum(np.abs(rate), np.abs(before)) * (hours + 1 / 3600)
        self.direction = np.sign(np.where(rate == 0, before, rate))
        self.turns: Flags = np.sign(rate) != np.sign(before)
        self.steps = np.zeros(len(rate), bool)
        for role in table.values.keys() & {"step", "cycle"}:
            self.steps[1:] |= np.abs(np.diff(table.values[role])) > 0
        self.steps[list(table.idle_s)] = True
        self.steady = ~self.turns & ~self.steps & (rate != 0)
        self.steady[find_gaps(time_s)] = False

    def has(self, role: str) -> bool:
        return role in self.table.values and not np.isnan(self.table.values[role]).all()

    def one_way(self, role: str, direction: int) -> Floats | None:
        expected = np.maximum(direction * self.expected, 0)
        values = self._in_units(role, expected)
        return None if values is None else self._without_resets(np.abs(values), expected)

    def both_ways(self, role: str) -> Floats | None:
        """The signed amount that each row adds."""
        values = self._in_units(role, np.abs(self.expected))
        if values is None:
            return None
        change = np.diff(values, prepend=values[0])
        # Judged by rows, not amounts: one reset is as large as all the rows before it.
        senses = [np.sign(change[self.steady & (self.direction == d)]).sum() for d in (1, -1)]
        if values.min() >= 0 and min(senses) >= 0:
            total = self._without_resets(values, np.abs(self.expected))
            return np.diff(total, prepend=0) * self.direction
        if senses[0] < senses[1]:  # it counts discharge as positive
            values, change = -values, -change
        nearer = np.abs(values - self.expected) < np.abs(change - self.expected)
        jumped = self.steps | (np.abs(change) > self.most + 2 * _resolution(change))
        moved = np.where(nearer & jumped & (np.abs(values) <= self.most), values, change)
        # A net counter may start anywhere. What one period explains belongs to the first step.
        if values[0] * self.direction[0] > 0 and abs(values[0]) <= self.most[:2].max():
            moved[0] = values[0]
        return moved

    def _without_resets(self, values: Floats, expected: Floats) -> Floats:
        before = np.append(values[0], values[:-1])
        change = values - before
        # After a short step, the first reading of the next may be the larger one.
        nearer = np.abs(values - expected) < np.abs(change - expected)
        resets = nearer & ((change < 0) | self.steps | self.turns)
        if not np.any(resets & (change < 0)):
            resets[:] = False
        lost = np.where(resets, before, np.maximum(-change, 0))
        return np.maximum.accumulate(values + np.cumsum(lost))

    def _in_units(self, role: str, expected: Floats) -> Floats | None:
        """In Ah or Wh, if it keeps pace with the current. That also settles an unstated unit."""
        values, stated = self.table.values[role].copy(), self.table.stated_unit(role)
        values[self.table.strays] = np.nan  # their counters are as stale as their times
        values = _filled(values)
        if stated and (self.table.header.format.kind == "standard" or self._is_mapped(role)):
            return stated.convert(values)
        change = np.abs(np.diff(values, prepend=values[0]))
        rows = self.steady & (expected > 0) & (change <= np.abs(values) + 2 * _resolution(change))
        seen, due = change[rows].sum(keepdims=True), expected[rows].sum()
        unit = stated or ROLES[role][0]
        if not stated and due and seen:
            unit = min(ROLES[role], key=lambda unit: abs(np.log(unit.convert(seen)[0] / due)))
        slack = unit.convert(np.array([_resolution(change)]))[0]
        if due / 2 - slack <= unit.convert(seen)[0] <= 2 * due + slack:
            return unit.convert(values)
        notice = f"{self.table.label(role)} does not follow the current; left out"
        if values.any() and not role.startswith("net_"):
            self.table.notices.append(notice)
        return None

    def _is_mapped(self, role: str) -> bool:
        return role in self.table.mapping.labels or role in self.table.mapping.units


def _resolution(change: Floats) -> float:
    sizes = np.abs(change[change != 0])
    return float(sizes.min()) if len(sizes) else 0.0


def _filled(values: Floats) -> Floats:
    """A missing value repeats the one before it, or else the first."""
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]
