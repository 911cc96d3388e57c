"""Statuses, requests, events and trips: the words that all the rooms of `rig` share."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from db.records import Event
from db.status import LIVE, RESUMABLE, EventKind, Level, Request, Status

__all__ = [
    "FORCED",
    "LIVE",
    "RESUMABLE",
    "RESUMED_FROM",
    "Cause",
    "EventKind",
    "Level",
    "Notice",
    "Request",
    "Scope",
    "Status",
    "Trip",
    "campaign_status",
]

RESUMED_FROM: dict[str, tuple[Status, ...]] = {
    Request.RESUME: (Status.INTERRUPTED,),
    Request.RESUME_AFTER_TRIP: RESUMABLE,
    Request.FORCE_RESUME: (Status.INTERRUPTED,),
    Request.FORCE_RESUME_AFTER_TRIP: RESUMABLE,
}
"""The statuses from which each request takes a stopped lane up again."""
FORCED = (Request.FORCE_RESUME, Request.FORCE_RESUME_AFTER_TRIP)

_BY_PRECEDENCE = (
    *LIVE,
    Status.TRIPPED,
    Status.INTERRUPTED,
    Status.FAILED,
    Status.CANCELLED,
    Status.COMPLETED,
)


def campaign_status(lane_statuses: Iterable[str]) -> Status:
    """A campaign's status, from those of its lanes."""
    return min(map(Status, set(lane_statuses)), key=_BY_PRECEDENCE.index)


class Notice(NamedTuple):
    """An event on its way to the terminal and the notifications. `channel` may be empty."""

    channel: str
    event: Event


class Scope(StrEnum):
    """What a trip stops."""

    CHANNEL = "channel"
    CHAMBER = "chamber"
    """Every channel in the chamber."""
    THERMAL = "thermal"
    """Every channel in the chamber, which also goes to its safe temperature."""


class Cause(StrEnum):
    """Why a trip was raised. docs/safety.md has the limits."""

    OVER_VOLTAGE = "over-voltage"
    UNDER_VOLTAGE = "under-voltage"
    OVER_CURRENT = "over-current"
    CHARGE_FOR_TEMPERATURE = "charge-for-temperature"
    OVER_CHARGE = "over-charge"
    NOT_FOLLOWING = "not-following"
    FROZEN_READING = "frozen-reading"
    VOLTAGE_DISAGREEMENT = "voltage-disagreement"
    VOLTAGE_DROP = "voltage-drop"
    OPEN_CIRCUIT = "open-circuit"
    NOT_TAPERING = "not-tapering"
    STEP_TIMEOUT = "step-timeout"
    UNKNOWN_CONDITION = "unknown-condition"
    GUARDIAN_LOST = "guardian-lost"
    LINK_LOST = "link-lost"
    BAD_READING = "bad-reading"
    INSTRUMENT = "instrument"
    NOT_SETTLED = "not-settled"
    STALE_TEMPERATURE = "stale-temperature"
    STUCK_THERMOMETER = "stuck-thermometer"
    CHAMBER_FAULT = "chamber-fault"
    CELL_TEMPERATURE = "cell-temperature"
    CHAMBER_TEMPERATURE = "chamber-temperature"
    TEMPERATURE_RISE = "temperature-rise"
    SENSOR_LIMIT = "sensor-limit"
    STALE_READING = "stale-reading"
    BMS_OPENED = "bms-opened"


class Trip(Exception):
    """A reason to switch off and stay off. Only `rig.safety` makes one."""

    def __init__(
        self, cause: Cause, message: str, value: float | None = None, scope: Scope = Scope.CHANNEL
    ) -> None:
        super().__init__(message)
        self.cause, self.value, self.scope = cause, value, scope
