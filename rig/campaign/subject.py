"""The cell on one channel, and what a campaign knows about it so far."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta

from estimators import CellModel
from profiles import CellSpec
from rig.campaign.kit import Kit
from rig.campaign.progress import Progress, Seen
from rig.campaign.station import Station
from rig.config.campaign import Campaign
from rig.control.channel import Channel
from rig.control.recorder import Recorder

_SIMULATED_GAP_S = 60.0


@dataclass
class Subject:
    station: Station
    campaign: Campaign
    campaign_id: int
    kit: Kit
    recorder: Recorder
    progress: Progress
    model_json: str
    """What the estimators are given: fitted here, from the campaign's file, or generic."""
    history: dict[bool, tuple[float, float]] = field(default_factory=dict)
    """The serial's last measured Ah and Wh, by whether they were simulated."""
    hand_over: Callable[[], None] = lambda: None
    """Sends the rows so far, with a checkpoint, to the database."""
    _noted_at: float | None = None

    def __post_init__(self) -> None:
        if run := self.progress.run:
            elapsed_s = (self.station.clock.utc() - run.started_at).total_seconds()
            if self.progress.simulation is not None:
                elapsed_s = run.log.time_s + _SIMULATED_GAP_S
            self.recorder.begin_run(run.log, max(elapsed_s, run.log.time_s))

    @property
    def model(self) -> CellModel:
        return CellModel.from_json(self.model_json)

    @property
    def model_id(self) -> str:
        return hashlib.sha256(self.model_json.encode()).hexdigest()[:32]

    def spec(self) -> CellSpec:
        truth = self.progress.truth
        return self.campaign.cell.spec(truth.capacity_ah if truth.measured else None)

    def recall_capacity(self) -> None:
        truth = self.progress.truth
        if not self.progress.runs and (known := self.history.get(self.kit.simulated)):
            truth.capacity_ah, truth.energy_wh = known
            truth.measured = True

    def note_off(self) -> None:
        """A reading from before this process says nothing of when its output went off."""
        seen = self.progress.seen
        if seen and not seen.off_at and self._noted_at is not None and not self.kit.output.live:
            seen.off_at = self.station.clock.utc()

    def note_reading(self, channel: Channel) -> None:
        clock = self.station.clock
        if channel.read_at is not None and channel.read_at != self._noted_at:
            self._noted_at = channel.read_at
            at = clock.utc() - timedelta(seconds=clock.now() - channel.read_at)
            reading = (channel.voltage_v, channel.current_a, self.kit.climate.cell_c)
            self.progress.seen = Seen(at, *reading)
