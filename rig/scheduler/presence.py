"""What a stored lane's word is worth: its controller may have died, or fallen silent."""

from datetime import datetime

from db import Database
from db.latest import is_confirmed_off
from db.records import Record
from rig.bench import host
from rig.status import LIVE, Status

SILENT_AFTER_S = 5.0


def is_silent(lane: Record, now: datetime, after_s: float = SILENT_AFTER_S) -> bool:
    # A stamp from the future is no sign of life: the two PCs' clocks disagree.
    return lane["status"] in LIVE and abs((now - lane["updated_at"]).total_seconds()) > after_s


def is_orphan(lane: Record) -> bool:
    """Of a row of `current_lanes`: its controller has died, and nothing has stored that yet."""
    return lane["status"] in LIVE and host.is_dead(lane["owner"])


def output_in_doubt(database: Database, lane: Record) -> bool:
    """Of a row of `current_lanes`: it has stopped, and nothing says that its output is off."""
    if lane["virtual"]:
        return False
    was_on = bool((lane["live"] or {}).get("output_on"))
    if is_orphan(lane):
        return was_on or lane["status"] == Status.RUNNING
    stopped_on = was_on and lane["status"] != Status.RUNNING
    return stopped_on and not is_confirmed_off(database, lane["campaign_id"], lane["channel"])
