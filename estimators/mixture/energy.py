"""SOE: what has left the terminals since the cell was full. Heat never got there.

Energies are per ampere-hour of capacity, and so in volts. Heat is lost in both directions, so a
cell that is cycled short of full would gain SOE with every cycle. The heat is therefore held near
what it was when the cell first passed that depth.
"""

from estimators.anchor import SOE_BAND
from estimators.lookup import soe_of_soc
from estimators.parts import Record, part
from estimators.trace import Array

_LARGEST_LOSS, _FULL = 0.25, 0.005


@part
def assume_usual_heat(e: Record, soc: float) -> None:
    """For a discharge that was not seen: that of a capacity test."""
    e.deepest = max(1 - soc, 0.0)
    e.heat_v = e.deepest_heat_v = (e.stored_v - e.energy_v) * e.deepest


@part
def state_of_energy(e: Record, table: Array, soc: float) -> float:
    depth = 1 - soc
    if depth < _FULL:
        assume_usual_heat(e, soc)
    elif depth > e.deepest:
        most_v = _LARGEST_LOSS * e.stored_v * (depth - e.deepest)
        e.deepest_heat_v += min(max(e.heat_v - e.deepest_heat_v, 0.0), most_v)
        e.deepest = depth
    first_v, band_v = e.deepest_heat_v * depth / max(e.deepest, _FULL), SOE_BAND * e.energy_v
    e.heat_v = min(max(e.heat_v, first_v - band_v, 0.0), first_v + band_v)
    spent_v = e.stored_v * (1 - soe_of_soc(table, soc))
    return float(1 - (spent_v - e.heat_v) / e.energy_v)
