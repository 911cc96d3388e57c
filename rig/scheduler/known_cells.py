"""The cells that a controller knows to be on its bench, whether or not they are at work."""

import threading
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from functools import partial

from db import Database
from db.queue import Queue
from db.records import Batch, Event, Record
from rig.bench.bench import OpenBench
from rig.bench.chamber import Occupant
from rig.channel.lane import Lane
from rig.config.cell import Cell
from rig.safety.cell_watch import CellWatch
from rig.scheduler.left_running import stop_for_trip, was_following
from rig.status import LIVE, RESUMABLE, EventKind, Level, Status, Trip


class KnownCells:
    """Keeps a watch on each cell, and tells each chamber what it holds.

    `store` takes a batch to the database, and its events to the terminal and the notifications.
    """

    def __init__(
        self, bench: OpenBench, database: Database, store: Callable[[Batch], None]
    ) -> None:
        self._bench, self._database, self._store = bench, database, store
        self._lanes: dict[str, tuple[Lane, Occupant]] = {}
        self._watches: dict[str, CellWatch] = {}
        self._lock = threading.RLock()

    @property
    def watched(self) -> set[str]:
        return set(self._watches)

    def add(self, lane: Lane, campaign_id: int, serial: str, cell: Cell) -> None:
        self._lanes[lane.name] = lane, _occupant(lane.name, serial, cell)

        def warn(message: str) -> None:
            if lane.ended:  # one at work trips instead
                self._warn(campaign_id, lane.name, message)

        def report(trip: Trip) -> None:
            lane.stop(trip)
            if lane.status not in LIVE and lane.instruments.live and not lane.instruments.driving:
                self._stop_schedule(campaign_id, lane.name)

        self._watch(lane.name, cell, report, warn)

    def add_stopped(self, record: Record) -> None:
        """Watch the cells of a campaign that an earlier controller left unfinished."""
        cell = Cell.model_validate(record["config"]["cell"])
        for row in self._database.lanes(record["id"]):
            channel = row["channel"]
            if row["status"] in RESUMABLE and channel in self._bench.config.channels:
                warn = partial(self._warn, record["id"], channel)
                self._watch(channel, cell, partial(self._latch, row), warn)

    def remove(self, channel: str) -> None:
        with self._lock:
            if watch := self._watches.pop(channel, None):
                watch.close()

    def tidy(self, unfinished: Collection[str], busy: Collection[str]) -> None:
        """Let go of cancelled cells; and of finished ones once the bench is idle, for others."""
        for channel in self.watched.difference(unfinished, busy):
            lane, _ = self._lanes.get(channel, (None, None))
            if not (busy and lane and lane.status not in RESUMABLE):
                self.remove(channel)

    def forget_finished(self) -> None:
        """By resuming, the operator says that cells whose work has ended are out of the way."""
        self._lanes = {name: each for name, each in self._lanes.items() if not each[0].ended}

    def tell_chambers(self, stored: list[Occupant]) -> None:
        occupants = {name: occupant for name, (_, occupant) in self._lanes.items()}
        for occupant in stored:
            lane, _ = self._lanes.get(occupant.channel, (None, None))
            if lane is None or lane.status not in LIVE:
                occupants[occupant.channel] = occupant
        for chamber in self._bench.chambers.values():
            inside = (o for o in occupants.values() if self._bench.chamber_of(o.channel) is chamber)
            chamber.set_occupants(list(inside))

    def close(self) -> None:
        for chamber in self._bench.chambers.values():
            if chamber.overheated:
                chamber.poll()  # a last chance for its safe temperature
        for channel in self.watched:
            self.remove(channel)

    def stored(self) -> list[Occupant]:
        """For each channel, the cell of the campaign that holds it, or of the next one due."""
        config, now = self._bench.config, datetime.now(UTC)
        found: dict[str, Occupant] = {}
        jobs = sorted(Queue(self._database).forecast(), key=lambda job: not job["started_at"])
        for job in jobs:
            here = (job["bench"], job["virtual"]) == (config.name, self._bench.clock.virtual)
            new = [name for name in job["channels"] if name in config.channels.keys() - found]
            if here and new and (job["start_at"] or now) <= now:
                stored = self._database.campaign(job["id"])["config"]
                cell = Cell.model_validate(stored["cell"])
                found |= {name: _occupant(name, stored["serials"][name], cell) for name in new}
        return list(found.values())

    def _watch(
        self, channel: str, cell: Cell, report: Callable[[Trip], None], warn: Callable[[str], None]
    ) -> None:
        sources = (self._bench.thermometers[channel], self._bench.chamber_of(channel))
        with self._lock:
            self.remove(channel)
            limit_c = cell.trips.max_temperature_c
            self._watches[channel] = CellWatch(channel, *sources, limit_c, report, warn)

    def _warn(self, campaign_id: int, channel: str, message: str) -> None:
        event = Event(Level.WARNING, EventKind.UNWATCHED, message)
        self._store(Batch(campaign_id, channel, events=[event]))

    def _latch(self, row: Record, trip: Trip) -> None:
        batch = Batch(row["campaign_id"], row["channel"])
        batch.events.append(Event(Level.TRIP, trip.cause, str(trip), trip.value))
        live = {"state": Status.TRIPPED, "scope": trip.scope, "message": str(trip)}
        batch.lane = {"status": Status.TRIPPED, "live": (row["live"] or {}) | live}
        if row["checkpoint"]:
            batch.lane["checkpoint"] = row["checkpoint"] | {"latch": trip.scope}
        batch.campaign = {"status": Status.TRIPPED, "message": f"{row['channel']}: {trip}"}
        self._store(batch)
        if was_following(row):
            self._stop_schedule(row["campaign_id"], row["channel"])

    def _stop_schedule(self, campaign_id: int, channel: str) -> None:
        def alarm(message: str) -> None:
            event = Event(Level.TRIP, EventKind.OUTPUT_UNVERIFIED, message)
            self._store(Batch(campaign_id, channel, events=[event]))

        stop_for_trip(self._bench, channel, alarm)


def _occupant(channel: str, serial: str, cell: Cell) -> Occupant:
    return Occupant(channel, serial, cell.limits.min_temperature_c, cell.limits.max_temperature_c)
