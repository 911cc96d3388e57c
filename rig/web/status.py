"""The present state of every channel, the queue and the latest events."""

from datetime import datetime

from db import Database
from db.queue import Queue
from db.records import Record
from rig.status import LIVE, RESUMABLE, Level, Status

STALE_AFTER_S = 5.0
_LATEST_EVENTS = 50
_UNFINISHED = LIVE + RESUMABLE
_OF_LANE = ("bench", "channel", "campaign_id", "serial", "status", "request", "updated_at")
_OF_JOB = (
    *("id", "name", "bench", "channels", "status", "priority", "cron", "virtual"),
    *("expected_start", "expected_end", "waiting"),
)


def read_status(database: Database, now: datetime) -> Record:
    lanes = sorted(database.current_lanes(), key=lambda lane: lane["status"] not in _UNFINISHED)
    return {
        "now": now,
        "database": database.url,
        "channels": [_channel(database, lane, now) for lane in lanes],
        "queue": [{key: job[key] for key in _OF_JOB} for job in Queue(database).forecast(now)],
        "events": database.events(limit=_LATEST_EVENTS),
    }


def _channel(database: Database, lane: Record, now: datetime) -> Record:
    live = lane["live"] or {}
    number = live.get("run_number")
    run = (
        None if number is None else database.find_run(lane["campaign_id"], lane["channel"], number)
    )
    age_s = (now - lane["updated_at"]).total_seconds()
    return {key: lane[key] for key in _OF_LANE} | {
        "campaign": lane["name"],
        "run_id": run and run["id"],
        "simulated": bool(lane["virtual"] or (run and run["simulated"])),
        "unseen_ah": run and run["unseen_ah"],
        "age_s": age_s,
        # A stamp from the future is no sign of life: the two PCs' clocks disagree.
        "stale": lane["status"] in LIVE and abs(age_s) > STALE_AFTER_S,
        "trip": _trip(database, lane) if lane["status"] == Status.TRIPPED else None,
        "live": live,
    }


def _trip(database: Database, lane: Record) -> Record | None:
    trips = database.events(campaign_id=lane["campaign_id"], limit=1000, levels=[Level.TRIP])
    return next((trip for trip in trips if trip["channel"] == lane["channel"]), None)
