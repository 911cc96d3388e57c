"""A user's own load trace as a profile."""

from collections.abc import Collection
from itertools import pairwise
from math import isfinite
from typing import Any, Literal

from profiles.driving import Vehicle
from profiles.dynamic import Rows, laps_of
from profiles.errors import ProfileError, quote, suggest, within
from profiles.grammar import LARGEST_VALUE, LONGEST_STEP_S
from profiles.recipe import Count, Parameters, Positive
from profiles.steps import CellSpec, Profile, Table

MOST_ROWS = 1_000_000
_QUANTITIES = ("current", "c_rate", "power", "speed")


class _Playback(Parameters):
    """The parameters of a trace of current, C-rate or power."""

    scale: Positive = 1.0
    laps: Count | None = None


def trace_profile(
    name: str,
    time_s: Collection[float],
    values: Collection[float],
    quantity: Literal["current", "c_rate", "power", "speed"],
    cell: CellSpec,
    /,
    **parameters: Any,
) -> Profile:
    """A trace in A, C, W (charge positive) or m/s, repeated to the lower cut-off or for `laps`.

    A value holds until the next row, and the last for as long as the one before it. Speeds go
    through the road-load model, and take a drive cycle's parameters.
    """
    with within(name):
        if quantity not in _QUANTITIES:
            hint = suggest(quantity, _QUANTITIES)
            raise ProfileError(f"unknown quantity {quote(quantity)}; {hint}")
        points = _points(time_s, values)
        settings: Parameters
        if quantity == "speed":
            if min(speed for _, speed in points) < 0.0:
                raise ProfileError("a speed cannot be negative")
            settings = Vehicle.checked(parameters)
            steps = settings.scaled(name, settings.pack_load(points), cell)
        else:
            settings = _Playback.checked(parameters)
            table = Table(quantity, _held(points, settings.scale), text=name)
            steps = laps_of(table, settings.laps, cell)
    return Profile(name, steps, f"The user's {quantity} trace", settings.model_dump())


def _points(time_s: Collection[float], values: Collection[float]) -> Rows:
    """(time_s, value) on a strictly rising clock; the last row of a repeated time counts."""
    if len(time_s) != len(values):
        raise ProfileError(f"it has {len(time_s)} times but {len(values)} values")
    if len(time_s) > MOST_ROWS:
        raise ProfileError(f"it has {len(time_s):,} rows; the limit is {MOST_ROWS:,}")
    points: list[tuple[float, float]] = []
    for row, (at_s, value) in enumerate(
        zip(map(float, time_s), map(float, values), strict=True), 1
    ):
        if not (isfinite(at_s) and abs(value) <= LARGEST_VALUE):
            raise ProfileError(f"row {row} ({at_s:g} s, {value:g}) is missing or out of range")
        if points and at_s < points[-1][0]:
            raise ProfileError(f"time goes back at row {row}, to {at_s:g} s")
        if points and at_s == points[-1][0]:
            points.pop()
        points.append((at_s, value))
    if len(points) < 2:
        raise ProfileError("it needs at least two rows at different times")
    if points[-1][0] - points[0][0] > LONGEST_STEP_S:
        raise ProfileError("it lasts more than a year; check that its time is in seconds")
    return points


def _held(points: Rows, scale: float) -> tuple[tuple[float, float], ...]:
    rows = [(end_s - start_s, value * scale) for (start_s, value), (end_s, _) in pairwise(points)]
    return (*rows, (rows[-1][0], points[-1][1] * scale))
