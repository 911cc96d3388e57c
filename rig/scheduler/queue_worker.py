"""`rig serve`: claims the queue's jobs for one bench, and works them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from enum import IntEnum
from pathlib import Path

from filelock import Timeout

from db import DatabaseError
from db.records import Batch, Event, Record
from drivers.sim.faults import Fault
from rig.bench import host
from rig.bench.simulation import SimulationSetup
from rig.bench.stopping import confirm_off, make_safe
from rig.config import campaign
from rig.config.bench import Bench
from rig.config.cell import load_cell
from rig.errors import InputError
from rig.plan.cautions import check_unattended
from rig.plan.loading import stored_plan
from rig.plan.plan import Plan
from rig.scheduler.controller import Controller, open_controller
from rig.scheduler.crash_recovery import mark_dead_campaigns
from rig.scheduler.left_running import is_followed, was_following
from rig.scheduler.notifications import Display
from rig.scheduler.operator import has_expired
from rig.status import FORCED, LIVE, RESUMED_FROM, EventKind, Level, Notice, Request, Status


class ServiceEnd(IntEnum):
    """Why `rig serve` ended, as its exit code."""

    IDLE = 0
    TROUBLED = 1
    """Idle, after some campaign ended without completing."""
    STOPPED = 130


def serve(
    bench: Bench,
    db: str | Path,
    sim: bool = False,
    until_idle: bool = False,
    faults: Sequence[Fault] = (),
    trace: Path | None = None,
    display: Display | None = None,
) -> ServiceEnd:
    """Returns on a signal or `rig stop`; with `until_idle`, also when nothing can start."""
    setup = SimulationSetup(load_cell("panasonic-18650pf"), campaign.SimulationTable(), faults)
    try:
        lock = host.service_lock(bench.name, sim).acquire()
    except Timeout:
        raise InputError(f"another `rig serve` already works bench {bench.name}") from None
    with lock:
        unconfirmed = {} if sim else make_safe(bench)
        with open_controller(bench, db, setup if sim else None, trace, display) as controller:
            for channel, error in unconfirmed.items():
                message = f"the output is not confirmed off: {error}"
                event = Event(Level.WARNING, EventKind.UNREACHABLE, message)
                controller.announce(Notice(channel, event))
            worker = QueueWorker(controller, until_idle)
            controller.run(worker.begin, worker.chores)
    if unconfirmed and not controller.interrupted:
        confirm_off(bench, unconfirmed, spare_schedules=True)
    if controller.interrupted:
        return ServiceEnd.STOPPED
    return ServiceEnd.TROUBLED if worker.troubled else ServiceEnd.IDLE


class QueueWorker:
    """Claims the queue's jobs for one controller, and takes up those that had stopped."""

    def __init__(self, controller: Controller, until_idle: bool) -> None:
        self._controller, self._until_idle = controller, until_idle
        self._queue, self._writer = controller.queue, controller.writer
        self._cells, self._virtual = controller.cells, controller.clock.virtual
        self._database, self._config = controller.database, controller.config
        controller.serving = True
        self._owner = host.this_owner()
        self.troubled = False
        """Whether any campaign has ended without completing."""
        self._claimed: Record | None = None
        """Claimed, but not yet started because the database dropped out in between."""

    def begin(self) -> None:
        mark_dead_campaigns(self._database)
        for brief in self._resumable():
            record = self._database.campaign(brief["id"])
            self._cells.add_stopped(record)
            wanted = self._wanted_again(record)
            if wanted and host.is_here(record["owner"]):
                channels = wanted - self._controller.latched()
                self._take_up(record, Request.RESUME, sorted(channels), keep_paused=True)
            else:
                how = "--after-trip " * (record["status"] == Status.TRIPPED)
                self._say(
                    EventKind.WAITING,
                    f"campaign {record['id']} waits for `rig resume {how}{record['id']}`",
                )
        waiting = (
            record for record in self._queue.forecast() if record["bench"] == self._config.name
        )
        if any(record["virtual"] != self._virtual for record in waiting):
            self._say(
                EventKind.WAITING,
                "jobs submitted with --sim are served only with --sim, and vice versa",
            )
        self._say(
            EventKind.SERVING, f"ready: serving bench {self._config.name} from {self._database.url}"
        )

    def chores(self) -> bool:
        controller = self._controller
        idle = not controller.busy
        controller.take_requests()
        self._stop_watching_cancelled()
        # The database must know that a job has ended before its successor can be told so.
        if idle and not self._writer.flush(1.0):
            return True
        self.troubled |= any(job.status != Status.COMPLETED for job in controller.forget_ended())
        self._take_resume_requests()
        while not controller.interrupted and self._claim_next_job():
            pass
        return not (self._until_idle and idle and not controller.busy)

    def _wanted_again(self, record: Record) -> set[str]:
        """A schedule that went on without the rig is followed again, since that starts nothing."""
        if record["config"]["file"]["auto_resume"]:
            return set(record["channels"])
        lanes = self._database.lanes(record["id"]) if is_followed(record) else []
        left = (row for row in lanes if row["status"] == Status.INTERRUPTED)
        return {row["channel"] for row in left if was_following(row)}

    def _stop_watching_cancelled(self) -> None:
        if self._cells.watched - self._controller.busy:
            records = self._queue.unfinished(self._config.name)
            unfinished = {channel for record in records for channel in record["channels"]}
            self._cells.tidy(unfinished, self._controller.busy)

    def _claim_next_job(self) -> bool:
        if self._claimed is None:
            free = set(self._config.channels) - self._controller.busy
            self._claimed = self._queue.claim(
                self._config.name,
                self._owner,
                free,
                datetime.now(UTC),
                self._virtual,
                self._controller.latched,
            )
        if (record := self._claimed) is None:
            return False
        rows = self._database.lanes(record["id"])
        try:
            if has_expired(record):
                raise InputError("these steps by hand were asked for too long ago, and are not run")
            self._controller.start(record["id"], self._plan(record), rows, (Status.RUNNING,))
            self._say(EventKind.STARTED, f"campaign {record['id']} ({record['name']}) started")
        except InputError as error:
            self._fail(record, str(error))
        self._claimed = None
        return True

    def _take_resume_requests(self) -> None:
        stopped = [
            record["id"]
            for record in self._resumable()
            if record["id"] not in self._controller.jobs
        ]
        for campaign_id, channel, request in self._queue.take_requests(stopped) if stopped else []:
            if campaign_id in self._controller.jobs:
                self._controller.pass_on(campaign_id, channel, request)
            elif request in RESUMED_FROM:
                self._cells.forget_finished()
                self._take_up(self._database.campaign(campaign_id), request, [channel])
            elif request == Request.CANCEL:
                with suppress(DatabaseError):  # it may be cancelled already
                    self._queue.request(campaign_id, request, channel)

    def _take_up(
        self, record: Record, request: Request, channels: list[str], keep_paused: bool = False
    ) -> None:
        try:
            plan = self._plan(record)
            if self._queue.adopt(record["id"], record["owner"], self._owner):
                rows = self._database.lanes(record["id"])
                self._controller.start(
                    record["id"],
                    plan,
                    rows,
                    RESUMED_FROM[request],
                    channels,
                    keep_paused,
                    request in FORCED,
                )
        except InputError as error:
            self._controller.refuse_resume(record["id"], record["channels"][0], error)

    def _plan(self, record: Record) -> Plan:
        plan = stored_plan(record, self._config)
        if not self._virtual:
            check_unattended(plan.campaign)
        return plan

    def _resumable(self) -> list[Record]:
        virtual, records = self._virtual, self._queue.unfinished(self._config.name)
        return [
            record
            for record in records
            if record["virtual"] == virtual and record["status"] not in LIVE
        ]

    def _fail(self, record: Record, message: str) -> None:
        self.troubled = True
        ended = {"status": Status.FAILED, "message": message, "ended_at": datetime.now(UTC)}
        for channel in record["channels"]:
            batch = Batch(
                record["id"], channel, lane={"status": Status.FAILED}, campaign=dict(ended)
            )
            batch.events.append(Event(Level.WARNING, EventKind.FAILED, message))
            self._writer.put(batch)
        self._say(EventKind.FAILED, f"campaign {record['id']}: {message}")

    def _say(self, kind: EventKind, message: str) -> None:
        level = Level.INFO if kind in (EventKind.STARTED, EventKind.SERVING) else Level.WARNING
        self._controller.announce(Notice("", Event(level, kind, message)))
