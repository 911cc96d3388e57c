"""From a position in a profile and a sample, the next demand."""

from bisect import bisect_right
from math import inf, nan
from typing import Literal, NamedTuple

from profiles.conditions import (
    CHARGE,
    ENERGY,
    MAGNITUDE,
    ROUNDING_S,
    Sample,
    Watch,
    is_rising,
    takes_branch,
    watches,
)
from profiles.position import Frame, Position, children, path, successor
from profiles.slope import Slope
from profiles.steps import (
    Branch,
    CellSpec,
    Ending,
    Profile,
    Repeat,
    Step,
    Stop,
    Table,
    current_a,
    hold_limit_a,
    longest_s,
)

# A step that starts up to this late still ends on schedule. After a longer hold-up it runs in full.
_CATCH_UP_S = 1.0
_HELD_BACK = 0.9
# A current that is still rising must not pass for one that a voltage bound holds back.
_RISING_S = 0.25
_NARROW_BAND_V = 0.015


class Regulation(NamedTuple):
    """How far a tester's readings may be from what it was asked for, while all is well."""

    band_v: float = _NARROW_BAND_V
    """It regulates at a voltage bound by its own measure, so a reading may stop short of it."""
    lead_ohm: float = 0.0
    """Cable between where it regulates and where the voltage is read."""
    most_lead_v: float = 0.0
    settling_s: float = 1.0
    """It needs a moment to reach a new setting, and reads as no current until then."""

    def short_of_bound_v(self, current_a: float) -> float:
        """How far from its voltage bound it may read while that bound holds this current."""
        return self.band_v + min(abs(current_a) * self.lead_ohm, self.most_lead_v)


class Demand(NamedTuple):
    """What the profile asks of the tester now, before the cell's limits are applied."""

    mode: Literal["rest", "current", "voltage"]
    current_a: float
    """Signed. In voltage mode, the magnitude of the limit."""
    voltage_v: float
    """The target in voltage mode, else NaN."""
    derate: bool


_REST = Demand("rest", 0.0, nan, False)


class Sequencer:
    """Walks a profile, one sample at a time. It reads no clock and does no I/O.

    At most one step starts on a sample, so every step lasts at least one tick.
    """

    position: Position
    step: Step | Table | None
    """What is in force; None before the first sample and after the last."""
    uses: frozenset[str]
    """The quantities on which the present step, or a repeat around it, can end."""

    def __init__(
        self,
        profile: Profile,
        cell: CellSpec,
        position: Position | None = None,
        regulation: Regulation | None = None,
    ) -> None:
        self._regulation = regulation or Regulation()
        self._profile = profile
        self._cell = cell
        self._demand = _REST
        self._resuming = False
        self._followed_v = self._read_a = nan
        self._cut_at: Position | None = None
        self.stopped = False
        """Whether a `Stop` has ended the profile."""
        self._move_to(position or Position())

    @property
    def ended_by(self) -> str | None:
        return self.position.ended_by

    def remaining_s(self, time_s: float) -> float:
        """The time to the next scheduled change."""
        return max(min(self._due_s, self._group_due_s) - time_s, 0.0)

    def resume(self) -> None:
        """Say that the output has been off, so that the next sample's zero current ends nothing."""
        self._resuming = True

    def skip(self) -> None:
        """Have the next sample end the present step."""
        self._skipping = self.step is not None

    def advance(
        self,
        time_s: float,
        voltage_v: float,
        current_a: float,
        net_ah: float,
        net_wh: float,
        soc: float,
        temperature_c: float,
        estimated_soc: float,
        stale: bool = False,
    ) -> Demand | None:
        """What to ask of the tester now, or None at the end. Unknown values are NaN.

        `time_s` is the profile's own clock, and the sample was taken under the previous demand.
        A `stale` voltage and current are from before that demand, and so end nothing.
        """
        if self._resuming:
            self._resuming, current_a = False, nan
            self._row_s, self._settled_s = (
                time_s,
                time_s + self._regulation.settling_s - ROUNDING_S,
            )
        judged_v, limited = voltage_v, False
        if stale:
            judged_v = current_a = nan
        elif voltage_v <= self._near_min_v or voltage_v >= self._near_max_v:
            judged_v, limited = self._at_bound(time_s, voltage_v, current_a)
        self._read_a = self._read_a if stale else current_a
        if self._slope and not stale:
            self._slope.add(time_s, voltage_v)
        if time_s < self._settled_s:
            current_a = nan
        sample = (
            judged_v, current_a, abs(current_a), net_ah, net_wh, soc, temperature_c, estimated_soc,
            time_s, self._slope.v_per_s if self._slope else nan,
        )  # fmt: skip
        for column, low, high, depth, reason in self._watches:
            if sample[column] <= low or sample[column] >= high:
                cut = self._is_cut(depth, sample)
                self._end(reason, depth, time_s, time_s, sample)
                self._cut_at = self.position if cut else None
                break
        else:
            if limited or self._skipping:
                ending = Ending.LIMIT if limited else Ending.SKIPPED
                self._end(ending, len(self.position.frames) - 1, time_s, time_s, sample)
            elif time_s + ROUNDING_S >= self._due_s:
                self._keep_schedule(time_s, (voltage_v, *sample[1:]) if stale else sample)
        if self._follows_voltage:
            # To the millivolt, so that noise does not send the tester a command on every tick.
            nearest_v = (voltage_v * 1000 + 0.5) // 1 / 1000
            if nearest_v != self._followed_v:
                self._followed_v = nearest_v
                self._ask_for(self._current_at(nearest_v))
        return self._demand if self.step else None

    @property
    def cut(self) -> bool:
        """Whether a group has ended the last step before that step's own condition was met."""
        return self._cut_at is self.position

    def _is_cut(self, depth: int, sample: Sample) -> bool:
        group, last = (
            path(self._profile, self.position.frames)[depth],
            len(self.position.frames) - 1,
        )
        own = [watch for watch in self._watches if watch.depth == last]
        met = any(sample[w.column] <= w.low or sample[w.column] >= w.high for w in own)
        return isinstance(group, Repeat) and group.cuts and bool(own) and not met

    def _at_bound(self, time_s: float, voltage_v: float, measured_a: float) -> tuple[float, bool]:
        """Near an operating voltage: the voltage to judge by, and whether the step cannot go on."""
        assert self.step
        wanted_a = self._current_at(voltage_v)
        bound_v = self._cell.max_voltage_v if wanted_a > 0.0 else self._cell.min_voltage_v
        risen = time_s >= self._row_s + _RISING_S
        band_v = self._regulation.short_of_bound_v(measured_a) if risen else _NARROW_BAND_V
        if (voltage_v - bound_v) * wanted_a >= 0.0:
            bound_v = voltage_v
        elif not (measured_a / wanted_a < _HELD_BACK and abs(voltage_v - bound_v) <= band_v):
            return voltage_v, False
        return bound_v, not (wanted_a > 0.0 and self.step.derate)

    def _current_at(self, voltage_v: float) -> float:
        assert self.step
        cell = self._cell
        if not voltage_v < cell.max_voltage_v:
            voltage_v = cell.max_voltage_v
        elif voltage_v < cell.min_voltage_v:
            voltage_v = cell.min_voltage_v
        return current_a(self.step.mode, self._value, cell, voltage_v)

    def _ask_for(self, wanted_a: float) -> None:
        assert self.step
        derate = self.step.derate and wanted_a > 0.0
        mode, present_a, _, derated = self._demand
        if wanted_a != present_a or mode != "current" or derate != derated:
            self._demand = Demand("current", wanted_a, nan, derate)

    def _keep_schedule(self, time_s: float, sample: Sample) -> None:
        """Start the profile, move on in a table, or end a step whose time is up."""
        if self.step is None:
            if not self.position.count:
                self._start(((), 0), None, time_s, time_s, sample)
            return
        *outer, frame = self.position.frames
        row = bisect_right(self.step.ends_s, time_s + ROUNDING_S - frame.start_s, frame.turn + 1)
        if row < len(self.step.ends_s):
            frames = (*outer, frame._replace(turn=row))
            self.position = Position(frames, self.position.count, self.position.ended_by)
            self._set_row(self.step)
        else:
            stated = not isinstance(self.step, Step) or self.step.timed
            ending = Ending.TIME if stated else Ending.TIMEOUT
            due_s = frame.start_s + longest_s(self.step, self._cell)
            self._end(ending, len(outer), due_s, time_s, sample)

    def _end(self, reason: str, depth: int, due_s: float, time_s: float, sample: Sample) -> None:
        """Leave the node at `depth`, and start what follows it."""
        frames = self.position.frames
        self._start(successor(self._profile, frames[: depth + 1]), reason, due_s, time_s, sample)

    def _start(
        self,
        following: tuple[tuple[Frame, ...], int] | None,
        ended_by: str | None,
        due_s: float,
        time_s: float,
        sample: Sample,
    ) -> None:
        """Enter the node at a place inside some open groups, down to its first step."""
        while following:
            frames, place = following
            node = children(self._profile, frames)[place]
            if isinstance(node, Stop):
                self.stopped = True
                break
            longest = min(node.duration_s, _CATCH_UP_S) if isinstance(node, Step | Table) else inf
            start_s = due_s if time_s - due_s < longest else time_s
            rising = tuple(is_rising(condition, node, sample) for condition in node.until)
            arm = int(isinstance(node, Branch) and not self._takes(node, ended_by, sample))
            frames = (*frames, Frame(place, arm, start_s, sample[CHARGE], sample[ENERGY], rising))
            if isinstance(node, Step | Table):
                self._move_to(Position(frames, self.position.count + 1, ended_by))
                return
            entered = children(self._profile, frames)
            following = (frames, 0) if entered else successor(self._profile, frames)
        self._move_to(Position((), self.position.count, ended_by))

    def _takes(self, branch: Branch, ended_by: str | None, sample: Sample) -> bool:
        last, frames = list(sample), self.position.frames
        last[MAGNITUDE] = abs(self._read_a)
        last[CHARGE] = abs(sample[CHARGE] - frames[-1].start_ah) if frames else nan
        last[ENERGY] = abs(sample[ENERGY] - frames[-1].start_wh) if frames else nan
        return takes_branch(branch, ended_by, tuple(last), self._cell)

    def _move_to(self, position: Position) -> None:
        """Work out, once a step, all that `advance` compares against."""
        self.position = position
        self.step = None
        self._watches: list[Watch] = []
        self._due_s = self._settled_s = self._near_min_v = -inf
        self._near_max_v = inf
        self._follows_voltage = self._skipping = False
        nodes = path(self._profile, position.frames)
        for depth, (node, frame) in enumerate(zip(nodes, position.frames, strict=True)):
            self._watches += watches(node, frame, depth, self._cell)
            if isinstance(node, Step | Table):
                self.step = node
                self._settled_s = frame.start_s + self._regulation.settling_s - ROUNDING_S
                self._set_row(node)
        self.uses = frozenset(watch.reason for watch in self._watches)
        timed = (watch.high + ROUNDING_S for watch in self._watches if watch.reason == "time")
        self._group_due_s = min(timed, default=inf)
        self._slope = Slope() if Ending.SLOPE in self.uses else None

    def _set_row(self, step: Step | Table) -> None:
        frame, cell = self.position.frames[-1], self._cell
        self._value, self._followed_v = step.values[frame.turn], nan
        self._row_s = frame.start_s + (step.ends_s[frame.turn - 1] if frame.turn else 0.0)
        end_s = longest_s(step, cell) if isinstance(step, Step) else step.ends_s[frame.turn]
        self._due_s = frame.start_s + end_s
        band_v = self._regulation.band_v + self._regulation.most_lead_v
        wanted_a = self._current_at(cell.max_voltage_v)
        self._near_min_v = cell.min_voltage_v + band_v if wanted_a < 0.0 else -inf
        self._near_max_v = cell.max_voltage_v - band_v if wanted_a > 0.0 else inf
        self._follows_voltage = wanted_a != 0.0 and step.mode in ("power", "resistance")
        if step.mode == "voltage":
            self._demand = Demand("voltage", hold_limit_a(step, cell), self._value, False)
        elif wanted_a == 0.0:
            self._demand = _REST
        elif not self._follows_voltage:
            self._ask_for(wanted_a)
