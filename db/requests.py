"""What pause, resume and cancel do to a campaign, by how far it has come."""

from datetime import UTC, datetime

import sqlalchemy as sa

from db import rows
from db.backlog import holds_channel
from db.errors import DatabaseError
from db.ordering import natural_order
from db.records import Record
from db.schema import campaigns, events, lanes, runs
from db.status import LIVE, RESUMABLE, EventKind, Level, Request, Status


def apply_request(connection: sa.Connection, job: Record, action: str, channel: str | None) -> str:
    """Carry out or pass on a request, and say what happened."""
    name = f"campaign {job['id']}"
    if action not in (Request.PAUSE, Request.RESUME, Request.CANCEL):
        raise DatabaseError(f"unknown request {action!r}: use pause, resume or cancel")
    named_channels(job, channel)
    if job["started_at"] is None and job["status"] in (Status.QUEUED, Status.PAUSED):
        if channel is not None and len(job["channels"]) > 1:
            raise DatabaseError(f"{name} has not started: {action} all of it, without a channel")
        return f"{name} {_before_start(connection, job, action)}"

    query = sa.select(lanes.c.channel, lanes.c.status).where(lanes.c.campaign_id == job["id"])
    found = _in_order(rows.fetch_records(connection, query))
    holding = [lane for lane in found if holds_channel(lane | {"campaign_status": job["status"]})]
    chosen = [lane for lane in holding if channel in (None, lane["channel"])]
    if not chosen and (channel or job["status"] not in RESUMABLE):
        ended = f"{channel} of {name}" if channel else f"{name} is {job['status']}: it"
        raise DatabaseError(f"{ended} has ended, so there is nothing to {action}")
    live = [c["channel"] for c in chosen if c["status"] in LIVE and job["status"] in LIVE]
    stopped = [lane["channel"] for lane in chosen if lane["channel"] not in live]
    return "; ".join(_after_start(connection, job, action, live, stopped, len(holding)))


def named_channels(job: Record, channel: str | None) -> list[str]:
    """The one channel, if it is the campaign's; or all of them."""
    if channel is not None and channel not in job["channels"]:
        known = ", ".join(job["channels"])
        raise DatabaseError(f"campaign {job['id']} has no channel {channel!r}, only {known}")
    return [channel] if channel else list(job["channels"])


def ask_lanes(
    connection: sa.Connection, job: Record, channel: str | None, status: Status, request: Request
) -> list[str]:
    """Pass a request to the lanes that have that status and no other request waiting."""
    query = sa.select(*lanes.c["channel", "status", "request"])
    query = query.where(*_among(lanes, job, named_channels(job, channel)))
    found = [
        row for row in _in_order(rows.fetch_records(connection, query)) if row["status"] == status
    ]
    if not found or not job["started_at"]:
        where = f" on {channel}" if channel else ""
        raise DatabaseError(f"campaign {job['id']} is not {status}{where}")
    if any(row["request"] for row in found):
        raise DatabaseError(f"campaign {job['id']} has not taken its last request yet; try again")
    _pass_on(connection, job, request, [row["channel"] for row in found])
    return [row["channel"] for row in found]


def add_event(
    connection: sa.Connection, job: Record, channel: str, kind: EventKind, message: str
) -> None:
    live = connection.scalar(sa.select(lanes.c.live).where(*_among(lanes, job, [channel]))) or {}
    latest = sa.select(runs.c.id).where(*_among(runs, job, [channel]))
    run_id = connection.scalar(latest.where(runs.c.number == live.get("run_number")))
    event = {"at": datetime.now(UTC), "level": Level.INFO, "kind": kind, "message": message}
    place = {"campaign_id": job["id"], "channel": channel, "run_id": run_id}
    rows.add(connection, events, event | place | {"time_s": live.get("time_s")})


def may_be_left_on(lane: Record, virtual: bool) -> bool:
    """Whether a lane on real instruments has stopped, with no word that its output is off."""
    return (
        not virtual and lane["status"] in RESUMABLE and (lane["live"] or {}).get("output_on", False)
    )


def _before_start(connection: sa.Connection, job: Record, action: str) -> str:
    if action == Request.CANCEL:
        _set_status(connection, job, Status.CANCELLED, ended_at=datetime.now(UTC))
        return "is cancelled" + (", which ends its schedule" if job["cron"] else "")
    if action == Request.PAUSE:
        _set_status(connection, job, Status.PAUSED)
        return "is held in the queue"
    if job["after_status"] in (Status.FAILED, Status.CANCELLED):
        _set_status(connection, job, Status.QUEUED, after_id=None)
        return f"no longer waits for campaign {job['after_id']}"
    _set_status(connection, job, Status.QUEUED)
    return "is back in the queue" if job["status"] == Status.PAUSED else "is already in the queue"


def _after_start(
    connection: sa.Connection,
    job: Record,
    action: str,
    live: list[str],
    stopped: list[str],
    holding: int,
) -> list[str]:
    name, said = f"campaign {job['id']}", []
    if live:
        _pass_on(connection, job, action, live)
        said.append(f"asked {name} to {action} on {', '.join(live)}")
    if action == Request.CANCEL and (stopped or not live):
        _cancel_stopped(connection, job, stopped, last=len(stopped) == holding)
        said.append(f"{name} is cancelled on {', '.join(stopped or job['channels'])}")
        query = sa.select(*lanes.c["channel", "live"]).where(*_among(lanes, job, stopped))
        found = (
            {"status": Status.INTERRUPTED} | row for row in rows.fetch_records(connection, query)
        )
        if left_on := [lane["channel"] for lane in found if may_be_left_on(lane, job["virtual"])]:
            said.append(f"the output of {', '.join(left_on)} MAY STILL BE ON")
    elif not live:
        raise DatabaseError(
            f"{name} has stopped after a trip or an interruption: "
            f"run `rig resume {job['id']}` on its bench's PC, or cancel it"
        )
    elif stopped:
        said.append(f"it stays stopped on {', '.join(stopped)}")
    return said


def _pass_on(connection: sa.Connection, job: Record, action: str, channels: list[str]) -> None:
    """A cancel that its controller has not seen yet is never overwritten."""
    request = sa.case((lanes.c.request == Request.CANCEL, lanes.c.request), else_=str(action))
    connection.execute(lanes.update().where(*_among(lanes, job, channels)).values(request=request))


def _cancel_stopped(
    connection: sa.Connection, job: Record, channels: list[str], last: bool
) -> None:
    now = datetime.now(UTC)
    ended = {"status": Status.CANCELLED, "ended_at": now}
    unfinished = runs.c.status.in_((*LIVE, Status.INTERRUPTED))  # A tripped run stays tripped.
    connection.execute(runs.update().where(*_among(runs, job, channels), unfinished), ended)
    # The request reaches a controller that is resuming at this very moment.
    closed = {"status": Status.CANCELLED, "request": Request.CANCEL, "updated_at": now}
    connection.execute(lanes.update().where(*_among(lanes, job, channels)), closed)
    note = {"at": now, "level": Level.INFO, "kind": EventKind.CANCELLED}
    note |= {"message": "cancelled while stopped"}
    for channel in channels:
        rows.add(connection, events, note | {"campaign_id": job["id"], "channel": channel})
    if last:
        connection.execute(campaigns.update().where(campaigns.c.id == job["id"]), ended)


def _in_order(found: list[Record]) -> list[Record]:
    return sorted(found, key=lambda lane: natural_order(lane["channel"]))


def _set_status(connection: sa.Connection, job: Record, status: Status, **columns: object) -> None:
    changes = {"status": status} | columns
    connection.execute(campaigns.update().where(campaigns.c.id == job["id"]), changes)
    connection.execute(lanes.update().where(lanes.c.campaign_id == job["id"]), {"status": status})


def _among(table: sa.Table, job: Record, channels: list[str]) -> list[sa.ColumnElement[bool]]:
    return [table.c.campaign_id == job["id"], table.c.channel.in_(channels)]
