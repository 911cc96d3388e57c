"""The tick where the cycler sequences and commands: read, guard, count, estimate, record."""

import math
from typing import Any

from drivers.cyclers.base import Sample, State, Status, check_reading
from drivers.protocols import BadReadingError, DriverError
from rig.bench.cycler import FollowedOutput
from rig.channel.followed_samples import LONG_S, Following, StepFinder
from rig.channel.tick import ControlLoop
from rig.config.cell import Cell
from rig.errors import RigError
from rig.safety.following import RIDE_OUT_S, FollowGuard
from rig.safety.links import LinkGuard
from rig.safety.thermal import STALE_SENSOR_S
from rig.status import EventKind

_AT_REST_S = 10.0
"""A reading that stays the same at rest is stored this often."""
_LEAST_S = 0.001


class FollowLoop(ControlLoop):
    """Polls as often as the channel's share of the connection allows, and keeps what is new."""

    def __init__(
        self, following: Following, output: FollowedOutput, cell: Cell, *parts: Any
    ) -> None:
        """`parts` are the rest of what `ControlLoop` takes."""
        super().__init__(cell, *parts)
        self.status: Status | None = None
        self.recording = False
        """Until this is set, it only reads and guards."""
        self.ended: State | None = None
        """Set once the schedule has finished or been stopped, and all its samples are in."""
        self.missed_ah = 0.0
        self.finder = StepFinder(following, cell, self._truth, self._recorder, self._slack_a)
        self._following, self._followed, self._cycler = following, output, output.cycler
        limits = (cell, output.ratings, self._thermal, self.regulation, output.refresh_s)
        self._electrical = self._checks = FollowGuard(*limits)
        self._link = LinkGuard(self._recorder.warn, RIDE_OUT_S)
        self._polled_at = self._counted_at = -math.inf
        self._before: Sample | None = None
        self._state_since = self._changed_s = 0.0
        self._held_s = _AT_REST_S + 2 * output.refresh_s

    def tick(self) -> float:
        late_ms, missed = self._schedule.lateness(self._now())
        if late_ms:
            self._note_lateness(missed)
        try:
            status = self._poll()
            self._thermal.check(self._now())
            current_a = self._guard_present(self._now(), status.sample)
            records, more = self._fetch_records()
            now = self._now()
        except DriverError as error:
            self._link.check_error(self._now(), error)
            self._thermal.check(self._now())
            self._recorder.note_lost_tick()
            return self._count_ticks(self._stride())
        self._link.end_glitch(now)
        if self.recording:
            if self._cycler.keeps_records:
                self._take_records(now, records, more)
            elif self._is_new(now, status.sample, current_a):
                self._take_reading(now, status.sample, current_a, late_ms)
            self._heed(now, status, more)
            self._polled_at = now
        self.status = status
        return self._count_ticks(1 if more else self._stride())

    def _poll(self) -> Status:
        status = self._followed.status()
        if not self.recording:
            return status
        before = self.status
        restarted = before is None or status.sample.clock_s < before.sample.clock_s
        if self._is_blind(self._now()) or restarted or (before and before.state != status.state):
            self._check_same_test(status)
        return status

    def _fetch_records(self) -> tuple[list[Sample], bool]:
        """After the state, so that none of a finished test is left, and after the guard."""
        if not self.recording:
            return [], False
        return self._cycler.records(self._following.test or "", self._following.records)

    def _check_same_test(self, status: Status) -> None:
        name = self._cycler.test_name()
        if name != self._following.test and (name or status.state == State.RUNNING):
            self._followed.live = False
            raise other_test(self._following.test, name)

    def _guard_present(self, now: float, sample: Sample) -> float:
        """Gives the current, with the rig's sign."""
        self._checks.check_limits(sample.voltage_v, 0.0)
        before, self._before = self._before, sample
        current_a = self._signed(sample, before)
        if current_a is None:
            self._checks.check_limits(sample.voltage_v, -abs(sample.current_a))
            if not self.recording:
                return 0.0
            raise BadReadingError("nothing shows which way the cycler's current flows")
        self._checks.check_present(now, sample.voltage_v, current_a)
        if self.readings and self.readings.module:
            self.readings.module.check(now, sample.voltage_v, current_a)
        return current_a

    def _signed(self, sample: Sample, before: Sample | None) -> float | None:
        if sample.direction == 0 and abs(sample.current_a) <= self._slack_a:
            return 0.0  # the ammeter's offset, which days of rest would add up
        current_a = self._following.sign.current_a(sample, before, self._slack_a)
        return current_a and current_a - self._followed.zero_a

    def _is_blind(self, now: float) -> bool:
        return now - self._polled_at > max(LONG_S, 3 * self._stride() * self._schedule.period_s)

    def _is_new(self, now: float, sample: Sample, current_a: float) -> bool:
        """A cycler may refresh its readings more slowly than it is polled."""
        last = self._following.last
        if last is None or sample[:2] != last[:2] or self.read_at is None:
            return True
        self._checks.check_repeat(now - self._counted_at, last, sample)
        self._recorder.skip()
        return not (sample.direction or current_a) and now - self._counted_at >= _AT_REST_S

    def _take_reading(
        self, now: float, sample: Sample, current_a: float, late_ms: int | None
    ) -> None:
        following, recorder = self._following, self._recorder
        dt_s, last = now - self._counted_at, following.last
        held = dt_s > self._held_s and bool(current_a or following.current_a)
        if blind := self._is_blind(now) or held:
            # The cycler's own clock stands still while its schedule is stopped.
            if last is None:
                dt_s = 0.0 if following.joined else sample.clock_s
            elif sample.clock_s >= last.clock_s:
                dt_s = sample.clock_s - last.clock_s
            else:
                dt_s = now - recorder.origin - recorder.log.time_s
            recorder.skip()
        self._take(now, sample, current_a, dt_s, blind and dt_s > LONG_S)
        recorder.note_time(now)
        self._record(late_ms)

    def _take_records(self, now: float, records: list[Sample], more: bool) -> None:
        following, log = self._following, self._recorder.log
        for record in records:
            following.records += 1
            try:
                check_reading("a record", record.voltage_v, record.current_a)
            except BadReadingError:
                self._recorder.note_lost_tick()
                continue
            last, new = following.last, self.finder.is_new_step(record)
            dt_s = record.step_s - (last.step_s if last and not new else 0.0)
            passed_s = dt_s = 0.0 if last is None and following.joined else dt_s
            if last and record.clock_s - last.clock_s > dt_s + LONG_S:
                passed_s = record.clock_s - last.clock_s  # it was stopped in between
            if last is None or record[:2] != last[:2] or not record.current_a:
                self._changed_s = log.time_s
            else:
                self._checks.check_repeat(log.time_s - self._changed_s, last, record)
            time_s = min(log.time_s + passed_s, now - self._recorder.origin)
            time_s = round(max(time_s, log.time_s + _LEAST_S), 6)
            self._take(now, record, self._signed(record, None) or 0.0, dt_s, False, time_s)
            log.time_s = time_s
            old = more or records[-1].clock_s - record.clock_s > STALE_SENSOR_S
            self._record_old() if old else self._record(None)

    def _take(
        self,
        now: float,
        sample: Sample,
        current_a: float,
        dt_s: float,
        blind: bool,
        time_s: float | None = None,
    ) -> None:
        unbroken = not (blind or self.finder.is_new_step(sample))
        at = now if time_s is None else time_s
        self._checks.check_sample(at, sample.voltage_v, current_a, unbroken)
        if blind:
            self._recorder.spoil_pulse()
        self.missed_ah += self.finder.add(sample, current_a, dt_s, blind)
        if dt_s > LONG_S:
            self._recorder.skip()  # so that the counter is stored, and no reader integrates
        self.read_at, self.voltage_v, self.current_a = now, sample.voltage_v, current_a
        self._counted_at = now
        self.recent.note(now, current_a)

    def _record(self, late_ms: int | None) -> None:
        self._estimate_and_record(self._recorder.step_number, late_ms)
        truth = self._truth
        self._checks.check_stored(truth.stored_ah, max(truth.capacity_ah, self._rated_ah))

    def _record_old(self) -> None:
        """Today's temperatures and readings say nothing of a record that was fetched late."""
        thermal, readings = self._thermal, self.readings
        present = thermal.cell_c, thermal.chamber_c, thermal.best_c
        thermal.cell_c, thermal.chamber_c, thermal.best_c, self.readings = (
            None,
            None,
            math.nan,
            None,
        )
        try:
            self._record(None)
        finally:
            (thermal.cell_c, thermal.chamber_c, thermal.best_c), self.readings = present, readings

    def _heed(self, now: float, status: Status, more: bool) -> None:
        if self.status is None or status.state != self.status.state or math.isinf(self._polled_at):
            self._state_since = now
            if status.state == State.PAUSED:
                message = f"the cycler shows {status.words}; the rig goes on following"
                self._recorder.warn(EventKind.OPERATOR, message)
        if more:
            return
        self._checks.check_state(status)
        over = status.state in (State.FINISHED, State.STOPPED)
        if over and now - self._state_since >= self._cycler.lag_s:
            self.ended = status.state

    def _stride(self) -> int:
        return max(math.ceil(1 / self._cycler.poll_hz() / self._schedule.period_s - 1e-6), 1)


def other_test(ours: str | None, found: str) -> RigError:
    return RigError(
        f"the cycler has gone on from test {ours!r} to {found!r}, which is left alone; "
        "cancel this campaign"
    )
