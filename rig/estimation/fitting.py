"""From logs to a cell model and the HPPC table."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators import CellModel, Trace, fit_model
from estimators.anchor import count_soc
from estimators.hppc import Pulse, find_pulses
from estimators.trace import Array
from rig.errors import InputError
from rig.estimation.arguments import check_capacity
from rig.estimation.recording import Columns, Notify, Recording, Source, ignore, load_recording

Window = tuple[float | None, float | None]


class Fit(NamedTuple):
    model: CellModel
    pulses: list[tuple[str, Pulse]]
    window_v: tuple[float, float]
    """The voltage limits that pulse power is reckoned to."""
    simulated: bool


def fit(
    logs: Sequence[Source],
    capacity_ah: float,
    *,
    window_v: Window = (None, None),
    db: str | Path = "rig.db",
    mapping: Columns = None,
    notify: Notify = ignore,
) -> Fit:
    """Fit one model to all the logs, and measure the pulses of those that are HPPC tests."""
    check_capacity(capacity_ah)
    recordings = [load_recording(log, db, mapping, notify) for log in logs]
    window = _window(recordings, *window_v)
    model = fit_model([recording.trace for recording in recordings], capacity_ah)
    pulses = [
        (recording.trace.name, pulse)
        for recording in recordings
        for pulse in hppc_pulses(recording.trace, count_soc(recording.trace, capacity_ah), window)
    ]
    return Fit(model, pulses, window, any(recording.simulated for recording in recordings))


def hppc_pulses(trace: Trace, soc: Array, window_v: tuple[float, float]) -> list[Pulse]:
    """A pulse test's pulses. A drive cycle has bursts from rest too, and gives none."""
    pulses = find_pulses(trace, soc, *window_v)
    valid = [pulse for pulse in pulses if pulse.valid]
    duty = sum(pulse.duration_s for pulse in pulses) / max(float(np.ptp(trace.time_s)), 1.0)
    return pulses if 2 * len(valid) > len(pulses) and duty < 0.05 else []


def _window(
    recordings: list[Recording], low_v: float | None, high_v: float | None
) -> tuple[float, float]:
    voltage_v = np.concatenate([recording.trace.voltage_v for recording in recordings])
    if np.isnan(voltage_v).all():
        raise InputError("the logs hold no voltage")
    if low_v is None and high_v is None:
        return round(float(np.nanmin(voltage_v)), 2), round(float(np.nanmax(voltage_v)), 2)
    low_v = float(np.nanmin(voltage_v)) if low_v is None else low_v
    high_v = float(np.nanmax(voltage_v)) if high_v is None else high_v
    if not 0 < low_v < high_v < np.inf:
        raise InputError(
            f"the voltage limits are {low_v:g} and {high_v:g} V; "
            "give a --min-voltage above zero and below --max-voltage"
        )
    return low_v, high_v
