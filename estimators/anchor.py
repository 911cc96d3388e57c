"""Where in a log the cell was full, and the SOC counted from there."""

import numpy as np

from estimators.grids import Indices
from estimators.jit import jit
from estimators.trace import Array, Trace

CHARGING_ABOVE_C = 0.005
# Anything shorter is a pulse or regeneration, not a charge.
SHORTEST_CHARGE_S = 60.0
SOE_BAND = 0.005
_FULL_DEPTH, _RECHARGED_DEPTH, _LEAST_SLOPE = 0.001, 0.05, 0.4


def charges(trace: Trace, capacity_ah: float) -> tuple[Indices, Indices]:
    """The first and the last sample of each charge."""
    charging = trace.current_a > CHARGING_ABOVE_C * capacity_ah
    edges = np.flatnonzero(np.diff(charging, prepend=False, append=False))
    first, last = edges[::2], edges[1::2] - 1
    lasting = trace.time_s[last] - trace.time_s[first] >= SHORTEST_CHARGE_S
    return first[lasting], last[lasting]


def full_charge(trace: Trace, capacity_ah: float) -> int:
    """The index of the fullest sample among the first and those that end a charge."""
    candidates = np.append(0, charges(trace, capacity_ah)[1])
    return int(candidates[trace.charge_ah()[candidates].argmax()])


def count_soc(trace: Trace, capacity_ah: float) -> Array:
    """The SOC at each sample of a log that starts at, or contains, a full charge."""
    charge_ah = trace.charge_ah()
    return 1 + (charge_ah - float(charge_ah[full_charge(trace, capacity_ah)])) / capacity_ah


def count_soe(soc: Array, steps: Array, full: int) -> Array:
    """The SOE from each sample's energy, as a share of the whole. NaN before the index `full`.

    It is the integral, held near what it was when the cell first passed that depth since it was
    last full. Heat is lost both ways, so the plain integral would rise with every partial cycle.
    """
    soe = np.full(len(soc), np.nan)
    _hold(1 - soc[full:], steps[full:], soe[full:], np.zeros((2, len(soc) + 1)))
    return soe


@jit
def _hold(depth: Array, steps: Array, soe: Array, first_pass: Array) -> None:
    depths, spent = first_pass[0], first_pass[1]
    last = place = 0
    soe[0] = 1.0
    for n in range(1, len(depth)):
        now, d = 1 - soe[n - 1] - steps[n], depth[n]
        if d < _FULL_DEPTH and depths[last] > _RECHARGED_DEPTH:
            last, place, now = 0, 0, d
        if d > depths[last]:
            # Going a hair deeper in each cycle must not bank that cycle's heat.
            spent[last + 1] = max(now, spent[last] + _LEAST_SLOPE * (d - depths[last]))
            last += 1
            depths[last] = d
        while place > 0 and depths[place] > d:
            place -= 1
        while place + 1 < last and depths[place + 1] < d:
            place += 1
        first = d
        if d > 0:
            along = (d - depths[place]) / (depths[place + 1] - depths[place])
            first = spent[place] + along * (spent[place + 1] - spent[place])
        soe[n] = 1 - min(max(now, first - SOE_BAND), first + SOE_BAND)
