"""The tick: read, guard, count, sequence and command, estimate, record."""

import math
from collections.abc import Callable

from drivers.protocols import REST, DriverError, Envelope, Setpoint
from profiles import Demand
from rig.bench.stuck_readings import RefreshWait, current_slack_a, target_a
from rig.bench.tester import Output
from rig.channel.readings import Readings
from rig.channel.recorder import Recorder
from rig.channel.steps import StepRunner
from rig.channel.truth import Truth
from rig.clock import Clock, TickSchedule
from rig.config.cell import Cell
from rig.safety.electrical import ElectricalGuard
from rig.safety.links import LinkGuard
from rig.safety.setpoints import Limiter
from rig.safety.thermal import ThermalGuard

COARSE_TICK_S = 10.0
_BUSY = 0.9
"""The share of a tick that may go to the tester."""
_LATELY_S = 1800.0
_KNEE_V = 0.4
_ASLEEP_S = 10.0
"""A tick later than this means that the PC was suspended."""

Estimate = Callable[[int, float, float, float, float], None]


class RecentLoad:
    """The largest charge and discharge currents of the last half hour to an hour."""

    def __init__(self) -> None:
        self.charge_a = self.drain_a = self._new_charge_a = self._new_drain_a = 0.0
        self._forget_at = -math.inf

    def note(self, now: float, current_a: float) -> None:
        if now > self._forget_at:
            self._forget_at = now + _LATELY_S
            self.charge_a, self.drain_a = self._new_charge_a, self._new_drain_a
            self._new_charge_a = self._new_drain_a = 0.0
        if current_a > self._new_charge_a:
            self._new_charge_a, self.charge_a = current_a, max(self.charge_a, current_a)
        elif -current_a > self._new_drain_a:
            self._new_drain_a, self.drain_a = -current_a, max(self.drain_a, -current_a)


class ControlLoop:
    """Drives a channel whose output is on, one tick at a time. It never sleeps."""

    def __init__(
        self,
        cell: Cell,
        envelope: Envelope,
        schedule: TickSchedule,
        clock: Clock,
        output: Output,
        thermal: ThermalGuard,
        truth: Truth,
        recorder: Recorder,
    ) -> None:
        self.steps: StepRunner | None = None
        """What to do; without one the cell rests."""
        self.estimate: Estimate | None = None
        self.log_period_s: float | None = None
        """The least time between stored samples; None stores nothing."""
        self.coarse = False
        self.voltage_v = self.current_a = math.nan
        self.read_at: float | None = None
        self._asleep_s = 0.0
        self.demand_a = 0.0
        """The most current that the present set point can drive."""
        self.recent, self.regulation = RecentLoad(), output.regulation
        ratings, refresh_s = output.ratings, output.refresh_s
        self._electrical = ElectricalGuard(cell, ratings, thermal, self.regulation, refresh_s)
        # A load with no floor of its own is held at it by its driver, reading by reading.
        self._unguarded_v = 0.0 if ratings.discharge_floor else cell.nominal_voltage_v - _KNEE_V
        self._link = LinkGuard(recorder.warn)
        self._limiter = Limiter(envelope, cell, thermal)
        self._refresh = RefreshWait(cell.capacity_ah, ratings, refresh_s)
        self._slack_a = current_slack_a(cell.capacity_ah, ratings)
        self.readings: Readings | None = None
        if sensors := thermal.sensors:
            self.readings = Readings(cell, sensors, self.regulation, self._slack_a, recorder)
        self._schedule, self._now, self._rated_ah = schedule, clock.now, cell.capacity_ah
        self._output, self._thermal, self._truth, self._recorder = output, thermal, truth, recorder
        self._counted_at, self._changed, self._stored = 0.0, False, (0.0, 0.0)

    @property
    def due(self) -> float:
        return self._schedule.due

    @property
    def glitching(self) -> bool:
        return self._link.glitch is not None

    def take_blind_s(self) -> float:
        """For how long current has flowed with no true reading, since this was last asked."""
        blind_s = self._asleep_s + self._electrical.frozen_s
        self._asleep_s = self._electrical.frozen_s = 0.0
        return blind_s

    def tick(self) -> float:
        """Do one tick, and return when the next is due."""
        output, steps = self._output, self.steps
        late_ms, missed = self._schedule.lateness(self._now())
        if late_ms:
            self._note_lateness(missed)

        reading = self._read(self._now())
        now = self._now()
        self._thermal.check(now)
        if reading is None:
            return self._lose_tick()
        voltage_v, current_a = output.sensor_v or reading[0], reading[1]
        if self._refresh.since is not None and self._refresh.is_old(now, voltage_v, current_a):
            return self._keep_time(now, reading)
        if not self._guard(now, reading):
            return self._lose_tick()
        if self._electrical.rechecking:
            self._recorder.skip()
            return self._count_ticks(1)
        self._count(now, voltage_v, current_a)
        step = self._recorder.step_number
        if self.readings:
            demand = self._advance_with(self.readings, now, step)
        elif steps:
            demand = steps.advance(voltage_v, self.current_a, self._thermal.cell_c)
        else:
            demand = None
        self._command(now, demand)
        self._estimate_and_record(step, late_ms)
        return self._count_ticks(self._stride() if self.coarse else 1)

    def _read(self, now: float) -> tuple[float, float] | None:
        try:
            return self._output.read()
        except DriverError as error:
            self._link.check_error(now, error)
            return None

    def _guard(self, now: float, reading: tuple[float, float]) -> bool:
        output, truth = self._output, self._truth
        if truth.stored_ah > truth.capacity_ah:
            self._electrical.check_stored(truth.stored_ah, max(truth.capacity_ah, self._rated_ah))
        fresh = self._electrical.check(now, reading[0], reading[1], output.setpoint)
        if output.sensor_v is not None:
            fresh = self._electrical.check_sensor(now, output.sensor_v, reading[0]) and fresh
        if not fresh:
            self._link.doubt(now, "the reading has not changed")
        return fresh

    def _count(self, now: float, voltage_v: float, current_a: float) -> None:
        if self._output.setpoint is REST and abs(current_a) <= self._slack_a:
            current_a = 0.0  # the ammeter's offset, which days of rest would add up
        if self.read_at is not None:
            mean_a, mean_w = current_a, voltage_v * current_a
            # A new set point went out right after the last reading, which so says nothing of it.
            if not self._changed:
                mean_a = (mean_a + self.current_a) / 2
                mean_w = (mean_w + self.voltage_v * self.current_a) / 2
            self._truth.count(now - self._counted_at, mean_a, mean_w)
        self.read_at, self.voltage_v, self.current_a = now, voltage_v, current_a
        self._counted_at, self._changed, self._refresh.since = now, False, None
        self.recent.note(now, current_a)
        if self.log_period_s is not None:
            self._recorder.note_time(now)

    def _advance_with(self, readings: Readings, now: float, step: int) -> Demand | None:
        """A BMS's switch and a module's cells have their say before the steps do."""
        present = (self.voltage_v, self.current_a, self._output.setpoint)
        readings.check(now, *present)
        if not self.steps:
            return None
        judged_v = readings.as_judged(*present)
        demand = self.steps.advance(judged_v, self.current_a, self._thermal.cell_c)
        if step != self._recorder.step_number:
            readings.note_step_end(step)
        return demand

    def _keep_time(self, now: float, reading: tuple[float, float]) -> float:
        """The tester still shows its last demand: nothing is stored, but steps end on time."""
        self._electrical.check_limits(*reading)
        self._recorder.skip()
        if steps := self.steps:
            if steps.leeway_s() < self._schedule.period_s / 2:  # a load that no reading has shown
                asked_a = target_a(self._output.setpoint, self.voltage_v)
                self._truth.count(now - self._counted_at, asked_a, asked_a * self.voltage_v)
                self._counted_at = now
                self._recorder.note_time(now)
            self._command(now, steps.advance(self.voltage_v, math.nan, self._thermal.cell_c))
        else:
            self._command(now, None)
        return self._count_ticks(1)

    def _command(self, now: float, demand: Demand | None) -> None:
        limiter, schedule = self._limiter, self._schedule
        setpoint = REST if demand is None else limiter.setpoint(now, demand)
        if self.readings:
            setpoint = self.readings.bounded(setpoint)
        if setpoint != self._output.setpoint:
            self._note_change(now, setpoint)
        try:
            self._output.command(now, setpoint, schedule.due + _BUSY * schedule.period_s)
        except DriverError as error:
            self._link.check_error(now, error)
        else:
            self._link.end_glitch(now)
        if demand and limiter.derated and self.steps:
            self.steps.derated("what the temperature allows")

    def _note_change(self, now: float, setpoint: Setpoint) -> None:
        self._changed, self.demand_a = True, max(setpoint.charge_a, setpoint.discharge_a)
        stepped = self._refresh.note_change(now, setpoint, self.voltage_v, self.current_a)
        if stepped or setpoint.mode != "current" or self._output.setpoint.mode != "current":
            self._electrical.note_load_step(now)

    def _estimate_and_record(self, step: int, late_ms: int | None) -> None:
        recorder, thermal, period_s = self._recorder, self._thermal, self.log_period_s
        if period_s is None:
            return
        log = recorder.log
        voltage_v, current_a, changed = self.voltage_v, self.current_a, False
        if self.steps and self.steps.log_period_s:
            period_s, (by_v, by_a) = self.steps.log_period_s, self.steps.log_change
            stored_v, stored_a = self._stored
            changed = abs(voltage_v - stored_v) >= by_v or abs(current_a - stored_a) >= by_a
        thinning = period_s and step == recorder.step_number and not changed
        # Half a tick early, or jitter would stretch every period by a whole one.
        if thinning and not recorder.wants(log.time_s, period_s - self._schedule.period_s / 2):
            recorder.skip()
            return
        self._stored = voltage_v, current_a
        if self.estimate:
            self.estimate(log.samples, log.time_s, current_a, voltage_v, thermal.best_c)
        if self.readings:
            self.readings.store(log.samples, self._counted_at)
        recorder.sample(
            step, voltage_v, current_a, thermal.cell_c, thermal.chamber_c, late_ms, self._truth
        )

    def _stride(self) -> int:
        """Ticks to the next reading, on the virtual clock where nothing needs them all."""
        if self._link.glitch or self._electrical.suspicious or (self.steps and self.steps.fresh):
            return 1
        if self.current_a < 0 and self.voltage_v < self._unguarded_v:
            return 1
        stride_s = min(COARSE_TICK_S, self.steps.leeway_s() if self.steps else math.inf)
        if self.readings:
            stride_s = min(stride_s, self.readings.longest_tick_s)
        return max(1, int(stride_s / self._schedule.period_s + 1e-6))

    def _count_ticks(self, ticks: int) -> float:
        if self.steps and self.steps.soak_c is None:
            self.steps.ticks += ticks
        return self._schedule.advance(ticks)

    def _note_lateness(self, missed: int) -> None:
        self._recorder.note_late(missed)
        if self.demand_a and (asleep_s := missed * self._schedule.period_s) > _ASLEEP_S:
            self._asleep_s += asleep_s
        self._count_ticks(missed)

    def _lose_tick(self) -> float:
        self._recorder.note_lost_tick()
        return self._count_ticks(1)
