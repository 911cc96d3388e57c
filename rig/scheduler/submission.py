"""The queue as seen from another terminal: submitting, listing and requests."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

from db import Database
from db.queue import Queue
from db.records import Record
from db.requests import may_be_left_on
from rig.bench import host
from rig.errors import InputError, RigError
from rig.scheduler.crash_recovery import mark_dead_campaigns
from rig.status import Request

if TYPE_CHECKING:
    from rig.plan.plan import Plan


class Timing(NamedTuple):
    """When a submitted campaign may start, and how it ranks against others."""

    at: str | None = None
    cron: str | None = None
    timezone: str | None = None
    after: int | None = None
    priority: int = 0


def submit_plan(plan: "Plan", db: str | Path, timing: Timing, sim: bool = False) -> int:
    from rig.plan.cautions import check_unattended

    campaign = plan.campaign
    if not sim:
        check_unattended(campaign)
    if timing.cron and not timing.timezone:
        raise InputError("--cron needs --timezone, such as Europe/Berlin or UTC")
    start_at = _moment(timing.at, timing.timezone) if timing.at else None
    with Database(db) as database:
        return Queue(database).submit(
            campaign.file.name,
            campaign.bench.name,
            campaign.serials,
            campaign.stored(),
            plan.duration_s,
            priority=timing.priority,
            start_at=start_at,
            cron=timing.cron,
            timezone=timing.timezone,
            after_id=timing.after,
            virtual=sim,
        )


def forecast(db: str | Path) -> list[Record]:
    with Database(db, create=False) as database:
        mark_dead_campaigns(database)
        return Queue(database).forecast()


def choose(db: str | Path, campaign_id: int | None, take_over: bool = False) -> int:
    """The campaign that a command means, with its status brought up to date."""
    if take_over and campaign_id is None:
        raise InputError("--take-over needs the campaign's id")
    with Database(db, create=False) as database:
        mark_dead_campaigns(database, campaign_id if take_over else None)
        if campaign_id is not None:
            return campaign_id
        jobs = Queue(database).forecast()
    if len(jobs) != 1:
        listed = ", ".join(f"{job['id']} ({job['name']}, {job['status']})" for job in jobs)
        raise InputError(f"say which campaign: {listed}" if jobs else "every campaign has ended")
    return int(jobs[0]["id"])


def request(
    db: str | Path,
    campaign_id: int | None,
    action: Request,
    channel: str | None = None,
    take_over: bool = False,
) -> str:
    chosen = choose(db, campaign_id, take_over)
    with Database(db, create=False) as database:
        record, rows = database.campaign(chosen), database.lanes(chosen)
        said = Queue(database).request(chosen, action, channel)
    left_on = [
        row["channel"]
        for row in rows
        if may_be_left_on(row, record["virtual"]) and channel in (None, row["channel"])
    ]
    if not left_on or action != Request.CANCEL:
        return said
    if not host.is_here(record["owner"]) or take_over:
        raise RigError(f"{said}. Run `rig stop` on that bench's PC, or switch it off by hand")
    from rig.bench.stopping import confirm_off
    from rig.plan.loading import stored_bench
    from rig.scheduler.left_running import is_followed, stop_cancelled

    try:
        if is_followed(record):
            lanes = [row for row in rows if row["channel"] in left_on]
            return f"campaign {chosen} is cancelled{stop_cancelled(stored_bench(record), lanes)}"
        confirm_off(stored_bench(record), left_on)
    except RigError as error:
        raise RigError(f"campaign {chosen} is cancelled, but its {error}") from None
    return f"campaign {chosen} is cancelled; the output of {', '.join(left_on)} is now off"


def _moment(text: str, timezone: str | None) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--at {text!r} is not a time such as 2027-01-31T18:00") from None
    try:
        if moment.tzinfo is None and timezone:
            moment = moment.replace(tzinfo=ZoneInfo(timezone))
        return moment if moment.tzinfo else moment.astimezone()
    except (KeyError, OSError, ValueError, OverflowError):
        raise InputError(
            f"no time zone {timezone!r} for {text!r}; try one like Europe/Berlin"
        ) from None
