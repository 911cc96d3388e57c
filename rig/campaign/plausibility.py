"""Whether the cell found on resuming is the one that was left, and what may have been missed."""

from datetime import datetime

from rig.campaign.plan import Test
from rig.campaign.progress import Seen
from rig.campaign.subject import Subject
from rig.config.cell import Cell
from rig.control import local
from rig.errors import RigError

_SLACK_V = 0.15
_RESISTANCE_OHM_AH = 0.4
"""More than a sound cell shows even when cold, scaled by its capacity."""
_KNEE_V = 0.15
_SLACK_C = 2.0
_WARMER_C = 10.0
_PROMPT_S = 0.5
_UNSTORED_S = 1.0


def admit(subject: Subject, test: Test, seen: Seen, voltage_v: float) -> None:
    """Refuse a resting cell that is not as it was left, and flag the truth if charge was missed."""
    cell, climate, progress = subject.campaign.cell, subject.kit.climate, subject.progress
    if reason := _implausible(cell, seen, voltage_v, climate.cell_c, climate.chamber_c):
        raise RigError(f"not resumed: {reason}")
    if progress.simulation is not None and not seen.off_at:
        return  # the simulated cell was put back to the checkpoint, so nothing was missed
    guarded_at = local.switched_off_at(subject.campaign.bench.name, subject.kit.name)
    off_by = guarded_at if guarded_at and guarded_at > seen.at else subject.station.clock.utc()
    if unseen_ah := _unseen_ah(cell, seen, off_by, max(cell.charge.current_a, *test.peaks_a)):
        progress.truth.unseen_ah += unseen_ah
        subject.recorder.batch.run["unseen_ah"] = progress.truth.unseen_ah
        message = f"up to {unseen_ah:.4f} Ah may have flowed unseen; the truth may be off by that"
        subject.recorder.warn("unseen-charge", message, unseen_ah)


def _implausible(
    cell: Cell, seen: Seen, voltage_v: float, cell_c: float | None, chamber_c: float | None
) -> str | None:
    """Why the resting cell cannot be trusted to go on, or None."""
    relaxed_v = seen.voltage_v - seen.current_a * _RESISTANCE_OHM_AH / cell.capacity_ah
    low_v = min(seen.voltage_v, relaxed_v) - _SLACK_V
    high_v = max(seen.voltage_v, relaxed_v) + _SLACK_V
    # Beyond either knee of the OCV curve a cell relaxes a long way towards its plateau.
    if seen.voltage_v < cell.nominal_voltage_v - _KNEE_V:
        high_v = max(high_v, cell.nominal_voltage_v)
    if cell.chemistry == "lfp":
        low_v = min(low_v, cell.nominal_voltage_v)
    if not low_v <= voltage_v <= high_v:
        return (
            f"the cell is at {voltage_v:.3f} V; it was left at {seen.voltage_v:.3f} V and "
            f"{seen.current_a:.3f} A, so {low_v:.2f} to {high_v:.2f} V was expected"
        )
    if cell_c is None:
        return None
    low_c, high_c = cell.limits.min_temperature_c, cell.limits.max_temperature_c
    if not low_c - _SLACK_C <= cell_c <= high_c + _SLACK_C:
        return f"the cell is at {cell_c:.1f} °C, outside its {low_c:g} to {high_c:g} °C"
    known_c = [value for value in (seen.cell_temperature_c, chamber_c) if value is not None]
    if known_c and cell_c > max(known_c) + _WARMER_C:
        return f"the cell is at {cell_c:.1f} °C, where about {max(known_c):.1f} °C was expected"
    return None


def _unseen_ah(cell: Cell, seen: Seen, off_by: datetime, largest_a: float) -> float:
    """The most charge that can have flowed between the last stored reading and `off_by`."""
    flowing_s = ((seen.off_at or off_by) - seen.at).total_seconds()
    if seen.off_at and flowing_s < _PROMPT_S:
        return 0.0
    # A crash also loses the last moments, in which the demand may have changed.
    charge_as = abs(seen.current_a) * max(flowing_s, 0.0) + largest_a * _UNSTORED_S
    return min(charge_as / 3600, cell.capacity_ah)
