"""A profile in progress: the sequencer, with its steps logged and its full charges noticed."""

import math
from collections.abc import Callable

from profiles import CellSpec, Demand, Position, Profile, Sequencer
from profiles.errors import UnknownValueError
from profiles.sequencer import Regulation
from profiles.steps import Ending, Step, Table, hold_limit_a, longest_s
from rig.channel.checkpoint import StepProgress
from rig.channel.recorder import Recorder
from rig.channel.truth import Truth
from rig.config.cell import Cell
from rig.safety.steps import branch_unknown, estimate_missing, soc_unknown, timed_out
from rig.status import EventKind, Level

_HELD_BACK = 0.97
_TAPERED = 0.9
_ROUNDING = 1 + 1e-9
_STILL_FULL = 0.005
_STEADY_S = 2.0
_NO_ESTIMATE_S = 12.0
"""Longer than a user's estimator may take to answer."""


class StepRunner:
    """Runs a profile's steps: it asks the sequencer what to do, and records each start and end."""

    def __init__(
        self,
        profile: Profile,
        cell: Cell,
        spec: CellSpec,
        phase: str,
        progress: StepProgress,
        period_s: float,
        regulation: Regulation,
        truth: Truth,
        recorder: Recorder,
        estimated_soc: Callable[[], float] | None = None,
    ) -> None:
        position = Position.from_dict(progress.position) if progress.position else None
        self._sequencer = Sequencer(profile, spec, position, regulation)
        self._cell, self._phase, self._period_s = cell, phase, period_s
        self._truth, self._recorder, self._estimated_soc = truth, recorder, estimated_soc
        self._regulation, self._spec = regulation, spec
        self._sequencer.resume()
        self._demand: Demand | None = None
        self._step, self._count = self._sequencer.step, self._sequencer.position.count
        self._progress, self.ticks = progress, progress.ticks
        self._estimated_at = self.ticks
        self._asked_a, self.finished = math.nan, False
        self.fresh = True
        """Whether the latest tick began a step or a row of a table."""
        self.soak_c: float | None = None
        """A temperature that the chamber must reach before the steps' clock goes on."""
        self.queueing = False
        """While the chamber is another channel's, no step may end or begin."""
        self.log_period_s: float | None = None
        self.log_change = (math.inf, math.inf)
        """A change of voltage or current by this much is logged, however long the period."""
        self._take_up(self._step)

    @property
    def count(self) -> int:
        """The steps started so far."""
        return self._count

    def skip(self) -> None:
        self._sequencer.skip()

    @property
    def steady(self) -> bool:
        """Whether the demand is sure to stay as it is for the next moments."""
        return not self._sequencer.uses and _STEADY_S < self.leeway_s() < math.inf

    def advance(self, voltage_v: float, current_a: float, cell_c: float | None) -> Demand | None:
        """A current of NaN says that the tester has not shown its present demand yet."""
        if self.queueing:
            self.fresh = False
            return None
        before, truth, sequencer = self._demand, self._truth, self._sequencer
        held_back = before and before.derate and current_a < _HELD_BACK * before.current_a
        if held_back and self._at_ceiling(voltage_v, current_a):
            self.derated("the upper voltage")
        self._asked_a = before.current_a if before else math.nan
        position, self._progress.ticks = sequencer.position, self.ticks
        estimated_soc = self._estimated_soc() if self._estimated_soc else math.nan
        try:
            demand = self._demand = sequencer.advance(
                self.ticks * self._period_s,
                voltage_v,
                current_a,
                truth.net_ah,
                truth.net_wh,
                truth.soc,
                math.nan if cell_c is None else cell_c,
                estimated_soc,
                stale=math.isnan(current_a),
            )
        except UnknownValueError as error:
            raise branch_unknown(str(error)) from None
        self.fresh = sequencer.position is not position or before is None
        if demand is None or sequencer.position.count != self._count:
            # The first reading after a resume was taken at rest, and says nothing of the step.
            self._change_step(voltage_v, current_a if before else math.nan)
        if self._step and sequencer.uses:
            self._check_conditions(self._step, estimated_soc)
        return demand

    def leeway_s(self) -> float:
        """How long nothing is scheduled to change."""
        if self.soak_c is not None:
            return math.inf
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

    def _change_step(self, voltage_v: float, current_a: float) -> None:
        ended, ending = self._step, Ending(self._sequencer.ended_by or Ending.TIME)
        if ended:
            self._end_step(ended, ending, voltage_v, current_a)
        self._step, self._count = self._sequencer.step, self._sequencer.position.count
        self._take_up(self._step)
        if step := self._step:
            self._recorder.begin_step(self._phase, step.text, step.tag, self._truth)
        else:
            self.finished = True
            if self._sequencer.stopped:
                self._recorder.event(Level.INFO, EventKind.STOPPED, "a Stop step ended the test")
        if ended and ending == Ending.TIMEOUT:
            raise timed_out(ended.text, longest_s(ended, self._spec))

    def _take_up(self, step: Step | Table | None) -> None:
        self.log_period_s = step.period_s if step else None
        self.log_change, self.soak_c = (math.inf, math.inf), None
        if isinstance(step, Step):
            self.soak_c = step.soak_c
            self.log_change = (step.log_v or math.inf, step.log_a or math.inf)

    def _check_conditions(self, step: Step | Table, estimated_soc: float) -> None:
        uses = self._sequencer.uses
        if Ending.SOC in uses and self._truth.full_ah is None:
            raise soc_unknown(step.text)
        if not math.isnan(estimated_soc):
            self._estimated_at = self.ticks
        missing_s = (self.ticks - self._estimated_at) * self._period_s
        if Ending.ESTIMATED_SOC in uses and missing_s > _NO_ESTIMATE_S:
            raise estimate_missing(step.text)

    def _end_step(
        self, step: Step | Table, ending: Ending, voltage_v: float, current_a: float
    ) -> None:
        truth, recorder = self._truth, self._recorder
        stated = ending not in (Ending.LIMIT, Ending.TIMEOUT, Ending.SKIPPED)
        if ending != Ending.TIME:
            recorder.spoil_pulse()
        derated = recorder.log.step and recorder.log.step["derated"]
        starved = derated and step.mode == "voltage" and ending == Ending.CURRENT
        if starved or not stated:
            recorder.log.cut_short += 1
        if ending == Ending.LIMIT:
            message = f"'{step.text}' ended early, at the cell's limit of {voltage_v:.3f} V"
            recorder.warn(EventKind.LIMIT, message, voltage_v)
        if ending == Ending.SKIPPED:
            recorder.warn(EventKind.SKIPPED, f"the operator skipped the rest of '{step.text}'")
        floor_v = self._cell.limits.min_voltage_v + self._regulation.short_of_bound_v(current_a)
        held_back = not abs(current_a) > _HELD_BACK * abs(self._asked_a)
        empty = voltage_v <= self._cell.limits.min_voltage_v or (held_back and voltage_v <= floor_v)
        if step.tag == "capacity" and ending == Ending.VOLTAGE and empty:
            self._progress.drained = self._drained_from_full()
        if recorder.log.step and (self._sequencer.cut or ending == Ending.SKIPPED):
            recorder.log.step["valid"] = False
        recorder.end_step(ending, truth)
        if stated and not derated and self._completes_charge(step, voltage_v, current_a):
            truth.anchor()

    def _drained_from_full(self) -> list[float]:
        """The Ah and Wh that the open step has taken, if it began with the cell full."""
        truth, began = self._truth, self._recorder.log.step
        if began is None or truth.full_ah is None:
            return []
        if abs(began["charge_ah"] - truth.full_ah) > _STILL_FULL * self._cell.capacity_ah:
            return []
        return [began["charge_ah"] - truth.net_ah, began["energy_wh"] - truth.net_wh]

    def _at_ceiling(self, voltage_v: float, current_a: float) -> bool:
        short_v = self._regulation.short_of_bound_v(current_a)
        return voltage_v >= self._cell.limits.max_voltage_v - short_v

    def _completes_charge(self, step: Step | Table, voltage_v: float, current_a: float) -> bool:
        cell = self._cell
        if step.mode != "voltage" or not cell.is_full_voltage(step.mean):
            return False
        # A current that is small only because its limit is, is no sign of a full cell.
        tapered = current_a < _TAPERED * hold_limit_a(step, self._spec)
        at_full = cell.is_full_voltage(voltage_v) or (
            tapered and self._at_ceiling(voltage_v, current_a)
        )
        return at_full and current_a <= _ROUNDING * max(cell.full_at_a, self._spec.one_c_a / 20)
