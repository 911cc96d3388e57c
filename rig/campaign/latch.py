"""Which channels sit in a chamber that a trip has stopped."""

from db import Database
from db.queue import Queue
from rig.campaign.station import Station


def latched_channels(station: Station, database: Database) -> set[str]:
    """They stay latched until the trip is resumed or cancelled, across restarts too."""
    tables = station.bench.channels
    chambers = {name for name, each in station.chambers.items() if each.trip and each.identity}
    for job in Queue(database).unfinished(station.bench.name):
        for row in database.lanes(job["id"]) if job["virtual"] == station.clock.virtual else ():
            wide = (row["live"] or {}).get("scope") in ("chamber", "thermal")
            if row["status"] == "tripped" and wide and row["channel"] in tables:
                chambers.add(tables[row["channel"]].chamber or "")
    return {name for name, table in tables.items() if table.chamber in chambers}
