"""`rig steps`: finds who has the channel, and runs the steps here if no one has."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from filelock import Timeout

from db import Database
from db.errors import NotFoundError
from db.records import Record
from rig.bench import host
from rig.bench.simulation import SimulationSetup
from rig.config.bench import Bench, load_bench
from rig.config.cell import Cell, load_cell
from rig.errors import InputError
from rig.plan.by_hand import plan_by_hand
from rig.plan.plan import Plan
from rig.scheduler import operator
from rig.scheduler.controller import open_controller
from rig.scheduler.crash_recovery import mark_dead_campaigns
from rig.scheduler.foreground import CampaignResult, result_of, start_campaign
from rig.scheduler.notifications import Display
from rig.status import LIVE, Status

_FOR_A_FREE_ONE = "for a free channel, give --bench FILE and --cell TYPE"


class Target(NamedTuple):
    """Where steps are to run, as far as the operator has said."""

    channel: str | None = None
    bench: Path | None = None
    cell: str | None = None
    serial: str | None = None
    sim: bool = False


def place_steps(db: str | Path, steps: Sequence[str], target: Target) -> Plan | str:
    """Hand the steps to the controller in charge, and say so; or give a plan for `run_here`."""
    bench = load_bench(target.bench) if target.bench else None
    cell = load_cell(target.cell) if target.cell else None
    if bench and cell and not target.channel:
        if len(bench.channels) > 1:
            raise InputError(f"say which channel, with --channel: {', '.join(bench.channels)}")
        target = target._replace(channel=next(iter(bench.channels)))
    try:
        opened = Database(db, create=bool(bench and cell))
    except NotFoundError as error:
        raise InputError(f"{error}; or, {_FOR_A_FREE_ONE}") from None
    with opened as database:
        mark_dead_campaigns(database)
        if lane := _paused_lane(database, bench, target):
            _check_same_cell(database, lane, cell, target.serial)
            return operator.steps_on_lane(database, lane["campaign_id"], lane["channel"], steps)
        if not (bench and cell and target.channel):
            raise InputError(_nothing_paused(database, bench, target))
        path = str(Path(target.bench or "").resolve())
        plan = plan_by_hand(bench, path, cell, target.channel, target.serial, steps)
        if _has_controller(database, bench, target.sim):
            return operator.queue_by_hand(database, plan, target.sim)
        return plan


def run_here(plan: Plan, sim: bool, db: str | Path, display: Display | None) -> CampaignResult:
    campaign = plan.campaign
    (channel,) = campaign.serials
    setup = SimulationSetup(campaign.cell, campaign.file.simulation) if sim else None
    with open_controller(campaign.bench, db, setup, display=display) as controller:

        def begin() -> None:
            operator.check_free(controller.database, campaign.bench, channel, sim)
            operator.note_steps(controller.queue, start_campaign(controller, plan).id, plan)

        controller.run(begin, controller.take_requests)
        return result_of(controller)


def _paused_lane(database: Database, bench: Bench | None, target: Target) -> Record | None:
    """None if the channel is free. One that is held, and not paused, is refused."""
    lanes = operator.holders(database, bench.name if bench else None, target.channel, target.sim)
    paused = [lane for lane in lanes if lane["status"] == Status.PAUSED]
    meant = lanes if target.channel else paused or lanes
    if len(meant) > 1:
        listed = ", ".join(f"{one['channel']} of {one['bench']} ({one['status']})" for one in meant)
        raise InputError(f"say which, with --channel and --bench: {listed}")
    if meant and not paused:
        raise operator.held(meant[0])
    return paused[0] if paused else None


def _check_same_cell(
    database: Database, lane: Record, cell: Cell | None, serial: str | None
) -> None:
    """Whoever names another cell takes the channel for a free one."""
    its = Cell.model_validate(database.campaign(lane["campaign_id"])["config"]["cell"])
    if serial not in (None, lane["serial"]) or (cell and cell.name != its.name):
        raise InputError(
            f"{lane['channel']} is held by campaign {lane['campaign_id']}, which is paused with "
            f"cell {lane['serial']} ({its.name}); leave out --cell and --serial to use that cell"
        )


def _nothing_paused(database: Database, bench: Bench | None, target: Target) -> str:
    others = operator.holders(database, bench.name if bench else None, target.channel)
    if any(lane["status"] == Status.PAUSED for lane in others):
        kind, advice = ("real", "leave out") if target.sim else ("simulated", "add")
        return f"the paused campaign is {kind}: {advice} --sim; or, {_FOR_A_FREE_ONE}"
    return f"no campaign is paused on {target.channel or 'any channel'}; {_FOR_A_FREE_ONE}"


def _has_controller(database: Database, bench: Bench, virtual: bool) -> bool:
    """Whether `rig serve` has the bench on this PC, or another PC is at work on it."""
    lanes = operator.holders(database, bench.name, None, virtual)
    if any(lane["status"] in LIVE and not host.is_here(lane["owner"]) for lane in lanes):
        return True
    try:
        with host.service_lock(bench.name, virtual):
            return False
    except Timeout:
        return True
