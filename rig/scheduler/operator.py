"""What an operator does to work in hand, from any terminal: skip, note, and run steps by hand."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from db import Database
from db.ordering import natural_order
from db.queue import Queue
from db.records import Record
from db.requests import may_be_left_on
from rig.config.bench import Bench
from rig.errors import InputError
from rig.plan.by_hand import NAME, plan_by_hand, run_by_hand, tidy
from rig.plan.cautions import check_unattended
from rig.plan.loading import stored_plan
from rig.plan.plan import Plan
from rig.scheduler.crash_recovery import latched_chambers, mark_dead_campaigns
from rig.scheduler.left_running import is_followed
from rig.scheduler.presence import is_silent, output_in_doubt
from rig.scheduler.submission import choose, request
from rig.status import LIVE, RESUMABLE, EventKind, Request, Status

LONGEST_NOTE = 2000
CLAIM_WITHIN_S = 5.0
"""How long steps for a free channel wait for `rig serve`."""
_EXPIRED_AFTER_S = 30.0
_POLL_S = 0.1
_BY_HAND_PRIORITY = 1_000_000


def campaign_at_hand(database: Database, campaign_id: int | None, channel: str | None) -> int:
    """The one given, or else the only one under way. Its status is brought up to date."""
    mark_dead_campaigns(database)
    if campaign_id is not None:
        return campaign_id
    names = {lane["campaign_id"]: lane["name"] for lane in holders(database, None, channel)}
    if len(names) > 1:
        listed = ", ".join(f"{key} ({name})" for key, name in sorted(names.items()))
        raise InputError(f"say which campaign: {listed}")
    if not names:
        where = f" on {channel}" if channel else ""
        raise InputError(f"no campaign is under way{where}; `rig runs` lists the earlier ones")
    return int(next(iter(names)))


def add_note(database: Database, campaign_id: int, channel: str | None, text: str) -> str:
    if not 0 < len(text := text.strip()) <= LONGEST_NOTE:
        raise InputError(f"a note has 1 to {LONGEST_NOTE:,} characters")
    Queue(database).note(campaign_id, channel, EventKind.NOTE, text)
    return f"the note is stored with campaign {campaign_id}"


def skip_step(database: Database, campaign_id: int, channel: str | None) -> str:
    if is_followed(database.campaign(campaign_id)):
        raise InputError(f"campaign {campaign_id} follows a cycler; skip the step at the cycler")
    for lane in database.lanes(campaign_id):
        if channel in (None, lane["channel"]) and lane["status"] == Status.RUNNING:
            _check_listening(lane)
    return Queue(database).skip(campaign_id, channel)


def steps_on_lane(database: Database, campaign_id: int, channel: str, steps: Sequence[str]) -> str:
    """Run steps on the cell of a campaign that is paused on that channel, or was the last there."""
    record = database.campaign(campaign_id)
    here = [
        lane
        for lane in database.current_lanes()
        if (lane["campaign_id"], lane["channel"]) == (campaign_id, channel)
    ]
    if not here:
        raise InputError(f"campaign {campaign_id} is not the one on a channel {channel!r}")
    lane, campaign = here[0], stored_plan(record).campaign
    if lane["status"] != Status.PAUSED:
        serial = campaign.file.serials.get(channel)
        parts = (campaign.bench, campaign.bench_path, campaign.cell, channel, serial, steps)
        return queue_by_hand(database, plan_by_hand(*parts), record["virtual"])
    live = lane["live"] or {}
    found_c = (live.get(key) for key in ("cell_temperature_c", "chamber_temperature_c"))
    air_c = next((each for each in found_c if each is not None), None)
    run_by_hand(campaign, channel, steps, air_c, live.get("soc") is not None)
    _check_listening(lane)
    Queue(database).ask_for_steps(campaign_id, channel, tidy(steps))
    return f"asked campaign {campaign_id} to run the steps on {channel}, and to pause again"


def holders(
    database: Database, bench: str | None, channel: str | None, virtual: bool | None = None
) -> list[Record]:
    """The unfinished lanes, as `current_lanes` gives them. None stands for any."""
    lanes = (
        lane
        for lane in database.current_lanes()
        if lane["status"] in LIVE + RESUMABLE
        and bench in (None, lane["bench"])
        and channel in (None, lane["channel"])
        and virtual in (None, lane["virtual"])
    )
    return sorted(lanes, key=lambda lane: natural_order(lane["channel"]))


def held(lane: Record) -> InputError:
    advice = "pause it first" if lane["status"] == Status.RUNNING else "resume or cancel it"
    return InputError(
        f"{lane['channel']} is held by campaign {lane['campaign_id']}, which is {lane['status']}; "
        + advice
    )


def check_free(database: Database, bench: Bench, channel: str, virtual: bool) -> None:
    if lanes := holders(database, bench.name, channel, virtual):
        raise held(lanes[0])


def queue_by_hand(database: Database, plan: Plan, virtual: bool) -> str:
    """Have `rig serve` start steps on a free channel: now, or not at all."""
    campaign, queue = plan.campaign, Queue(database)
    bench, (channel,) = campaign.bench, campaign.serials
    check_free(database, bench, channel, virtual)
    if bench.channels[channel].chamber in latched_chambers(database, bench, virtual):
        raise InputError(
            f"a trip has stopped the chamber of {channel}; resume or cancel that campaign first"
        )
    if not virtual:
        check_unattended(campaign)
    parts = (plan.name, bench.name, campaign.serials, campaign.stored(), plan.duration_s)
    campaign_id = queue.submit(*parts, priority=_BY_HAND_PRIORITY, virtual=virtual)
    try:
        note_steps(queue, campaign_id, plan)
        give_up_at = time.monotonic() + CLAIM_WITHIN_S
        while not database.campaign(campaign_id)["started_at"] and time.monotonic() < give_up_at:
            time.sleep(_POLL_S)
    finally:
        withdrawn = queue.withdraw(campaign_id, "the steps were not run: no `rig serve` took them")
    if withdrawn:
        check_free(database, bench, channel, virtual)
        raise InputError(
            f"no `rig serve{' --sim' * virtual}` is working bench {bench.name} from this database, "
            "so the steps are not run, now or later. Start it and ask again, "
            "or use `rig steps` at the bench"
        )
    return f"`rig serve` has started the steps on {channel}, as campaign {campaign_id}"


def note_steps(queue: Queue, campaign_id: int, plan: Plan) -> None:
    queue.note(campaign_id, None, EventKind.BY_HAND, "; ".join(plan.campaign.file.test[0].steps))


def has_expired(job: Record) -> bool:
    """Whether a claimed job is steps by hand whose sender died before it could withdraw them."""
    waited_s = (job["started_at"] - job["submitted_at"]).total_seconds()
    by_hand = (job["name"], job["priority"]) == (NAME, _BY_HAND_PRIORITY)
    return bool(by_hand and waited_s > _EXPIRED_AFTER_S)


def cancel_campaign(
    db: str | Path, campaign_id: int | None, channel: str | None, take_over: bool
) -> str:
    """Cancelling switches off what was left on, or fails; so it ends that alarm as well."""
    chosen = choose(db, campaign_id, take_over)
    with Database(db, create=False) as database:
        virtual = database.campaign(chosen)["virtual"]
        left_on = [row["channel"] for row in database.lanes(chosen) if may_be_left_on(row, virtual)]
        said = request(db, chosen, Request.CANCEL, channel, take_over)
        for name in left_on:
            if channel in (None, name):
                note_output_off(database, chosen, name, "`rig cancel` switched the output off")
    return said


def note_output_off(database: Database, campaign_id: int, channel: str | None, how: str) -> bool:
    """End the alarm of an output that may be on. False if there is none.

    A controller that takes the lane up still switches it off first.
    """
    doubted = [
        lane["channel"]
        for lane in database.current_lanes()
        if lane["campaign_id"] == campaign_id
        and channel in (None, lane["channel"])
        and output_in_doubt(database, lane)
    ]
    for name in doubted:
        Queue(database).note(campaign_id, name, EventKind.OUTPUT_OFF, how)
    return bool(doubted)


def _check_listening(lane: Record) -> None:
    """A request that waited for a silent controller would be carried out by surprise."""
    if is_silent(lane, datetime.now(UTC)):
        raise InputError(
            f"the controller of campaign {lane['campaign_id']} is silent on {lane['channel']}, "
            "so nothing is asked of it; look at the bench's PC, and at its clock"
        )
