"""Where in a log the cell was full, and the SOC counted from there."""

import numpy as np

from estimators.trace import Array, Trace

CHARGING_ABOVE_C = 0.005
# Anything shorter is a pulse or regeneration, not a charge.
SHORTEST_CHARGE_S = 60.0


def full_charge(trace: Trace, capacity_ah: float) -> int:
    """The index of the fullest sample among the first and those that end a charge."""
    charging = trace.current_a > CHARGING_ABOVE_C * capacity_ah
    edges = np.flatnonzero(np.diff(charging, prepend=False, append=False))
    first, last = edges[::2], edges[1::2] - 1
    ends = last[trace.time_s[last] - trace.time_s[first] >= SHORTEST_CHARGE_S]
    candidates = np.append(0, ends)
    return int(candidates[trace.charge_ah()[candidates].argmax()])


def count_soc(trace: Trace, capacity_ah: float) -> Array:
    """The SOC at each sample of a log that starts at, or contains, a full charge."""
    charge_ah = trace.charge_ah()
    return 1 + (charge_ah - float(charge_ah[full_charge(trace, capacity_ah)])) / capacity_ah
