"""Runs or resumes one campaign in this process, to its end."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from filelock import Timeout

from db import Database, DatabaseError
from db.queue import Queue
from db.records import Batch, Record
from drivers.sim.faults import Fault
from rig.bench import host
from rig.bench.simulation import SimulationSetup
from rig.config.faults import load_faults
from rig.errors import InputError, RigError
from rig.plan.cautions import cautions
from rig.plan.loading import load_plan, stored_plan
from rig.plan.plan import Plan
from rig.scheduler.controller import Controller, open_controller
from rig.scheduler.crash_recovery import open_writer
from rig.scheduler.job import Job
from rig.scheduler.notifications import Display
from rig.status import FORCED, LIVE, RESUMED_FROM, Request, Status


@dataclass(frozen=True)
class CampaignResult:
    """How a campaign that ran in this process ended."""

    campaign_id: int
    status: Status
    """completed, tripped, failed, cancelled or interrupted."""
    message: str
    run_ids: list[int]
    """Empty if the database was out of reach at the end; the rows then wait in the spool."""
    stopped: bool = False
    """Whether a signal or `rig stop` ended it."""


def run_campaign(
    campaign: str | Path,
    *,
    sim: bool = False,
    db: str | Path = "rig.db",
    faults: str | Path | None = None,
) -> CampaignResult:
    """Run a campaign file: on its bench, or with `sim` on emulators and the virtual clock."""
    plan = load_plan(Path(campaign))
    for caution in () if sim else cautions(plan):
        warnings.warn(caution, stacklevel=2)
    return run_plan(plan, sim, db, Path(faults) if faults else None)


def run_plan(
    plan: Plan,
    sim: bool,
    db: str | Path,
    faults: Path | None = None,
    trace: Path | None = None,
    display: Display | None = None,
) -> CampaignResult:
    campaign = plan.campaign
    setup = SimulationSetup(campaign.cell, campaign.file.simulation, faults_for(sim, faults))
    with open_controller(campaign.bench, db, setup if sim else None, trace, display) as controller:
        controller.run(lambda: start_campaign(controller, plan), controller.take_requests)
        return result_of(controller)


def faults_for(sim: bool, path: Path | None) -> list[Fault]:
    if path and not sim:
        raise InputError("faults are simulated: add --sim, or give the file to `rig sim`")
    return load_faults(path) if path else []


def start_campaign(controller: Controller, plan: Plan) -> Job:
    campaign, database = plan.campaign, controller.database
    controller.check_unlatched(campaign.serials)
    campaign_id = controller.queue.submit(
        campaign.file.name,
        campaign.bench.name,
        campaign.serials,
        campaign.stored(),
        plan.duration_s,
        virtual=controller.clock.virtual,
        owner=host.this_owner(),
    )
    return controller.start(campaign_id, plan, database.lanes(campaign_id), (Status.RUNNING,))


def result_of(controller: Controller) -> CampaignResult:
    (job,) = controller.jobs.values()
    try:
        runs = controller.database.runs(job.id) if controller.writer.flush(5.0) else []
    except DatabaseError:
        runs = []
    return CampaignResult(
        job.id, job.status, job.message, [r["id"] for r in runs], controller.interrupted
    )


def resume(
    db: str | Path,
    campaign_id: int,
    channel: str | None = None,
    after_trip: bool = False,
    display: Display | None = None,
    force: bool = False,
) -> CampaignResult | str:
    """Resume here and give the outcome; or ask whoever has the campaign, and say so."""
    with Database(db, create=False) as database, open_writer(database) as writer:
        job = database.campaign(campaign_id)
        lanes = [row for row in database.lanes(campaign_id) if channel in (None, row["channel"])]
        request = (
            FORCED[after_trip] if force else (Request.RESUME, Request.RESUME_AFTER_TRIP)[after_trip]
        )
        stopped = [row for row in lanes if row["status"] in RESUMED_FROM[request]]
        held = force and job["started_at"] and job["status"] in LIVE
        if not (stopped or held):
            _refuse_trip(job, lanes)
            return Queue(database).request(campaign_id, Request.RESUME, channel)
        if job["status"] in LIVE or not host.is_here(job["owner"]) or _is_served(job):
            for row in lanes:
                if row in stopped or row["status"] == Status.PAUSED:
                    writer.put(Batch(campaign_id, row["channel"], lane={"request": request}))
            return f"asked the controller of bench {job['bench']} to resume campaign {campaign_id}"
    return _resume_here(db, job, [row["channel"] for row in stopped], request, display)


def _resume_here(
    db: str | Path, job: Record, channels: list[str], request: Request, display: Display | None
) -> CampaignResult:
    plan = stored_plan(job)
    campaign = plan.campaign
    setup = SimulationSetup(campaign.cell, campaign.file.simulation) if job["virtual"] else None
    with open_controller(campaign.bench, db, setup, display=display) as controller:

        def begin() -> None:
            if not controller.queue.adopt(job["id"], job["owner"], host.this_owner()):
                raise RigError(f"campaign {job['id']} has just been taken up by another process")
            controller.queue.take_requests([job["id"]])  # meant for the controller that is gone
            rows = controller.database.lanes(job["id"])
            controller.start(
                job["id"], plan, rows, RESUMED_FROM[request], channels, forced=request in FORCED
            )

        controller.run(begin, controller.take_requests)
        return result_of(controller)


def _refuse_trip(job: Record, lanes: list[Record]) -> None:
    tripped = [row for row in lanes if row["status"] == Status.TRIPPED]
    if tripped and not any(row["status"] == Status.PAUSED for row in lanes):
        cause = (tripped[0]["live"] or {}).get("message")
        raise InputError(
            f"campaign {job['id']} tripped on {tripped[0]['channel']}: {cause}. "
            f"Inspect the cell; then cancel it, or run `rig resume {job['id']} --after-trip`"
        )


def _is_served(job: Record) -> bool:
    try:
        with host.service_lock(job["bench"], job["virtual"]):
            return False
    except Timeout:
        return True
