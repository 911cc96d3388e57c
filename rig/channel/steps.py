"""A profile in progress: the sequencer, with its steps logged and its full charges noticed."""

import math
from collections.abc import Callable

from profiles import Demand, Position, Profile, Sequencer
from profiles.steps import Step, Table
from rig.channel.checkpoint import StepProgress
from rig.channel.recorder import Recorder
from rig.channel.truth import Truth
from rig.config.cell import Cell
from rig.status import EventKind, Level

_AT_CEILING_V = 0.03
_HELD_BACK = 0.97
_FULL_WITHIN_V = 0.005


class StepRunner:
    """Runs a profile's steps: it asks the sequencer what to do, and records each start and end."""

    def __init__(
        self,
        profile: Profile,
        cell: Cell,
        phase: str,
        progress: StepProgress,
        period_s: float,
        truth: Truth,
        recorder: Recorder,
        estimated_soc: Callable[[], float] | None = None,
    ) -> None:
        position = Position.from_dict(progress.position) if progress.position else None
        self._sequencer = Sequencer(profile, cell.spec(), position)
        self._cell, self._phase, self._period_s = cell, phase, period_s
        self._truth, self._recorder, self._estimated_soc = truth, recorder, estimated_soc
        self._sequencer.resume()
        self._demand: Demand | None = None
        self._step, self._count = self._sequencer.step, self._sequencer.position.count
        self._progress, self.ticks = progress, progress.ticks
        self.finished = False
        self.fresh = True
        """Whether the latest tick began a step or a row of a table."""
        self.log_period_s = self._step.period_s if self._step else None

    def advance(self, voltage_v: float, current_a: float, temperature_c: float) -> Demand | None:
        before, truth, sequencer = self._demand, self._truth, self._sequencer
        held_back = before and before.derate and current_a < _HELD_BACK * before.current_a
        if held_back and voltage_v > self._cell.limits.max_voltage_v - _AT_CEILING_V:
            self.derated("the upper voltage")
        position, self._progress.ticks = sequencer.position, self.ticks
        demand = self._demand = sequencer.advance(
            self.ticks * self._period_s,
            voltage_v,
            current_a,
            truth.net_ah,
            truth.net_wh,
            truth.soc,
            temperature_c,
            self._estimated_soc() if self._estimated_soc else math.nan,
        )
        self.fresh = sequencer.position is not position or before is None
        if demand is None or sequencer.position.count != self._count:
            if self._step:
                self._end_step(self._step, voltage_v, current_a)
            self._begin_step()
        return demand

    def leeway_s(self) -> float:
        """How long nothing is scheduled to change."""
        return self._sequencer.remaining_s(self.ticks * self._period_s)

    def derated(self, limit: str) -> None:
        row = self._recorder.log.step
        if row and not row["derated"]:
            row["derated"] = True
            self._recorder.spoil_pulse()
            self._recorder.event(
                Level.INFO, EventKind.DERATED, f"{row['text']}: charge cut to {limit}"
            )

    def save(self) -> None:
        self._progress.position = self._sequencer.position.to_dict()

    def _begin_step(self) -> None:
        self._step, self._count = self._sequencer.step, self._sequencer.position.count
        if step := self._step:
            self.log_period_s = step.period_s
            self._recorder.begin_step(self._phase, step.text, step.tag, self._truth)
        else:
            self.finished = True

    def _end_step(self, step: Step | Table, voltage_v: float, current_a: float) -> None:
        ended_by, truth, recorder = self._sequencer.ended_by or "time", self._truth, self._recorder
        if ended_by != "time":
            recorder.spoil_pulse()
        if ended_by == "limit":
            recorder.warn(
                EventKind.LIMIT, f"a step ended at the cell's limit, {voltage_v:.3f} V", voltage_v
            )
        if step.tag == "capacity" and ended_by in ("voltage", "limit"):
            drained = truth.since_full()
            self._progress.drained = list(drained) if drained else None
        derated = recorder.log.step and recorder.log.step["derated"]
        recorder.end_step(ended_by, truth)
        if not derated and self._completes_charge(step, voltage_v, current_a):
            truth.anchor()

    def _completes_charge(self, step: Step | Table, voltage_v: float, current_a: float) -> bool:
        full_v = self._cell.limits.max_voltage_v
        return (
            step.mode == "voltage"
            and step.mean >= full_v - _FULL_WITHIN_V
            and voltage_v >= full_v - _AT_CEILING_V
            and current_a <= self._cell.full_at_a
        )
