"""A run whose steps are the cycler's own: start or join its schedule, and follow it to its end."""

from collections.abc import Callable, Generator
from contextlib import suppress

from drivers.cyclers.base import State
from drivers.protocols import InstrumentError, LinkError
from rig.bench.bench import OpenBench
from rig.bench.cycler import FollowedOutput, cycler_of
from rig.channel.checkpoint import Checkpoint, Stage
from rig.channel.followed_samples import Following, LastAction
from rig.channel.followed_tick import FollowLoop, other_test
from rig.channel.instruments import PATIENCE_S, Instruments
from rig.channel.recorder import Recorder
from rig.channel.resume import check_resume, not_resumed
from rig.channel.run import Run, per_cell
from rig.channel.soak import Soak
from rig.channel.waiting import Result, Ticks, in_background
from rig.clock import TickSchedule
from rig.config.campaign import Campaign
from rig.errors import RigError
from rig.estimation.bank import Bank
from rig.plan.checks import envelope
from rig.plan.planned_run import PlannedRun
from rig.safety import preflight
from rig.status import EventKind, Level, Status

_BUSY = (State.RUNNING, State.PAUSED)
_START_S = 30.0
"""No maker says how long a schedule may take to start."""


class FollowedInstruments(Instruments):
    """Switching off leaves the schedule running, unless the lane has given a reason to stop it."""

    output: FollowedOutput

    def __init__(
        self,
        bench: OpenBench,
        campaign: Campaign,
        recorder: Recorder,
        checkpoint: Checkpoint,
        left_on: bool,
    ) -> None:
        super().__init__(bench, campaign, recorder, left_on)
        table = bench.config.channels[self.name]
        cycler = cycler_of(table, bench.wire)
        assert cycler
        self._checkpoint, self.output = checkpoint, FollowedOutput(cycler, table, self._now)
        self._joins_first = next(campaign.file.test[0].leaves()).follow
        if following := self._following:
            running = following.last_action in (LastAction.ASKED, LastAction.FOLLOWING)
            self.output.live = running or (left_on and following.last_action == LastAction.STOPPED)

    @property
    def driving(self) -> bool:
        return False

    @property
    def _following(self) -> Following | None:
        return run.following if (run := self._checkpoint.run) else None

    def prepare_for(self, status: Status) -> str:
        following, output = self._following, self.output
        joined = following.joined if following else self._joins_first and not self._checkpoint.runs
        if status == Status.TRIPPED and joined and not (following and following.test):
            output.live = True  # it is this cell's schedule, though it has not been read yet
        if not output.live or output.stopping:
            return ""
        if status in (Status.TRIPPED, Status.PAUSED) or (status == Status.CANCELLED and not joined):
            known = following is not None and following.last_action != LastAction.ASKED
            output.stopping = True
            output.only_test = (
                following.test if following and known and status != Status.TRIPPED else None
            )
            if following and following.last_action == LastAction.FOLLOWING:
                following.last_action = LastAction.STOPPED
            if self._guardian:  # a stop that is owed must outlive this process
                with suppress(RigError):
                    self._guardian.watch(self.name)
            return ""
        output.live = status != Status.CANCELLED
        return "; the schedule is left to the cycler, and the rig no longer guards it"

    def new_loop(self, test: PlannedRun, following: Following) -> FollowLoop:
        period_s, output = 1 / test.rate_hz, self.output
        timing = (TickSchedule(period_s, self._first_tick(period_s)), self._clock)
        parts = (output, self.thermal, self._checkpoint.truth, self._recorder)
        return FollowLoop(
            following, output, self._cell, envelope(test, output.ratings), *timing, *parts
        )

    def ask(self, question: Callable[[], Result]) -> Generator[float, None, Result]:
        return self._retrying(question, PATIENCE_S)

    def await_readings(self) -> Ticks:
        if self.sensors:
            yield from self._await_readings(self.sensors)


class FollowedRun(Run):
    """Like any run, it works from the checkpoint alone."""

    _instruments: FollowedInstruments

    def perform(self) -> Ticks:
        state, output = self.state, self._instruments.output
        if state.stage == Stage.ANALYSE:
            return
        following = state.following = state.following or Following(self.test.table.follow)
        if output.cycler.keeps_records:
            following.sign.polarity = 1
        loop = self.loop = self._instruments.new_loop(self.test, following)
        self.soak = Soak(self._chamber, self._thermal, loop, self._clock, self._recorder)
        yield from self._recognise(following)
        yield from self._look(loop)
        if self.test.estimated:
            build, guard = self._build_estimators, self._guard_with(loop)
            self.bank = yield from in_background(build, self._clock, guard, Bank.close)
        yield from self._attach(loop, self.soak, following)
        yield from self._keep_up(loop)
        output.live = False
        if loop.ended == State.STOPPED:
            raise RigError(
                "the schedule was stopped at the cycler, or by `rig stop`. Continue it there and "
                "resume, or resume with --force to have the rig continue it"
            )
        loop.finder.end_step()
        state.stage = Stage.ANALYSE
        self.close()
        self._carry_health()

    def save(self) -> None:
        log, loop = self.state.log, self.loop
        if isinstance(loop, FollowLoop) and loop.missed_ah:
            missed_ah, loop.missed_ah = loop.missed_ah, 0.0
            self._note_unseen(missed_ah)
        if log.samples > 1 and log.time_s:
            self._recorder.update_run(rate_hz=float(f"{log.samples / log.time_s:.2g}"))
        super().save()

    def _guard_with(self, loop: FollowLoop) -> Callable[[float], None]:
        """A schedule that is running is guarded while the estimators compile."""

        def guard(now: float) -> None:
            if now >= loop.due:
                loop.tick()

        return guard

    def _look(self, loop: FollowLoop) -> Ticks:
        loop.status = None
        while loop.status is None:
            yield loop.due
            loop.tick()

    def _recognise(self, following: Following) -> Ticks:
        """Before any guard, since another's test must not be held to this cell's limits."""
        output, ask = self._instruments.output, self._instruments.ask
        state, words, _, _ = yield from ask(output.status)
        name = yield from ask(output.test_name)
        if following.last_action == LastAction.ASKED:
            following.last_action = (
                LastAction.NOTHING if name == following.test else LastAction.FOLLOWING
            )
            following.test = name
        if following.last_action != LastAction.NOTHING:
            if name != following.test and (name or state == State.RUNNING):
                output.live = False
                raise other_test(following.test, name)
            return
        following.test, output.live = name, following.joined and state in _BUSY
        if following.joined and state not in _BUSY:
            raise RigError(f"there is nothing to follow: the cycler shows {words}")
        if following.joined:
            following.records = max((yield from ask(output.record_count)) - 1, 0)
            following.last_action = LastAction.FOLLOWING
            self._truth.forget()
        elif state in _BUSY:
            raise RigError(
                f"test {name!r} is on the channel ({words}), and is left alone; end it at the "
                "cycler, or join it with follow = true"
            )

    def _attach(self, loop: FollowLoop, soak: Soak, following: Following) -> Ticks:
        state, recorder, output = self.state, self._recorder, self._instruments.output
        assert loop.status
        halted = loop.status.state in (State.STOPPED, State.PAUSED, State.FAULT)
        starting = following.last_action == LastAction.NOTHING
        we_stopped_it = following.last_action == LastAction.STOPPED
        going_on = halted and not starting and (we_stopped_it or self._forced)
        yield from self._instruments.await_readings()
        yield from soak.take_turn(state.temperature_c, on_trust=True)
        if state.temperature_c is not None and (starting or going_on):
            yield from soak.settle(state.temperature_c, self.test.soak_s * starting)
        if not state.log.samples:
            recorder.begin_run(state.log)
            state.started_at = self._clock.utc()
            recorder.update_run(started_at=state.started_at, profile_seq=0)
        elif not output.cycler.keeps_records:
            gap_s = self._gap_s()
            recorder.warn(EventKind.GAP, f"resumed after {gap_s:.1f} s without samples", gap_s)
        if starting or going_on:
            self._check_cell(loop.status.sample.voltage_v)
            output.stopping = False
            yield from self._set_going(loop, following)
        following.last_action, output.live, output.stopping = LastAction.FOLLOWING, True, False
        self.resumed_from = self._checkpoint.latch = None
        self._hand_over()

    def _check_cell(self, voltage_v: float) -> None:
        preflight.check_cell(self._cell, voltage_v)
        last, thermal = self.resumed_from, self._thermal
        if last and last.off_at and not self._forced:
            found = (voltage_v, thermal.cell_c, thermal.chamber_c)
            if reason := check_resume(self._cell, last, *found):
                raise not_resumed(reason)

    def _set_going(self, loop: FollowLoop, following: Following) -> Ticks:
        output, schedule = self._instruments.output, self.test.table.schedule or ""
        starting = following.last_action == LastAction.NOTHING
        before = following.last_action
        following.last_action = LastAction.ASKED if starting else LastAction.FOLLOWING
        output.live = True
        self._hand_over()
        try:
            with suppress(LinkError):  # it may have acted, which the channel's state will show
                serial = self._campaign.serials[self._recorder.channel]
                output.cycler.start(schedule, serial) if starting else output.cycler.go_on()
        except InstrumentError:
            following.last_action, output.live = before, False
            raise
        give_up_at = self._clock.now() + output.cycler.lag_s
        yield from self._look(loop)
        while loop.status and loop.status.state != State.RUNNING and self._clock.now() < give_up_at:
            yield from self._look(loop)
        if starting:
            give_up_at, ask = self._clock.now() + _START_S, self._instruments.ask
            while (name := (yield from ask(output.test_name))) == following.test:
                if self._clock.now() > give_up_at:
                    following.last_action, output.live = before, False
                    raise RigError(f"the cycler has not started {schedule!r} in {_START_S:g} s")
                yield from self._look(loop)
            following.test = name
            message = f"the cycler runs {schedule} as its test {name}"
            self._recorder.event(Level.INFO, EventKind.STARTED, message)

    def _keep_up(self, loop: FollowLoop) -> Ticks:
        bank, series = self.bank, self._cell.cells_in_series
        loop.estimate = per_cell(bank.step, series) if bank else None
        loop.log_period_s, loop.recording = self.test.table.log_period_s or 0.0, True
        if loop.readings:
            loop.readings.scored = True
        yield loop.due
        while not loop.ended:
            yield loop.tick()
