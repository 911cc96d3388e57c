"""Runs one campaign to its end in this process."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from db import DatabaseError
from drivers.sim.faults import Fault
from rig.campaign.audience import Watcher
from rig.campaign.checks import cautions, check_plan
from rig.campaign.controller import Controller
from rig.campaign.job import Job
from rig.campaign.plan import Plan
from rig.campaign.session import Pretence, open_controller
from rig.config.campaign import load_campaign
from rig.config.faults import load_faults
from rig.control import local
from rig.errors import InputError
from rig.estimation.names import check_estimators


@dataclass(frozen=True)
class Outcome:
    campaign_id: int
    status: str
    """completed, tripped, failed, cancelled or interrupted."""
    message: str
    run_ids: list[int]
    """Empty if the database was out of reach at the end; the rows then wait in the spool."""
    stopped: bool = False
    """Whether a signal or `rig stop` ended it."""


def load_plan(
    path: Path, rate_hz: float | None = None, notify: Callable[[str], None] = warnings.warn
) -> Plan:
    """Read a campaign and refuse whatever is wrong with it. Touches no instrument."""
    plan = Plan(load_campaign(path, rate_hz, notify))
    check_plan(plan)
    try:
        check_estimators(plan.campaign.estimators)
    except InputError as error:
        raise InputError(f"{plan.campaign.source}: {error}") from None
    return plan


def run_campaign(
    campaign: str | Path,
    *,
    sim: bool = False,
    db: str | Path = "rig.db",
    faults: str | Path | None = None,
) -> Outcome:
    """Run a campaign file: on its bench, or with `sim` on emulators and the virtual clock."""
    plan = load_plan(Path(campaign))
    for caution in () if sim else cautions(plan.campaign):
        warnings.warn(caution, stacklevel=2)
    return run_plan(plan, sim, db, Path(faults) if faults else None)


def run_plan(
    plan: Plan,
    sim: bool,
    db: str | Path,
    faults: Path | None = None,
    trace: Path | None = None,
    watcher: Watcher | None = None,
) -> Outcome:
    campaign = plan.campaign
    pretence = Pretence(campaign.cell, campaign.file.simulation, faults_for(sim, faults))
    with open_controller(
        campaign.bench, db, pretence if sim else None, trace, watcher
    ) as controller:
        controller.run(lambda: begin(controller, plan), controller.take_requests)
        return outcome(controller)


def faults_for(sim: bool, path: Path | None) -> list[Fault]:
    if path and not sim:
        raise InputError("faults are simulated: add --sim, or give the file to `rig sim`")
    return load_faults(path) if path else []


def begin(controller: Controller, plan: Plan) -> Job:
    campaign, database = plan.campaign, controller.database
    controller.check_unlatched(campaign.serials)
    campaign_id = controller.queue.submit(
        campaign.file.name,
        campaign.bench.name,
        campaign.serials,
        campaign.stored(),
        plan.duration_s,
        virtual=controller.station.clock.virtual,
        owner=local.this_owner(),
    )
    return controller.start(campaign_id, plan, database.lanes(campaign_id), ("running",))


def outcome(controller: Controller) -> Outcome:
    (job,) = controller.jobs.values()
    try:
        runs = controller.database.runs(job.id) if controller.station.writer.flush(5.0) else []
    except DatabaseError:
        runs = []
    return Outcome(job.id, job.status, job.message, [r["id"] for r in runs], controller.interrupted)
