"""Campaigns waiting for a bench, shared by every host that uses the database."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from db import rows, timing
from db.backlog import Backlog, holds_channel
from db.database import Database
from db.errors import DatabaseError, NotFoundError, UnavailableError
from db.ordering import natural_order
from db.records import Record
from db.requests import add_event, apply_request, ask_lanes, named_channels
from db.schema import campaigns, events, lanes
from db.series import LARGEST_ID, has_id
from db.status import LIVE, RESUMABLE, EventKind, Request, Status

_before = campaigns.alias("before")
_UNFINISHED = campaigns.c.status.in_(LIVE + RESUMABLE) & campaigns.c.started_at.is_not(None)
_STEP_BREAK = "; "
_REPEATED = "name bench config priority cron timezone duration_s virtual"


class Queue:
    """A claim is committed, tied to its bench and never expires, so no job runs twice."""

    def __init__(self, database: Database) -> None:
        self._engine = database.engine
        self._unconfirmed: dict[tuple[str, str], int] = {}

    def submit(
        self,
        name: str,
        bench: str,
        serials: Mapping[str, str],
        config: Any,
        duration_s: float | None,
        priority: int = 0,
        start_at: datetime | None = None,
        cron: str | None = None,
        timezone: str | None = None,
        after_id: int | None = None,
        virtual: bool = False,
        owner: str | None = None,
        now: datetime | None = None,
    ) -> int:
        """Add a campaign and give its id. With an `owner` it is born running.

        `serials` maps each channel to its cell. `cron` is read in `timezone`, by default UTC.
        """
        now = now or datetime.now(UTC)
        if not serials:
            raise DatabaseError("a campaign needs at least one channel")
        if abs(priority) > LARGEST_ID:
            raise DatabaseError(f"priority {priority} is beyond ±{LARGEST_ID}")
        job = {"name": name, "bench": bench, "config": config, "duration_s": duration_s}
        job |= {"priority": priority, "cron": cron, "timezone": timezone, "virtual": virtual}
        job |= {"start_at": timing.first_start(start_at, cron, timezone, now), "after_id": after_id}
        with self._engine.deciding() as connection:
            if after_id is not None:
                _check_followable(_job(connection, after_id))
            campaign_id = _enqueue(connection, job, serials, now)
            if owner is not None:
                _start(connection, campaign_id, owner, now)
        return campaign_id

    def claim(
        self,
        bench: str,
        owner: str,
        free_channels: Collection[str],
        now: datetime,
        virtual: bool = False,
        barred: Callable[[], Collection[str]] = tuple,
    ) -> Record | None:
        """Start the due job of highest priority, then greatest age, whose channels are free.

        `barred` gives channels that are not free after all; it is asked only when a job is due.
        If the answer to a claim was lost on the way, the next call gives that job.
        """
        here = list(rows.matches(campaigns, {"bench": bench, "virtual": virtual}))
        doubtful = self._unconfirmed.get((bench, owner))
        if doubtful is None and not self._can_start(here, free_channels, now):
            return None
        if taken := barred():
            free_channels = set(free_channels).difference(taken)
            if doubtful is None and not self._can_start(here, free_channels, now):
                return None
        with self._engine.deciding() as connection:
            job = _job(connection, doubtful) if doubtful else None
            if job is None or job["owner"] != owner:
                job = _backlog(connection, here).next_job(free_channels, now)
                if job is not None:
                    self._unconfirmed[bench, owner] = job["id"]
                    _start(connection, job["id"], owner, now)
                    job = _job(connection, job["id"])
                    _repeat(connection, job, now)
        self._unconfirmed.pop((bench, owner), None)
        return job

    def withdraw(self, campaign_id: int, why: str) -> bool:
        """Cancel a campaign, unless it has started."""
        with self._engine.deciding() as connection:
            job = _job(connection, campaign_id)
            if job["started_at"] is None and job["status"] != Status.CANCELLED:
                apply_request(connection, job, Request.CANCEL, None)
                for channel in job["channels"]:
                    add_event(connection, job, channel, EventKind.CANCELLED, why)
        return job["started_at"] is None

    def unfinished(self, bench: str | None = None) -> list[Record]:
        """Campaigns that have started and can go on, with their `owner` but not their `config`."""
        query = _jobs(brief=True).where(_UNFINISHED)
        if bench is not None:
            query = query.where(campaigns.c.bench == bench)
        with self._engine.reading() as connection:
            return rows.fetch_records(connection, query)

    def adopt(self, campaign_id: int, previous_owner: str | None, owner: str) -> bool:
        """Take over an unfinished campaign, unless someone else already has.

        A skip or steps by hand that its last controller never took are dropped.
        """
        change = campaigns.update().where(has_id(campaigns.c.id, campaign_id), _UNFINISHED)
        change = change.where((campaigns.c.owner == previous_owner) | (campaigns.c.owner == owner))
        with self._engine.deciding() as connection:
            if adopted := connection.execute(change, {"owner": owner}).rowcount == 1:
                untaken = lanes.c.request.in_((Request.SKIP, Request.BY_HAND))
                drop = lanes.update().where(lanes.c.campaign_id == campaign_id, untaken)
                connection.execute(drop.values(request=None))
        return adopted

    def request(self, campaign_id: int, action: str, channel: str | None = None) -> str:
        """Pause, resume or cancel a campaign or one of its channels; say what happened."""
        with self._engine.deciding() as connection:
            return apply_request(connection, _job(connection, campaign_id), action, channel)

    def skip(self, campaign_id: int, channel: str | None = None) -> str:
        """Ask a campaign's running channels, or one of them, to end their present step."""
        with self._engine.deciding() as connection:
            job = _job(connection, campaign_id)
            asked = ask_lanes(connection, job, channel, Status.RUNNING, Request.SKIP)
        asked.sort(key=natural_order)
        return f"asked campaign {campaign_id} to skip a step on {', '.join(asked)}"

    def ask_for_steps(self, campaign_id: int, channel: str, steps: Sequence[str]) -> None:
        """Ask a paused channel to run these steps by hand."""
        with self._engine.deciding() as connection:
            job = _job(connection, campaign_id)
            ask_lanes(connection, job, channel, Status.PAUSED, Request.BY_HAND)
            add_event(connection, job, channel, EventKind.BY_HAND, _STEP_BREAK.join(steps))

    def steps_by_hand(self, campaign_id: int, channel: str) -> list[str]:
        """The steps that were last asked for."""
        key = {"campaign_id": campaign_id, "channel": channel, "kind": EventKind.BY_HAND}
        query = sa.select(events.c.message).where(*rows.matches(events, key))
        with self._engine.reading() as connection:
            return str(connection.scalar(query.order_by(events.c.id.desc()))).split(_STEP_BREAK)

    def note(self, campaign_id: int, channel: str | None, kind: EventKind, text: str) -> None:
        """Store an operator's event, with each channel's latest run and at its present time."""
        with self._engine.deciding() as connection:
            job = _job(connection, campaign_id)
            for name in named_channels(job, channel):
                add_event(connection, job, name, kind, text)

    def take_requests(self, campaign_ids: Collection[int]) -> list[tuple[int, str, Request]]:
        """Give and clear (campaign, channel, request). One that cannot be cleared comes again."""
        names = ("campaign_id", "channel", "request")
        query = sa.select(*lanes.c[names]).order_by(*lanes.primary_key)
        query = query.where(lanes.c.campaign_id.in_(campaign_ids), lanes.c.request.is_not(None))
        with self._engine.reading() as connection:
            found = rows.fetch_records(connection, query)
        if found:
            with suppress(UnavailableError), self._engine.writing() as connection:
                for lane in found:
                    clear = lanes.update().where(*rows.matches(lanes, lane))
                    connection.execute(clear.values(request=None))
        return [(lane["campaign_id"], lane["channel"], Request(lane["request"])) for lane in found]

    def forecast(
        self, now: datetime | None = None, absent: Mapping[int, str] | None = None
    ) -> list[Record]:
        """Campaigns that have not ended, the soonest first, without their `config`.

        Each has `expected_start` and `expected_end` (None where that is up to a person) and,
        until it starts, `waiting`: the reason, in words. `absent` has a word, in place of
        "running", for each campaign whose controller is not heard from.
        """
        with self._engine.reading() as connection:
            backlog = _backlog(connection, [])
        for lane in backlog.lanes:
            if absent and lane["status"] in LIVE:
                lane["absent"] = absent.get(lane["campaign_id"])
        return backlog.forecast(now or datetime.now(UTC))

    def _can_start(
        self, here: list[sa.ColumnElement[bool]], free_channels: Collection[str], now: datetime
    ) -> bool:
        """An idle bench takes no lock, and reads no lane."""
        due = campaigns.c.start_at.is_(None) | (campaigns.c.start_at <= now)
        query = sa.select(campaigns.c.id).where(*here, campaigns.c.status == Status.QUEUED, due)
        with self._engine.reading() as connection:
            if not free_channels or connection.scalar(query.limit(1)) is None:
                return False
            return _backlog(connection, here).next_job(free_channels, now) is not None


def _jobs(brief: bool = False) -> sa.Select[Any]:
    columns = [column for column in campaigns.c if not (brief and column is campaigns.c.config)]
    query = sa.select(*columns, _before.c.status.label("after_status")).order_by(campaigns.c.id)
    return query.outerjoin_from(campaigns, _before, campaigns.c.after_id == _before.c.id)


def _job(connection: sa.Connection, campaign_id: int) -> Record:
    if found := rows.fetch_records(connection, _jobs().where(has_id(campaigns.c.id, campaign_id))):
        return found[0]
    raise NotFoundError(f"there is no campaign {campaign_id}; `rig queue` lists those not ended")


def _backlog(connection: sa.Connection, where: list[sa.ColumnElement[bool]]) -> Backlog:
    jobs = _jobs(brief=True).where(
        *where, campaigns.c.status.in_((Status.QUEUED, *LIVE, *RESUMABLE))
    )
    started = (
        sa.select(*lanes.c["campaign_id", "channel", "status", "live"])
        .add_columns(*campaigns.c["bench", "virtual"], campaigns.c.status.label("campaign_status"))
        .join_from(lanes, campaigns)
        .where(*where, campaigns.c.started_at.is_not(None), lanes.c.status.in_(LIVE + RESUMABLE))
    )
    holding = list(filter(holds_channel, rows.fetch_records(connection, started)))
    return Backlog(rows.fetch_records(connection, jobs), holding)


def _check_followable(job: Record) -> None:
    if job["status"] in (Status.FAILED, Status.CANCELLED):
        raise DatabaseError(f"campaign {job['id']} ended as {job['status']}: nothing can follow it")


def _enqueue(
    connection: sa.Connection, job: Record, serials: Mapping[str, str], now: datetime
) -> int:
    job = job | {"status": Status.QUEUED, "channels": list(serials), "submitted_at": now}
    campaign_id = rows.add(connection, campaigns, job)
    lane = {"campaign_id": campaign_id, "status": Status.QUEUED, "updated_at": now}
    records = [lane | {"channel": channel, "serial": serial} for channel, serial in serials.items()]
    connection.execute(lanes.insert(), records)
    return campaign_id


def _start(connection: sa.Connection, campaign_id: int, owner: str, now: datetime) -> None:
    claimed = {"status": Status.RUNNING, "owner": owner, "started_at": now}
    connection.execute(campaigns.update().where(campaigns.c.id == campaign_id), claimed)
    own = lanes.update().where(lanes.c.campaign_id == campaign_id)
    connection.execute(own, {"status": Status.RUNNING, "updated_at": now})


def _repeat(connection: sa.Connection, job: Record, now: datetime) -> None:
    """Queue a schedule's next occurrence after `now`, so that missed ones do not pile up."""
    if job["cron"] and (start_at := timing.next_occurrence(job["cron"], job["timezone"], now)):
        query = sa.select(lanes.c.channel, lanes.c.serial).where(lanes.c.campaign_id == job["id"])
        serials = {lane.channel: lane.serial for lane in connection.execute(query)}
        again = {name: job[name] for name in _REPEATED.split()} | {"start_at": start_at}
        _enqueue(connection, again, {channel: serials[channel] for channel in job["channels"]}, now)
