"""What an operator does to work in hand, from any terminal: skip, note, and run steps by hand."""

from collections.abc import Sequence

from db import Database
from db.queue import Queue
from db.records import Record
from rig.config.bench import Bench
from rig.errors import InputError
from rig.plan.by_hand import plan_by_hand, run_by_hand
from rig.plan.checks import check_unattended
from rig.plan.loading import stored_plan
from rig.plan.plan import Plan
from rig.status import LIVE, RESUMABLE, EventKind, Status

LONGEST_NOTE = 2000
_BY_HAND_PRIORITY = 1_000_000


def add_note(database: Database, campaign_id: int, channel: str | None, text: str) -> str:
    if not 0 < len(text := text.strip()) <= LONGEST_NOTE:
        raise InputError(f"a note has 1 to {LONGEST_NOTE:,} characters")
    Queue(database).note(campaign_id, channel, EventKind.NOTE, text)
    return f"the note is stored with campaign {campaign_id}"


def steps_on_lane(database: Database, campaign_id: int, channel: str, steps: Sequence[str]) -> str:
    """Run steps on the cell of a campaign that is paused on that channel, or has ended there."""
    record, queue = database.campaign(campaign_id), Queue(database)
    lane = next((row for row in database.lanes(campaign_id) if row["channel"] == channel), None)
    if lane is None:
        raise InputError(f"campaign {campaign_id} has no channel {channel!r}")
    campaign, steps = stored_plan(record).campaign, [" ".join(step.split()) for step in steps]
    if lane["status"] == Status.PAUSED and record["started_at"]:
        live = lane["live"] or {}
        found_c = (live.get(key) for key in ("cell_temperature_c", "chamber_temperature_c"))
        air_c = next((each for each in found_c if each is not None), None)
        run_by_hand(campaign, channel, steps, air_c, live.get("soc") is not None)
        queue.ask_for_steps(campaign_id, channel, steps)
        return f"asked campaign {campaign_id} to run the steps on {channel}, and to pause again"
    parts = (campaign.bench, campaign.bench_path, campaign.cell, channel, lane["serial"], steps)
    return queue_by_hand(database, plan_by_hand(*parts), record["virtual"])


def holder(database: Database, bench: str | None, channel: str | None) -> Record | None:
    """The unfinished lane on that channel, with its campaign's `bench` and `virtual`."""
    lanes = [
        lane
        for lane in database.current_lanes()
        if lane["status"] in LIVE + RESUMABLE
        and bench in (None, lane["bench"])
        and channel in (None, lane["channel"])
    ]
    if len(lanes) > 1:
        listed = ", ".join(f"{lane['channel']} of {lane['bench']}" for lane in lanes)
        raise InputError(f"say which, with --channel and --bench: {listed}")
    return lanes[0] if lanes else None


def check_free(database: Database, bench: Bench, channel: str) -> None:
    if lane := holder(database, bench.name, channel):
        advice = "pause it first" if lane["status"] == Status.RUNNING else "resume or cancel it"
        raise InputError(
            f"{channel} is held by campaign {lane['campaign_id']}, which is {lane['status']}; "
            + advice
        )


def queue_by_hand(database: Database, plan: Plan, virtual: bool) -> str:
    """Put steps for a free channel at the head of the queue, for `rig serve` to run."""
    campaign, queue = plan.campaign, Queue(database)
    ((channel, _),) = campaign.serials.items()
    check_free(database, campaign.bench, channel)
    if not virtual:
        check_unattended(campaign)
    parts = (plan.name, campaign.bench.name, campaign.serials, campaign.stored(), plan.duration_s)
    campaign_id = queue.submit(*parts, priority=_BY_HAND_PRIORITY, virtual=virtual)
    queue.note(campaign_id, channel, EventKind.BY_HAND, "; ".join(campaign.file.test[0].steps))
    return f"the steps are campaign {campaign_id}, which `rig serve` runs next on {channel}"
