"""When a queued campaign is due."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError

from db.errors import DatabaseError


def first_start(
    start_at: datetime | None, cron: str | None, timezone: str | None, now: datetime
) -> datetime | None:
    """Check a schedule and give its first moment; None is at once.

    A `start_at` without a zone is in `timezone`, or else in this PC's.
    """
    zone = _zone(timezone) if timezone else None
    if start_at is not None:
        start_at = (start_at if start_at.tzinfo else start_at.replace(tzinfo=zone)).astimezone(UTC)
    if cron is None:
        return start_at
    first = next_occurrence(cron, timezone, max(now, start_at or now))
    if first is None:
        raise DatabaseError(f"the schedule {cron!r} never comes round")
    return first


def next_occurrence(cron: str, timezone: str | None, after: datetime) -> datetime | None:
    """By Debian cron's rules: a daily job runs once on the days that the clocks change."""
    try:
        moments = CronSim(cron, after.astimezone(_zone(timezone or "UTC")))
    except CronSimError as error:
        raise DatabaseError(
            f"the schedule {cron!r} is not valid ({error}): "
            "write minute, hour, day, month and weekday, such as '0 6 * * mon'"
        ) from None
    # From inside the hour that the clocks repeat, cronsim may answer with its first pass.
    return next((at for moment in moments if (at := moment.astimezone(UTC)) > after), None)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise DatabaseError(f"unknown time zone {name!r}: use a name like Europe/Berlin") from None
