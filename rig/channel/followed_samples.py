"""What a cycler's samples amount to: its steps, the charge that moved, and a cell that is full."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from drivers.cyclers.base import Sample
from rig.bench.cycler import Sign
from rig.channel.recorder import Recorder
from rig.channel.truth import Truth
from rig.config.cell import Cell

LONG_S = 2.5
"""Over a longer time between samples, the cycler's counters say more than the samples do."""
_HELD_S = 60.0
_CUTOFF_MARGIN = 1.1
_AGREES = 0.05
_TEXTS = {1: "Charge", -1: "Discharge", 0: "Rest"}
_BOTH_WAYS = "Varying load"
_ENDED_BY = "cycler"


class LastAction(StrEnum):
    """What the rig has last done to the schedule."""

    NOTHING = "nothing"
    ASKED = "asked"
    """It has asked for the start, and may not have heard the answer."""
    FOLLOWING = "following"
    STOPPED = "stopped"


@dataclass(slots=True)
class Following:
    """How far a followed run has come. Plain data, so that it can be stored and resumed."""

    joined: bool
    last_action: Annotated[LastAction, Field(alias="stand")] = LastAction.NOTHING
    test: str | None = None
    """The cycler's name for it. Until it has started, that of the test before."""
    records: int = 0
    last: Sample | None = None
    current_a: float = 0.0
    """That of `last`, with the rig's sign."""
    sign: Sign = field(default_factory=Sign)
    held_s: float = 0.0
    """For how long it has been charging at its full voltage."""
    full: bool = False


class StepFinder:
    """Counts the truth from one sample to the next, and records the cycler's steps."""

    def __init__(
        self, following: Following, cell: Cell, truth: Truth, recorder: Recorder, slack_a: float
    ) -> None:
        self._following, self._cell, self._truth, self._recorder = following, cell, truth, recorder
        self._slack_a = slack_a
        self._most_a = max(cell.trips.max_charge_a, cell.trips.max_discharge_a)

    def is_new_step(self, sample: Sample) -> bool:
        last = self._following.last
        return last is None or sample.step != last.step or sample.step_s < last.step_s

    def add(self, sample: Sample, current_a: float, dt_s: float, blind: bool) -> float:
        """Gives the most charge that may have been missed, if the time before it was `blind`."""
        following, truth = self._following, self._truth
        last, last_a = following.last or sample, following.current_a
        # A loop of the schedule may have come round to the same step while nobody looked.
        looped = blind and sample.clock_s - last.clock_s > sample.step_s - last.step_s + LONG_S
        new = looped or self.is_new_step(sample)
        if blind and following.full:
            self._anchor()  # it was full before the gap, which may have drained it since
        counted_ah = self._counted_ah(sample, current_a, dt_s, new) if dt_s > LONG_S else None
        if counted_ah:
            charged_ah, discharged_ah = counted_ah
            last_a = mean_a = (charged_ah - discharged_ah) * 3600 / dt_s
            truth.count_round_trip(min(counted_ah), last.voltage_v)
        else:
            mean_a = current_a if new else (current_a + last_a) / 2
        own_s = min(sample.step_s, dt_s) if new else dt_s
        if new:
            truth.count(dt_s - own_s, last_a, last_a * last.voltage_v)
            self.end_step()
            self._recorder.begin_step("profile", _TEXTS[0], None, truth)
        filling = self._fills(sample, current_a)
        if following.full and not filling:
            self._anchor()
        mean_v = sample.voltage_v if new else (sample.voltage_v + last.voltage_v) / 2
        truth.count(own_s, mean_a, mean_a * mean_v)
        self._name_step(sample, current_a)
        self._note_hold(filling, current_a, dt_s)
        following.last, following.current_a = sample, current_a
        return self._most_a * dt_s / 3600 if blind and counted_ah is None else 0.0

    def end_step(self) -> None:
        if self._recorder.log.step:
            self._recorder.end_step(_ENDED_BY, self._truth)
        if self._following.full:
            self._anchor()

    def _anchor(self) -> None:
        self._truth.anchor()
        self._following.full = False

    def _fills(self, sample: Sample, current_a: float) -> bool:
        charging = sample.direction != 0 and current_a > 0
        return charging and self._cell.is_full_voltage(sample.voltage_v)

    def _note_hold(self, filling: bool, current_a: float, dt_s: float) -> None:
        """A drive cycle's braking touches the full voltage too, but not for long."""
        following, step = self._following, self._recorder.log.step
        was_filling, following.held_s = following.held_s > 0, (following.held_s + dt_s) * filling
        holding = following.held_s > _HELD_S or (was_filling and step and step["text"] == _TEXTS[1])
        tapered = current_a <= _CUTOFF_MARGIN * self._cell.full_at_a
        following.full = bool(filling and holding and tapered)

    def _name_step(self, sample: Sample, current_a: float) -> None:
        step = self._recorder.log.step
        if step is None or step["text"] == _BOTH_WAYS:
            return
        text = step["text"]
        if abs(current_a) > self._slack_a:
            found = _TEXTS[1 if current_a > 0 else -1]
            text = found if text in (found, _TEXTS[0]) else _BOTH_WAYS
        elif text == _TEXTS[0] and sample.direction:
            text = _TEXTS[sample.direction]
        if text != step["text"]:
            self._recorder.rename_step(text)

    def _counted_ah(
        self, sample: Sample, current_a: float, dt_s: float, new: bool
    ) -> tuple[float, float] | None:
        """What went in and what came out, if the cycler's counters can be relied on for it."""
        last, last_a = self._following.last, self._following.current_a
        step = self._recorder.log.step
        if last is None:
            return None
        most_ah = self._most_a * dt_s / 3600
        if sample.totals_ah and last.totals_ah:
            pairs = list(zip(last.totals_ah, sample.totals_ah, strict=True))
            kept = not new or any(now == then > 0 or now > most_ah for then, now in pairs)
            charged, discharged = (now - then for then, now in pairs)
            return (charged, discharged) if kept and min(charged, discharged) >= 0 else None
        if new or sample.step_ah is None or last.step_ah is None or not step:
            return None
        moved_ah, ends_a = sample.step_ah - last.step_ah, sorted((abs(last_a), abs(current_a)))
        low_a, high_a = (1 - _AGREES) * ends_a[0], (1 + _AGREES) * ends_a[1]
        if step["text"] == _BOTH_WAYS or last_a * current_a < 0:
            return None
        if not low_a <= moved_ah * 3600 / dt_s <= high_a:
            return None
        return (moved_ah, 0.0) if current_a + last_a > 0 else (0.0, moved_ah)
