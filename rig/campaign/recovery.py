"""Takes a stopped campaign up again."""

from pathlib import Path

from filelock import FileLock, Timeout

from db import Database
from db.queue import Queue
from db.records import Batch, Record
from db.schema import LIVE
from rig.campaign.audience import Watcher
from rig.campaign.checks import check_plan
from rig.campaign.controller import RESUMES
from rig.campaign.foreground import Outcome, outcome
from rig.campaign.plan import Plan
from rig.campaign.reaping import open_writer
from rig.campaign.session import Pretence, open_controller
from rig.config.bench import Bench, load_bench
from rig.config.campaign import Campaign
from rig.config.tables import validate
from rig.control import local
from rig.errors import InputError, RigError


def stored_plan(job: Record, bench: Bench | None = None) -> Plan:
    """The campaign as it was submitted, checked against the bench as it is now."""
    campaign = validate(Campaign, job["config"], f"campaign {job['id']}")
    if bench is None and (path := Path(campaign.bench_path)).is_file():
        current = load_bench(path)
        bench = current if current.name == campaign.bench.name else None
    plan = Plan(campaign.model_copy(update={"bench": bench or campaign.bench}))
    check_plan(plan)
    return plan


def service_lock(bench: str, virtual: bool) -> FileLock:
    return FileLock(local.bench_file(bench, f"serve {virtual}"), blocking=False)


def resume(
    db: str | Path,
    campaign_id: int,
    channel: str | None = None,
    after_trip: bool = False,
    watcher: Watcher | None = None,
) -> Outcome | str:
    """Resume here and give the outcome; or ask whoever has the campaign, and say so."""
    with Database(db, create=False) as database, open_writer(database) as writer:
        job = database.campaign(campaign_id)
        lanes = [row for row in database.lanes(campaign_id) if channel in (None, row["channel"])]
        request = "resume-after-trip" if after_trip else "resume"
        stopped = [row for row in lanes if row["status"] in RESUMES[request]]
        if not stopped:
            _refuse_trip(job, lanes)
            return Queue(database).request(campaign_id, "resume", channel)
        if job["status"] in LIVE or not local.is_here(job["owner"]) or _is_served(job):
            for row in lanes:
                if row in stopped or row["status"] == "paused":
                    writer.put(Batch(campaign_id, row["channel"], lane={"request": request}))
            return f"asked the controller of bench {job['bench']} to resume campaign {campaign_id}"
    return _resume_here(db, job, [row["channel"] for row in stopped], request, watcher)


def _resume_here(
    db: str | Path, job: Record, channels: list[str], request: str, watcher: Watcher | None
) -> Outcome:
    plan = stored_plan(job)
    campaign = plan.campaign
    pretence = Pretence(campaign.cell, campaign.file.simulation) if job["virtual"] else None
    with open_controller(campaign.bench, db, pretence, watcher=watcher) as controller:

        def begin() -> None:
            if not controller.queue.adopt(job["id"], job["owner"], local.this_owner()):
                raise RigError(f"campaign {job['id']} has just been taken up by another process")
            controller.queue.take_requests([job["id"]])  # meant for the controller that is gone
            rows = controller.database.lanes(job["id"])
            controller.start(job["id"], plan, rows, RESUMES[request], channels)

        controller.run(begin, controller.take_requests)
        return outcome(controller)


def _refuse_trip(job: Record, lanes: list[Record]) -> None:
    tripped = [row for row in lanes if row["status"] == "tripped"]
    if tripped and not any(row["status"] == "paused" for row in lanes):
        cause = (tripped[0]["live"] or {}).get("message")
        raise InputError(
            f"campaign {job['id']} tripped on {tripped[0]['channel']}: {cause}. "
            f"Inspect the cell; then cancel it, or run `rig resume {job['id']} --after-trip`"
        )


def _is_served(job: Record) -> bool:
    try:
        with service_lock(job["bench"], job["virtual"]):
            return False
    except Timeout:
        return True
