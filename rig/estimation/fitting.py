"""From logs to a cell model and the HPPC table."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators import CellModel, fit_model
from estimators.anchor import count_soc
from estimators.hppc import RESTING_BELOW, Pulse, find_pulses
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
    aged: Sequence[tuple[Source, float | None]] = (),
    window_v: Window = (None, None),
    db: str | Path = "rig.db",
    mapping: Columns = None,
    notify: Notify = ignore,
) -> Fit:
    """Fit one model to all the logs, and measure the pulses of those that are HPPC tests.

    `aged` holds logs of the cell when older, each with its capacity then if that is known.
    """
    check_capacity(capacity_ah)
    recordings = [load_recording(log, db, mapping, notify) for log in logs]
    older = [(load_recording(log, db, mapping, notify).trace, aged_ah) for log, aged_ah in aged]
    model = fit_model([recording.trace for recording in recordings], capacity_ah, older)
    window = _window(recordings, *window_v)
    pulses = [
        (recording.trace.name, pulse)
        for recording in recordings
        for pulse in hppc_pulses(recording, count_soc(recording.trace, capacity_ah), window)
    ]
    return Fit(model, pulses, window, any(recording.simulated for recording in recordings))


def hppc_pulses(recording: Recording, soc: Array, window_v: tuple[float, float]) -> list[Pulse]:
    """A pulse test's pulses. A drive cycle has bursts from rest too, and gives none."""
    trace = recording.trace
    pulses = find_pulses(trace, soc, *window_v, recording.spoilt)
    size_a = np.abs(np.nan_to_num(trace.current_a))
    flow = np.sign(trace.current_a) * (size_a > RESTING_BELOW * size_a.max())
    bursts = np.count_nonzero(np.diff(flow, prepend=0)[np.abs(flow) == 1])
    return pulses if 3 * sum(pulse.valid for pulse in pulses) >= bursts else []


def _window(
    recordings: list[Recording], low_v: float | None, high_v: float | None
) -> tuple[float, float]:
    voltage_v = np.concatenate([recording.trace.voltage_v for recording in recordings])
    limits = recordings[0].setup.get("cell", {}).get("limits", {})
    if low_v is None:
        low_v = limits.get("min_voltage_v", round(float(np.nanmin(voltage_v)), 2))
    if high_v is None:
        high_v = limits.get("max_voltage_v", round(float(np.nanmax(voltage_v)), 2))
    if not 0 <= low_v <= high_v < math.inf:
        raise InputError(
            f"the voltage limits are {low_v:g} and {high_v:g} V; "
            "give a --min-voltage above zero and below --max-voltage"
        )
    return low_v, high_v
