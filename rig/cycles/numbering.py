"""Cycle numbers: the cycler's own, or else from the turns between charge and discharge."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from rig.cycles.steps import Step

_RIPPLE = 1 / 3  # of the halves on both sides
_SMALL = 0.05  # of the largest half
_ALIKE = 0.1
_SERIES_HALVES = 6


class Half(NamedTuple):
    """A charge or a discharge. `first` is the index of its first step."""

    first: int
    direction: int
    size_ah: float


def number_cycles(steps: Sequence[Step]) -> None:
    """Give each step its `cycle`. Preparation is cycle 0."""
    if steps and steps[0].row["cycle"] is not None:
        for step in steps:
            step.cycle = step.row["cycle"]
        return
    counted = [step for step in steps if not step.prepares]
    starts, cycle = later_starts(counted), 1
    for index, step in enumerate(counted):
        cycle += index in starts
        step.cycle = cycle


def later_starts(steps: Sequence[Step]) -> set[int]:
    """The indices of the steps that begin a cycle, other than the first, by the current alone."""
    return {half.first for half in find_halves(steps)[2::2]}


def find_halves(steps: Sequence[Step]) -> list[Half]:
    """Charges and discharges in turn, with the pulses in them taken in."""
    each = (Half(index, step.direction, abs(step.net_ah)) for index, step in enumerate(steps))
    return _without_small(_without_ripples(_joined([half for half in each if half.direction])))


def _joined(halves: list[Half]) -> list[Half]:
    groups = (list(group) for _, group in groupby(halves, lambda half: half.direction))
    return [group[0]._replace(size_ah=sum(half.size_ah for half in group)) for group in groups]


def _without_ripples(halves: list[Half]) -> list[Half]:
    """A charge pulse in the course of a discharge is part of that discharge, and the reverse."""
    kept: list[Half] = []
    for half in halves:
        while len(kept) > 1 and kept[-1].size_ah < _RIPPLE * min(kept[-2].size_ah, half.size_ah):
            ripple, before = kept.pop(), kept.pop()
            half = before._replace(size_ah=before.size_ah - ripple.size_ah + half.size_ah)
        kept.append(half)
    return kept


def _without_small(halves: list[Half]) -> list[Half]:
    """A small half counts only at either end, or in a regular series of shallow cycles."""
    sizes_ah = [half.size_ah for half in halves]
    least_ah = _SMALL * max(sizes_ah, default=0)
    counts = [size_ah >= least_ah for size_ah in sizes_ah]
    for first in range(len(halves) - _SERIES_HALVES + 1):
        series = sizes_ah[first : first + _SERIES_HALVES]
        if all(abs(a - b) <= _ALIKE * a for a, b in zip(series, series[2:], strict=False)):
            counts[first : first + _SERIES_HALVES] = [True] * _SERIES_HALVES
    ends = (0, len(halves) - 1)
    return _joined([half for n, half in enumerate(halves) if counts[n] or n in ends])
