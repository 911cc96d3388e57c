"""The present state of every channel, the queue and the runs. It only reads."""

from datetime import datetime

from db import Database
from db.latest import last_voltage_v
from db.ordering import natural_order
from db.queue import Queue
from db.records import Record
from rig.scheduler.presence import SILENT_AFTER_S, is_orphan, is_silent, output_in_doubt
from rig.status import LIVE, Level, Status
from rig.units import scale
from rig.web.cycle_count import CycleCounter

STALE_AFTER_S = SILENT_AFTER_S
_LATEST_EVENTS = 50
_SILENT = "silent"
_OF_LANE = ("bench", "channel", "campaign_id", "serial", "status", "request", "updated_at")
_OF_JOB = (
    *("id", "name", "bench", "status", "priority", "cron", "virtual"),
    *("expected_start", "expected_end", "waiting"),
)


def read_status(database: Database, now: datetime, cycles: CycleCounter | None = None) -> Record:
    cycles = cycles or CycleCounter(database)
    lanes = database.current_lanes()
    channels = [_channel(database, lane, now, cycles) for lane in lanes]
    cycles.keep_only({channel["run_id"] for channel in channels})
    absent = _absent(lanes, now)
    return {
        "now": now,
        "database": database.url,
        "channels": channels,
        "queue": [
            _job(job, absent.get(job["id"])) for job in Queue(database).forecast(now, absent)
        ],
        "events": database.events(limit=_LATEST_EVENTS),
    }


def as_they_stand(database: Database, runs: list[Record], now: datetime) -> list[Record]:
    """Runs with `stale`. One that no controller has in hand is interrupted, whatever is stored."""
    lanes = database.current_lanes() if any(run["status"] in LIVE for run in runs) else []
    in_hand = {
        (lane["campaign_id"], lane["channel"]): lane
        for lane in lanes
        if lane["status"] in LIVE and not is_orphan(lane)
    }

    def judged(run: Record) -> Record:
        if run["status"] not in LIVE:
            return run | {"stale": False}
        if lane := in_hand.get((run["campaign_id"], run["channel"])):
            return run | {"stale": is_silent(lane, now, STALE_AFTER_S)}
        status = database.run(run["id"])["status"]  # it may have ended this very moment
        return run | {"stale": False, "status": Status.INTERRUPTED if status in LIVE else status}

    return list(map(judged, runs))


def _absent(lanes: list[Record], now: datetime) -> dict[int, str]:
    """The campaigns whose controller has died, or is silent on all their channels."""
    live = [lane for lane in lanes if lane["status"] in LIVE]
    heard = {lane["campaign_id"] for lane in live if not is_silent(lane, now, STALE_AFTER_S)}
    silent = {lane["campaign_id"]: _SILENT for lane in live if lane["campaign_id"] not in heard}
    return silent | {lane["campaign_id"]: Status.INTERRUPTED for lane in live if is_orphan(lane)}


def _job(job: Record, absent: str | None) -> Record:
    shown = {key: job[key] for key in _OF_JOB} | {"stale": absent == _SILENT}
    if absent == Status.INTERRUPTED:
        shown["status"] = absent
    return shown | {"channels": sorted(job["channels"], key=natural_order)}


def _channel(database: Database, lane: Record, now: datetime, cycles: CycleCounter) -> Record:
    live, in_doubt = lane["live"] or {}, output_in_doubt(database, lane)
    if is_orphan(lane):
        live = live | {"state": Status.INTERRUPTED, "message": "the controller died"}
        lane = lane | {"status": Status.INTERRUPTED}
    number = live.get("run_number")
    run = (
        None if number is None else database.find_run(lane["campaign_id"], lane["channel"], number)
    )
    setup = (run and run["setup"]) or {}
    rated_ah = live.get("rated_capacity_ah") or setup.get("rated_capacity_ah")
    test, unread = setup.get("test") or {}, live.get("voltage_v") is None
    return {key: lane[key] for key in _OF_LANE} | {
        "campaign": lane["name"],
        "run_id": run and run["id"],
        "simulated": bool(lane["virtual"] or (run and run["simulated"])),
        "unseen_ah": run and run["unseen_ah"],
        "age_s": (now - lane["updated_at"]).total_seconds(),
        "stale": is_silent(lane, now, STALE_AFTER_S),
        "output_in_doubt": in_doubt,
        "trip": _trip(database, lane) if lane["status"] == Status.TRIPPED else None,
        "followed": bool(test.get("schedule") or test.get("follow")),
        "joined": bool(test.get("follow")),
        "last_voltage_v": last_voltage_v(database, run["id"]) if run and unread else None,
        "cycle": run and cycles.cycle(run, live),
        "scales": {
            "current": scale("A", rated_ah)._asdict(),
            "charge": scale("Ah", rated_ah)._asdict(),
        },
        "live": live,
    }


def _trip(database: Database, lane: Record) -> Record | None:
    trips = database.events(campaign_id=lane["campaign_id"], limit=1000, levels=[Level.TRIP])
    return next((trip for trip in trips if trip["channel"] == lane["channel"]), None)
