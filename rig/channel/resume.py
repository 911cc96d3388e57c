"""The check before a resume: is this the cell that was left, and what may have been missed?"""

from datetime import datetime

from rig.channel.checkpoint import LastReading
from rig.config.cell import Cell
from rig.errors import RigError

_SLACK_V = 0.15
_RESISTANCE_OHM_AH = 0.4
"""More than a sound cell shows even when cold, scaled by its capacity."""
_KNEE_V = 0.15
_SLACK_C = 2.0
_WARMER_C = 10.0
_PROMPT_S = 0.5
_UNSTORED_S = 1.0


def check_resume(
    cell: Cell, last: LastReading, voltage_v: float, cell_c: float | None, chamber_c: float | None
) -> None:
    """Refuse to go on with a resting cell that is not as it was left."""
    if reason := _implausible(cell, last, voltage_v, cell_c, chamber_c):
        raise RigError(f"not resumed: {reason}")


def _implausible(
    cell: Cell, last: LastReading, voltage_v: float, cell_c: float | None, chamber_c: float | None
) -> str | None:
    """Why the resting cell cannot be trusted to go on, or None."""
    relaxed_v = last.voltage_v - last.current_a * _RESISTANCE_OHM_AH / cell.capacity_ah
    low_v = min(last.voltage_v, relaxed_v) - _SLACK_V
    high_v = max(last.voltage_v, relaxed_v) + _SLACK_V
    # Beyond either knee of the OCV curve a cell relaxes a long way towards its plateau.
    if last.voltage_v < cell.nominal_voltage_v - _KNEE_V:
        high_v = max(high_v, cell.nominal_voltage_v)
    if cell.chemistry == "lfp":
        low_v = min(low_v, cell.nominal_voltage_v)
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


def unseen_ah(cell: Cell, last: LastReading, off_by: datetime, largest_a: float) -> float:
    """The most charge that can have flowed between the last stored reading and `off_by`."""
    flowing_s = ((last.off_at or off_by) - last.at).total_seconds()
    if last.off_at and flowing_s < _PROMPT_S:
        return 0.0
    # A crash also loses the last moments, in which the demand may have changed.
    charge_as = abs(last.current_a) * max(flowing_s, 0.0) + largest_a * _UNSTORED_S
    return min(charge_as / 3600, cell.capacity_ah)
