"""The tick: read, guard, count, sequence and command, estimate, record."""

import math
from collections.abc import Callable

from drivers.protocols import REST, Envelope
from profiles import Demand
from rig.config.cell import Cell
from rig.control.climate import Climate
from rig.control.clock import Clock
from rig.control.governor import Governor
from rig.control.guard import Guard
from rig.control.metronome import Metronome
from rig.control.output import Output
from rig.control.program import Program
from rig.control.recorder import Recorder
from rig.control.truth import Truth

COARSE_TICK_S = 10.0

Estimate = Callable[[int, float, float, float, float], None]


class Channel:
    """A live output, advanced one tick at a time. It never sleeps."""

    def __init__(
        self,
        cell: Cell,
        envelope: Envelope,
        metronome: Metronome,
        clock: Clock,
        output: Output,
        climate: Climate,
        truth: Truth,
        recorder: Recorder,
    ) -> None:
        self.program: Program | None = None
        """What to do; without one the cell rests."""
        self.estimate: Estimate | None = None
        self.log_period_s: float | None = None
        """The least time between stored samples; None stores nothing."""
        self.coarse = False
        self.voltage_v = self.current_a = math.nan
        self.guard = Guard(cell, output.tester.ratings, climate)
        self._governor = Governor(envelope, cell, climate)
        self._metronome = metronome
        self._now, self._rated_ah = clock.now, cell.capacity_ah
        self._output, self._climate, self._truth, self._recorder = output, climate, truth, recorder
        self.read_at: float | None = None

    @property
    def due(self) -> float:
        return self._metronome.due

    def tick(self) -> float:
        """Do one tick, and return when the next is due."""
        output, program = self._output, self.program
        late_ms, missed = self._metronome.lateness(self._now())
        if late_ms:
            self._note_lateness(missed)

        reading = output.read(self._now())
        now = self._now()
        if not self._guard(now, reading) or reading is None:
            return self._lose_tick()
        voltage_v, current_a = output.sensor_v or reading[0], reading[1]
        self._count(now, voltage_v, current_a)
        step = self._recorder.step_number
        demand = program.advance(voltage_v, current_a, self._climate.best_c) if program else None
        self._command(now, demand)
        self._estimate_and_record(step, late_ms)
        return self._schedule(self._stride() if self.coarse else 1)

    def _guard(self, now: float, reading: tuple[float, float] | None) -> bool:
        self._climate.check(now)
        if reading is None:
            return False
        output, truth = self._output, self._truth
        if truth.stored_ah > truth.capacity_ah:
            self.guard.check_stored(truth.stored_ah, max(truth.capacity_ah, self._rated_ah))
        fresh = self.guard.check(now, reading[0], reading[1], output.setpoint)
        if output.sensor_v is not None:
            fresh = self.guard.check_sensor(now, output.sensor_v, reading[0]) and fresh
        if not fresh:
            output.doubt(now, "the reading has not changed")
        return fresh

    def _count(self, now: float, voltage_v: float, current_a: float) -> None:
        if self.read_at is not None:
            mean_a, mean_w = current_a, voltage_v * current_a
            # A new set point went out right after the last reading, which so says nothing of it.
            if not self._output.changed:
                mean_a = (mean_a + self.current_a) / 2
                mean_w = (mean_w + self.voltage_v * self.current_a) / 2
            self._truth.count(now - self.read_at, mean_a, mean_w)
        self.read_at, self.voltage_v, self.current_a = now, voltage_v, current_a
        if self.log_period_s is not None:
            self._recorder.log.time_s = round((now - self._recorder.origin) * 1e6) / 1e6

    def _command(self, now: float, demand: Demand | None) -> None:
        governor = self._governor
        self._output.command(now, REST if demand is None else governor.setpoint(now, demand))
        if demand and governor.derated and self.program:
            self.program.derated("what the temperature allows")

    def _estimate_and_record(self, step: int, late_ms: int | None) -> None:
        recorder, climate, period_s = self._recorder, self._climate, self.log_period_s
        if period_s is None:
            return
        log = recorder.log
        if self.program and self.program.log_period_s:
            period_s = self.program.log_period_s
        thinning = period_s and step == recorder.step_number
        # Half a tick early, or jitter would stretch every period by a whole one.
        if thinning and not recorder.wants(log.time_s, period_s - self._metronome.period_s / 2):
            recorder.skip()
            return
        voltage_v, current_a = self.voltage_v, self.current_a
        if self.estimate:
            self.estimate(log.samples, log.time_s, current_a, voltage_v, climate.best_c)
        recorder.sample(
            step, voltage_v, current_a, climate.cell_c, climate.chamber_c, late_ms, self._truth
        )

    def _stride(self) -> int:
        """Ticks to the next reading, on the virtual clock where nothing needs them all."""
        if self._output.stumbling or self.guard.uneasy or (self.program and self.program.fresh):
            return 1
        stride_s = min(COARSE_TICK_S, self.program.leeway_s() if self.program else math.inf)
        return max(1, int(stride_s / self._metronome.period_s + 1e-6))

    def _schedule(self, ticks: int) -> float:
        if self.program:
            self.program.ticks += ticks
        return self._metronome.advance(ticks)

    def _note_lateness(self, missed: int) -> None:
        self._recorder.log.late_ticks += 1
        self._recorder.log.missed_ticks += missed
        self._schedule(missed)

    def _lose_tick(self) -> float:
        self._recorder.log.missed_ticks += 1
        self._recorder.spoil_pulse()
        self._recorder.skip()
        return self._schedule(1)
