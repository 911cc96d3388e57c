"""A lane's checkpoint: all that a resume needs, stored atomically with the rows up to it.

An alias is the key under which a field is stored.
"""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from rig.channel.followed_samples import Following, LastAction
from rig.channel.recorder import RunCounters
from rig.channel.truth import Truth
from rig.clock import Moment
from rig.errors import InputError
from rig.status import Scope

FORMAT = 1


class Stage(StrEnum):
    """The parts of a run, in their order. A run with no preparation starts at its profile."""

    WARM = "warm"
    CHARGE = "charge"
    REST = "rest"
    SOAK = "soak"
    PROFILE = "profile"
    ANALYSE = "analyse"


@dataclass(slots=True)
class StepProgress:
    """How far the steps of the present stage have come."""

    ticks: int = 0
    """The profile's clock at its latest sample. It stands still while the output is off."""
    position: dict[str, Any] | None = None
    drained: list[float] | None = None
    """The Ah and Wh that a capacity step took from the full cell; empty if that is not known."""

    @property
    def started(self) -> bool:
        return bool(self.position and self.position.get("count"))


@dataclass
class RunProgress:
    """How far the present run has come."""

    log: RunCounters
    started_at: datetime
    stage: Stage
    temperature_c: float | None
    """The test's, or where the chamber stood when its profile began."""
    steps: Annotated[StepProgress, Field(alias="place")] = field(default_factory=StepProgress)
    estimators: dict[str, Any] | None = None
    measured_c: list[float] | None = None
    """If the profile began off its temperature: the degree-seconds and the seconds so far."""
    following: Following | None = None


@dataclass
class LastReading:
    """The latest reading, and when the output was then confirmed off."""

    at: datetime
    voltage_v: float
    current_a: float
    cell_temperature_c: float | None
    off_at: datetime | None = None
    clock_s: float | None = None
    run_time_s: float | None = None
    air_c: float | None = None
    charge_a: float = 0.0
    drain_a: float = 0.0
    """The largest charge and discharge currents of late, from which the cell will relax."""
    demand_a: float = 0.0
    steady: bool = False
    """Whether `demand_a` was sure to stay in force until the next checkpoint."""
    this_process: Annotated[bool, Field(exclude=True)] = False

    @property
    def moment(self) -> Moment:
        return Moment(self.at, self.clock_s)


@dataclass
class SetAside:
    """A paused run, and the truth's counters, while steps are run by hand."""

    run: RunProgress | None
    counters: dict[str, float]


@dataclass
class Checkpoint:
    """How far a lane has come in its plan, and what it has learnt of its cell."""

    truth: Truth
    format: int = FORMAT
    index: int = 0
    runs: int = 0
    run: RunProgress | None = None
    last_reading: Annotated[LastReading | None, Field(alias="seen")] = None
    paused: bool = False
    set_aside: SetAside | None = None
    latch: Scope | None = None
    """Set by a trip, until a resume has found the cell sound."""
    soh: float | None = None
    reference_c_rate: float | None = None
    """The rate of the capacity tests that set this cell's SOH."""
    caveats: int = 0
    """How many runs completed with a remark."""
    health: dict[str, dict[str, float]] = field(default_factory=dict)
    """What each estimator has learnt of the cell, if the campaign carries that from run to run."""
    fitted_model: str | None = None
    """The id of the model fitted from this lane's HPPC runs."""
    hppc_runs: dict[str, int] = field(default_factory=dict)
    """The latest HPPC run's number at each temperature."""
    simulation: Any = None
    estimator_states: Annotated[dict[str, Any] | None, Field(exclude=True)] = None
    """Those that the run's journal refers to. They are large, and stored apart."""

    @staticmethod
    def load(stored: dict[str, Any]) -> "Checkpoint":
        if stored.get("format", FORMAT) > FORMAT:
            raise InputError(
                "the checkpoint is from a newer release of cellrig; upgrade to resume it"
            )
        try:
            return _ADAPTER.validate_python(stored)
        except ValidationError as error:
            raise InputError(f"the checkpoint is damaged: {error.errors()[0]['msg']}") from None

    def dump(self) -> Any:
        return _ADAPTER.dump_python(self, mode="json", by_alias=True)

    @property
    def under_way(self) -> bool:
        """Whether there is work that a resume could go on with."""
        following = self.run.following if self.run else None
        return bool(
            self.last_reading or (following and following.last_action != LastAction.NOTHING)
        )

    @property
    def left_on(self) -> bool:
        """Whether the output was not confirmed off after the last reading."""
        return self.last_reading is not None and self.last_reading.off_at is None

    def set_run_aside(self) -> None:
        self.set_aside, self.run = SetAside(self.run, self.truth.counters()), None

    def take_run_back(self) -> None:
        """What flowed in between belongs to none of that run's steps."""
        if self.set_aside is None:
            return
        before, self.run, self.set_aside = self.set_aside.counters, self.set_aside.run, None
        moved = {key: now - before[key] for key, now in self.truth.counters().items()}
        if self.last_reading:
            self.last_reading.run_time_s = None
        if run := self.run:
            run.log.remarks.append("steps were run by hand during a pause")
            for key in moved.keys() & (step := run.log.step or {}):
                step[key] += moved[key]
            for frame in (run.steps.position or {}).get("frames", []):
                frame["start_ah"] += moved["charge_ah"]
                frame["start_wh"] += moved["energy_wh"]

    def note_off(self, now: float) -> None:
        """Off now says nothing of when an earlier process's output went off."""
        last = self.last_reading
        if last and not last.off_at and last.this_process and last.clock_s is not None:
            last.off_at = last.at + timedelta(seconds=now - last.clock_s)


_ADAPTER = TypeAdapter(Checkpoint)
