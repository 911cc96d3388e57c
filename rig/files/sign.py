"""Make positive mean charge, and check that against the voltage."""

from typing import Literal

import numpy as np

from rig.errors import InputError
from rig.files.log import Floats
from rig.files.table import Table

Verdict = Literal["agrees", "opposes", "mixed", "silent"]

_VOLTAGE_NOISE_V = 0.002
_CLEAR_DRIFT_V = 0.05
_HALF_CYCLE_V = 0.2
_REST_SHARE = 0.01  # of the largest current


def charge_positive(table: Table, values: Floats) -> Floats:
    """Apply the sign that the user stated, then the one that a state column gives."""
    if table.mapping.settings.get("positive") == "discharge":
        values = 0.0 - values
    states = table.values.get("state")
    mapped = "state" in table.mapping.labels
    if states is None or (table.header.format.kind == "standard" and not mapped):
        return values
    if mapped and np.isnan(states).all():
        raise InputError(
            f"{table.path}: {table.label('state')} holds no known state, such as C, D, "
            "Charge or Discharge"
        )
    wrong = [direction for direction in (1, -1) if _runs_against(values, states, direction)]
    if not wrong:
        return values
    table.notices.append(f"the sign of the current is taken from {table.label('state')}")
    if len(wrong) == 2:
        return 0.0 - values
    # A row that only marks the end of a step or test still carries that step's current.
    last_known = np.maximum.accumulate(np.where(np.isnan(states), 0, np.arange(len(states))))
    return np.where(states[last_known] == wrong[0], 0.0 - values, values)


def sign_is_stated(table: Table) -> bool:
    states = table.values.get("state")
    return (
        table.header.format.kind != "unknown"
        or "positive" in table.mapping.settings
        or (states is not None and bool(np.any(np.abs(states) == 1)))
    )


def voltage_verdict(voltage_v: Floats, current_a: Floats) -> Verdict:
    """Whether the voltage rises with the current, as a cell's does when positive is charge."""
    known = np.isfinite(voltage_v) & np.isfinite(current_a)
    voltage_v, current_a = voltage_v[known], current_a[known]
    if not current_a.any():
        return "silent"
    jumps_a, jumps_v = np.diff(current_a), np.diff(voltage_v)
    if _is_unsigned(voltage_v, current_a):
        return "mixed"
    steps = np.abs(jumps_a) > 0.2 * np.abs(current_a).max()
    responses = (np.sign(jumps_a) * jumps_v)[steps & (np.abs(jumps_v) > _VOLTAGE_NOISE_V)]
    if len(responses):
        along, against = responses[responses > 0].sum(), -responses[responses < 0].sum()
    else:
        along, against = _drifts(np.sign(current_a[1:]) * jumps_v)
        if max(along, against) < _CLEAR_DRIFT_V:
            return "silent"
    if against > 3 * along:
        return "opposes"
    one_signed = current_a.min() >= 0 or current_a.max() <= 0
    return "mixed" if one_signed and against > along / 3 else "agrees"


def _is_unsigned(voltage_v: Floats, current_a: Floats) -> bool:
    """Whether a current of one sign both charges and discharges, however unequally."""
    share = current_a / current_a[np.argmax(np.abs(current_a))]
    if share.min() < -_REST_SHARE:
        return False
    resting = share < _REST_SHARE
    edges = np.diff(resting, prepend=True, append=True)
    first, after = np.flatnonzero(edges).reshape(-1, 2).T
    # In each stretch between rests: the jump as it starts, the jump as it ends, and the drift of
    # its second half, since the first may still relax from the load before.
    padded = np.pad(voltage_v, 1, "edge")
    references_v = np.array([padded[after + 1], voltage_v[(first + after - 1) // 2]])
    moves_v = np.vstack([voltage_v[first] - padded[first], voltage_v[after - 1] - references_v])
    rises, falls = (moves_v > _VOLTAGE_NOISE_V).sum(0), (moves_v < -_VOLTAGE_NOISE_V).sum(0)
    counts = np.sum((rises > 1) & (falls == 0)), np.sum((falls > 1) & (rises == 0))
    if min(counts) > max(counts) / 20:
        return True
    changes, jumps_v = np.diff(share), np.diff(voltage_v)
    drifts_v = _drifts(jumps_v[~resting[1:] & (np.abs(changes) < _REST_SHARE * share[1:])])
    return min(drifts_v) > max(_HALF_CYCLE_V, max(drifts_v) / 3)


def _drifts(jumps_v: Floats) -> tuple[float, float]:
    """The largest rise and the largest fall."""
    drift_v = np.cumsum(np.append(0, jumps_v))
    rise, fall = drift_v - np.minimum.accumulate(drift_v), np.maximum.accumulate(drift_v) - drift_v
    return float(rise.max()), float(fall.max())


def sign_notice(table: Table, verdict: Verdict) -> str | None:
    if verdict == "opposes":
        other = "charge" if table.mapping.settings.get("positive") == "discharge" else "discharge"
        return (
            "the voltage contradicts the sign of the current: it falls on charge and rises on "
            f"discharge. If positive means {other} in this file, pass --map positive={other}"
        )
    if verdict == "mixed":
        return (
            "the current is unsigned, it seems: its sign never changes, and the voltage "
            "contradicts it in places, so charge and discharge are not told apart. Name a column "
            "that tells them apart with --map state=COLUMN, or export the test again with signs"
        )
    if sign_is_stated(table):
        return None
    evidence = "the voltage agrees" if verdict == "agrees" else "the voltage cannot confirm it"
    return (
        f"the sign of the current is not stated; positive is read as charge, and {evidence}. "
        "State it with --map positive=charge or --map positive=discharge"
    )


def _runs_against(values: Floats, states: Floats, direction: int) -> bool:
    during = values[states == direction] * direction
    return bool(-during[during < 0].sum() > 20 * during[during > 0].sum())
