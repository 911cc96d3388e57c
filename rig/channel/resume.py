"""The check before a resume: is this the cell that was left, and what may have been missed?"""

import math

from rig.channel.checkpoint import LastReading
from rig.clock import Moment
from rig.config.cell import Cell
from rig.errors import RigError

_SLACK_V = 0.15
_RESISTANCE_OHM_AH = 0.4
"""More than a sound cell shows at room temperature, scaled by its capacity."""
_ACTIVATION_K = 4000.0
_KNEE_V = 0.15
_SLACK_C = 2.0
_WARMER_C = 10.0
_PROMPT_S = 0.5
_UNSTORED_S = 1.0


def check_resume(
    cell: Cell, last: LastReading, voltage_v: float, cell_c: float | None, chamber_c: float | None
) -> str | None:
    """Why the resting cell cannot be trusted to go on, or None."""
    low_v, high_v = _expected_v(cell, last)
    if not low_v <= voltage_v <= high_v:
        return (
            f"the cell is at {voltage_v:.3f} V; it was left at {last.voltage_v:.3f} V and "
            f"{last.current_a:.3f} A, so {low_v:.2f} to {high_v:.2f} V was expected"
        )
    if cell_c is None:
        return None
    low_c, high_c = cell.limits.min_temperature_c, cell.limits.max_temperature_c
    if not low_c - _SLACK_C <= cell_c <= high_c + _SLACK_C:
        return f"the cell is at {cell_c:.1f} °C, outside its {low_c:g} to {high_c:g} °C"
    known_c = [value for value in (last.cell_temperature_c, chamber_c) if value is not None]
    if known_c and cell_c > max(known_c) + _WARMER_C:
        return f"the cell is at {cell_c:.1f} °C, where about {max(known_c):.1f} °C was expected"
    return None


def not_resumed(reason: str) -> RigError:
    advice = "If it is the right cell, and sound, resume with --force"
    return RigError(f"not resumed: {reason}. {advice}")


def _expected_v(cell: Cell, last: LastReading) -> tuple[float, float]:
    """The cell relaxes from whatever it has carried lately, and further when it is cold."""
    known_c = last.air_c if last.cell_temperature_c is None else last.cell_temperature_c
    coldness = 0.0 if known_c is None else max(1 / (known_c + 273.15) - 1 / 298.15, 0.0)
    count = cell.cells_in_series
    slack_v = _SLACK_V * count
    ohm = count * _RESISTANCE_OHM_AH / cell.capacity_ah * math.exp(_ACTIVATION_K * coldness)
    charge_a, discharge_a = max(last.charge_a, last.current_a), max(last.drain_a, -last.current_a)
    low_v = last.voltage_v - charge_a * ohm - slack_v
    high_v = last.voltage_v + discharge_a * ohm + slack_v
    # Beyond either knee of the OCV curve a cell relaxes a long way.
    knee_v = cell.nominal_voltage_v - _KNEE_V * count
    if last.voltage_v < knee_v:
        high_v = max(high_v, cell.nominal_voltage_v)
    if low_v < knee_v - slack_v and charge_a > 0.01 * cell.capacity_ah:
        low_v = cell.trips.min_voltage_v
    if cell.may_be_flat:
        low_v = min(low_v, cell.nominal_voltage_v)
    return low_v, high_v


def unseen_ah(last: LastReading, largest_a: float, *off_by: Moment | None) -> float:
    """The most charge that can have flowed since the last stored reading; infinite if unknown.

    `off_by` are moments at which the output was off, the earliest first.
    """
    known_a = max(abs(last.current_a), last.demand_a)
    if last.off_at:
        flowing_s = (last.off_at - last.at).total_seconds()
        prompt = flowing_s < _PROMPT_S
        return 0.0 if prompt else (known_a * flowing_s + largest_a * _UNSTORED_S) / 3600
    # A crash also loses the last moments, in which the demand may have changed.
    flowing_a = known_a if last.steady else largest_a
    gaps_s = (moment.since(last.moment) for moment in off_by if moment)
    gap_s = next((each for each in gaps_s if each is not None), math.inf)
    return ((flowing_a and flowing_a * gap_s) + largest_a * _UNSTORED_S) / 3600
