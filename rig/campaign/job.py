"""One campaign being worked: its lanes, and the status that they add up to."""

import threading

from db import Database
from db.records import Batch, Event, Record
from db.schema import LIVE
from estimators import CellModel
from rig.campaign import progress as checkpoints
from rig.campaign.kit import Kit
from rig.campaign.lane import Lane
from rig.campaign.plan import Plan
from rig.campaign.reaping import overall
from rig.campaign.station import Station
from rig.campaign.subject import Subject
from rig.control.clock import VirtualClock
from rig.control.recorder import Recorder
from rig.control.truth import Truth


class Job:
    def __init__(self, station: Station, campaign_id: int, plan: Plan, rows: list[Record]) -> None:
        """`rows` are the campaign's lanes as the database has them."""
        self.id, self.plan = campaign_id, plan
        self.lanes: dict[str, Lane] = {}
        self.statuses = {row["channel"]: row["status"] for row in rows}
        self._station = station
        self._stored: str | None = None
        self._lock = threading.Lock()

    @property
    def status(self) -> str:
        return overall(self.statuses.values())

    @property
    def ended(self) -> bool:
        return all(lane.ended for lane in self.lanes.values())

    @property
    def message(self) -> str:
        troubled = (lane for lane in self.lanes.values() if lane.message)
        return "; ".join(f"{lane.name}: {lane.message}" for lane in troubled)

    def make_lane(self, database: Database, row: Record, keep_paused: bool = False) -> Lane:
        """A lane that goes on from its row's checkpoint, or starts if there is none."""
        station, campaign, name = self._station, self.plan.campaign, row["channel"]
        cell = campaign.cell
        if row["checkpoint"]:
            progress = checkpoints.load(row["checkpoint"])
        else:
            progress = checkpoints.Progress(Truth(cell.capacity_ah, cell.energy_wh))
        if progress.fitted_model:
            model = database.model(progress.fitted_model)
        else:
            model = campaign.model or CellModel.generic(cell.chemistry, cell.capacity_ah).to_json()
        history = {} if station.simulation else self._history(database, name)
        if station.simulation:
            station.simulation.insert(name, campaign, progress.simulation)
        if isinstance(station.clock, VirtualClock) and progress.seen:
            station.clock.not_before(progress.seen.at)
        station.end_vigil(name)
        recorder = Recorder(self.id, name, station.clock, station.news)
        kit = Kit(station, campaign, name, recorder)
        kit.output.live = progress.seen is not None and progress.seen.off_at is None
        subject = Subject(station, campaign, self.id, kit, recorder, progress, model, history)
        self.lanes[name] = Lane(subject, self.plan, self._put, keep_paused and progress.paused)
        self.statuses[name] = "running"
        if row["request"] in ("pause", "cancel"):  # made while no controller was listening
            self.lanes[name].ask(row["request"])
        return self.lanes[name]

    def note_cancelled(self, channel: str) -> None:
        """A stopped lane was cancelled in the database."""
        self._put(Batch(self.id, channel, lane={"status": "cancelled"}))

    def _history(self, database: Database, channel: str) -> dict[bool, tuple[float, float]]:
        campaign = self.plan.campaign
        if not campaign.file.serials:
            return {}  # an unnamed cell may be any cell
        found = {s: database.last_capacity(campaign.serials[channel], s) for s in (False, True)}
        return {simulated: known for simulated, known in found.items() if known}

    def _put(self, batch: Batch) -> None:
        with self._lock:
            self.statuses[batch.channel] = batch.lane["status"]
            if (status := self.status) != self._stored:
                self._stored = status
                ended_at = None if status in LIVE else self._station.clock.utc()
                batch.campaign = {"status": status, "message": self.message or None}
                batch.campaign["ended_at"] = ended_at
                if ended_at:
                    words = f"campaign {self.id} ({self.plan.campaign.file.name}) {status}"
                    self._station.news.append(("", Event("info", f"campaign-{status}", words)))
            self._station.writer.put(batch)
