"""One run: warm, charge, rest, soak, the profile, and what is learnt from it."""

import gc
import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from datetime import timedelta
from functools import cache
from importlib.metadata import version
from typing import Any

from estimators import CellModel
from profiles import Profile, parse_steps
from profiles.steps import Ending
from rig.bench import host
from rig.channel.checkpoint import Checkpoint, LastReading, RunProgress, Stage, StepProgress
from rig.channel.instruments import RETRY_S, Instruments
from rig.channel.recorder import Recorder, RunCounters
from rig.channel.results import Results
from rig.channel.resume import check_resume, not_resumed, unseen_ah
from rig.channel.soak import Soak
from rig.channel.steps import StepRunner
from rig.channel.tick import ControlLoop, Estimate
from rig.channel.waiting import Ticks, in_background
from rig.clock import Clock, Moment, moment
from rig.estimation.bank import Bank
from rig.estimation.journal import made_whole
from rig.estimation.kernels import compile_apart
from rig.plan.checks import check_measured
from rig.plan.planned_run import PlannedRun
from rig.safety.bms_switch import SwitchGuard
from rig.safety.links import output_unconfirmed
from rig.status import EventKind, Level, Status, Trip
from rig.units import quantity

STAGES = tuple(Stage)
_SHORT_GAP_S = 300.0
_LOST_SHARE = 0.05
"""With more of the capacity than this unseen, there is no truth."""
_BMS_LAG_S, _BMS_PATIENCE_S = 1.0, 5.0
_JUST_ANCHORED = 0.9999
_SELF_HEATING_K = 6.0
_version = cache(version)
_loaded_estimators: set[str] = set()


class Run:
    """Takes one cell through one planned run.

    It works from the checkpoint alone, so starting and resuming are the same. If the lane is
    resuming, `resumed_from` is how the cell was left; `forced` goes on even if it has changed.
    `hand_over` sends the rows so far to the database.
    """

    def __init__(
        self,
        test: PlannedRun,
        checkpoint: Checkpoint,
        instruments: Instruments,
        recorder: Recorder,
        results: Results,
        clock: Clock,
        hand_over: Callable[[], None],
        resumed_from: LastReading | None,
        forced: bool,
    ) -> None:
        self.test, self.resumed_from, self._forced = test, resumed_from, forced
        self._checkpoint, self._instruments, self._recorder = checkpoint, instruments, recorder
        self._results, self._clock, self._hand_over = results, clock, hand_over
        self._campaign, self._cell, self._truth = test.campaign, test.cell, checkpoint.truth
        self._thermal, self._chamber = instruments.thermal, instruments.chamber
        self._model, self._preparation = results.model, test.campaign.file.preparation
        measured_ah = self._truth.capacity_ah if self._truth.measured else None
        if test.of_measured:
            check_measured(test, recorder.channel, measured_ah)
        self._spec = test.spec(measured_ah)
        self._steps = test.profile(self._spec)
        self.state = checkpoint.run or self._begin()
        self.loop: ControlLoop | None = None
        self.soak: Soak | None = None
        self.bank: Bank | None = None
        self.asking_bms = False
        """While a trip may wait on a BMS's word, with the output off, no request is obeyed."""
        recorder.update_run(status=Status.RUNNING, ended_at=None, message=None)

    def perform(self) -> Ticks:
        guard = self._thermal.check
        if self.state.stage != Stage.ANALYSE:
            if self.test.estimated:
                build = self._build_estimators
                self.bank = yield from in_background(build, self._clock, guard, Bank.close)
            loop = self.loop = yield from self._instruments.switch_on(self.test, self._truth)
            self.soak = Soak(self._chamber, self._thermal, loop, self._clock, self._recorder)
            yield from self._pick_up(loop, self.soak)
            stages = self._stages(loop, self.soak)
            switch = loop.readings and loop.readings.switch
            yield from self._heeding(switch, stages) if switch else stages
            yield from self._instruments.switch_off()
            if self._instruments.live:
                raise output_unconfirmed()
            self.close()
        yield from self._results.conclude(self.test, self.state, self._hand_over, guard)
        self._carry_health()

    def _carry_health(self) -> None:
        if self._campaign.file.carry_health and self.state.estimators:
            self._checkpoint.health = self.state.estimators.get("health", {})

    @property
    def ticking(self) -> bool:
        """Whether the output is on, and its link sound."""
        return self.loop is not None and not self.loop.glitching

    def skip_step(self) -> bool:
        """End the present step, or the wait for a temperature. False if there is neither."""
        if self.soak and self.soak.settling:
            self.soak.skipped = True
        elif self.loop and self.loop.steps and self.loop.steps.soak_c is None:
            self.loop.steps.skip()
        else:
            return False
        return True

    def save(self) -> None:
        """Bring the checkpoint up to the rows that are about to be handed over."""
        if self.bank:
            self._recorder.gather(self.bank.collect)
            self.state.estimators = self.bank.state(self._recorder.batch)
            if states := self._recorder.batch.estimator_states:
                self._checkpoint.estimator_states = states
        if self.loop and (blind_s := self.loop.take_blind_s()) and any(self.test.peaks_a):
            self._note_unseen(sum(self.test.peaks_a) * blind_s / 3600)
        if self.loop and self.loop.steps:
            self.loop.steps.save()
        if self.loop and not self.resumed_from:
            self._note_reading(self.loop)

    def close(self) -> None:
        """Call with the output off: a user's estimator may take a while to finish."""
        self.save()
        if not self._instruments.live:
            self._checkpoint.note_off(self._clock.now())
        if self.bank:
            self._recorder.gather(self.bank.finish)
        self.save()
        if self.bank:
            self.bank.close()
        self.bank = self.loop = None

    def _stages(self, loop: ControlLoop, soak: Soak) -> Ticks:
        for stage in STAGES[STAGES.index(self.state.stage) + 1 :]:
            yield from self._work(loop, soak)
            self.state.stage = stage
            if stage != Stage.ANALYSE:
                self.state.steps = StepProgress()

    def _heeding(self, switch: SwitchGuard, stages: Ticks) -> Ticks:
        """However the work ends, the BMS is heard first: its switch may be what ended it."""
        trip, state, truth, recorder = None, self.state, self._truth, self._recorder
        try:
            yield from stages
        except Trip as found:
            if not switch.may_explain(found):
                raise
            trip = found
        opened = None
        if not self._instruments.try_switch_off():
            opened = yield from self._ask_bms(switch, trip)
        if opened:
            state.steps.drained = None
            if switch.charging and truth.soc >= _JUST_ANCHORED:
                truth.forget()  # an open switch looks like a current that has tapered
        if opened and self.test.table.expect and state.stage in (Stage.PROFILE, Stage.ANALYSE):
            recorder.event(Level.INFO, opened.cause, f"as expected, {opened}", opened.value)
            recorder.spoil_pulse()
            recorder.end_step(opened.cause, truth)
            state.stage, self._checkpoint.latch = Stage.ANALYSE, None
        elif trip := opened or trip:
            raise trip
        elif self.test.table.expect:
            message = "the BMS did not open its switch, although the test expects it to"
            recorder.remark(EventKind.BMS_STAYED_CLOSED, message)

    def _ask_bms(
        self, switch: SwitchGuard, trip: Trip | None
    ) -> Generator[float, None, Trip | None]:
        now = self._clock.now
        self.save()
        self._checkpoint.note_off(off_at := now())
        if trip:
            self._checkpoint.latch = trip.scope
            self._hand_over()
        self.asking_bms = True
        while not (opened := switch.opened(now())):
            if switch.heard_since(off_at + _BMS_LAG_S) or now() > off_at + _BMS_PATIENCE_S:
                break
            yield now() + RETRY_S
            self._thermal.check(now())
        self.asking_bms = False
        return opened

    def _note_reading(self, loop: ControlLoop) -> None:
        clock, last, read_at = self._clock, self._checkpoint.last_reading, loop.read_at
        if read_at is None or (last and last.off_at and last.clock_s == read_at):
            return
        self._checkpoint.last_reading = LastReading(
            clock.utc() - timedelta(seconds=clock.now() - read_at),
            loop.voltage_v,
            loop.current_a,
            self._thermal.cell_c,
            clock_s=read_at,
            run_time_s=read_at - self._recorder.origin,
            air_c=self._thermal.chamber_c,
            charge_a=loop.recent.charge_a,
            drain_a=loop.recent.drain_a,
            demand_a=loop.demand_a,
            steady=bool(loop.steps and loop.steps.steady),
            this_process=True,
        )

    def _begin(self) -> RunProgress:
        checkpoint, test, cell, recorder = self._checkpoint, self.test, self._cell, self._recorder
        checkpoint.runs += 1
        stage = Stage.WARM if test.table.prepare else Stage.PROFILE
        log, simulated = RunCounters(checkpoint.runs), self._instruments.simulated
        checkpoint.run = RunProgress(log, self._clock.utc(), stage, test.temperature_c)
        recorder.begin_run(log)
        recorder.batch.cell = {
            "serial": self._campaign.serials[recorder.channel],
            "simulated": simulated,
            "type": cell.name,
            "chemistry": cell.chemistry,
            "rated_capacity_ah": cell.capacity_ah,
        }
        recorder.batch.model = (self._model.id, self._model.json)
        recorder.update_run(
            name=test.name,
            profile=test.profile_name,
            temperature_c=test.temperature_c,
            simulated=simulated,
            started_at=self._clock.utc(),
            rate_hz=test.rate_hz,
            model_id=self._model.id,
            # A prepared run starts from a new anchor, which leaves nothing unseen.
            unseen_ah=None if test.table.prepare else self._truth.unseen_ah or None,
            setup=self._setup(),
        )
        return checkpoint.run

    def _setup(self) -> dict[str, Any]:
        """What is stored with every run: the cell, the settings, the instruments, the software."""
        campaign, test, profile, truth = self._campaign, self.test, self._steps, self._truth
        return {
            "software": _version("cellrig"),
            "instruments": self._instruments.describe(),
            **self._instruments.describe_readings(),
            "channel": campaign.bench.channels[self._recorder.channel].model_dump(mode="json"),
            "cell": self._cell.model_dump(mode="json"),
            "test": test.table.model_dump(mode="json", exclude_unset=True),
            "profile": {
                "name": profile.name,
                "source": profile.source,
                "parameters": dict(profile.parameters),
            },
            "estimators": campaign.estimators if test.estimated else {},
            "health": self._checkpoint.health,
            "scenario": campaign.file.scenario.model_dump(),
            "rated_capacity_ah": self._cell.capacity_ah,
            "one_c_a": self._spec.one_c_a,
            "model": self._model.origin,
            "truth": {
                "capacity_ah": truth.capacity_ah,
                "energy_wh": truth.energy_wh,
                "measured": truth.measured,
            },
        }

    def _build_estimators(self) -> Bank:
        """May compile kernels, so it comes before the output goes on."""
        estimators, file = self._campaign.estimators, self._campaign.file
        saved = self.state.estimators
        if self._instruments.others_at_work:
            compile_apart(estimators)
        bank = Bank(
            estimators,
            CellModel.from_json(self._model.json),
            file.scenario,
            self._cell.capacity_ah,
            realtime=not self._clock.virtual,
            steering=next(iter(estimators)) if self.test.uses("estimated_soc") else None,
            state=saved and made_whole(saved, self._checkpoint.estimator_states),
            every=file.estimates_every,
            health=self._checkpoint.health,
        )
        if not self._clock.virtual:
            _hide_from_collector(estimators)
        return bank

    def _pick_up(self, loop: ControlLoop, soak: Soak) -> Ticks:
        """Get back to where the run stood. The guard is on, but nothing is stored yet."""
        state, recorder = self.state, self._recorder
        yield loop.due
        while loop.read_at is None:
            yield loop.tick()
        guarded_at = host.take_switched_off(self._campaign.bench.name, recorder.channel)
        if last := self._checkpoint.last_reading:
            loop.recent.note(self._clock.now(), last.charge_a)
            loop.recent.note(self._clock.now(), -last.drain_a)
        if self.resumed_from:
            self._admit(self.resumed_from, loop.voltage_v, guarded_at)
            self.resumed_from = None
        self._checkpoint.latch = None
        self._hand_over()  # so that a crash from here on is known to have left it on
        loop.coarse = self._clock.virtual
        if state.stage not in (Stage.WARM, Stage.SOAK):
            profile = state.stage == Stage.PROFILE
            target_c = state.temperature_c if profile else self._cell.charge.temperature_c
            yield from soak.take_turn(target_c, on_trust=not self.test.table.prepare)
            if target_c is not None and state.log.samples and self._needs_soak(target_c):
                yield from soak.settle(target_c, self.test.soak_s)
        if state.log.samples:
            gap_s = self._gap_s()
            recorder.spoil_pulse()
            recorder.skip()
            recorder.warn(EventKind.GAP, f"resumed after {gap_s:.1f} s without samples", gap_s)
        else:
            recorder.begin_run(state.log)
            state.started_at = self._clock.utc()
            recorder.update_run(started_at=state.started_at)

    def _admit(self, last: LastReading, voltage_v: float, guarded_at: Moment | None) -> None:
        """Refuse a cell that is not as it was left, and flag the truth if charge was missed."""
        thermal, recorder, cell = self._thermal, self._recorder, self._cell
        if not (last.steady or last.off_at):  # any step may have begun after the last checkpoint
            last = replace(last, charge_a=self.test.peaks_a[0], drain_a=self.test.peaks_a[1])
        if reason := check_resume(cell, last, voltage_v, thermal.cell_c, thermal.chamber_c):
            if not self._forced:
                raise not_resumed(reason)
            recorder.remark(EventKind.FORCED_RESUME, f"resumed by force, although {reason}")
            missed_ah = math.inf
        elif self._checkpoint.simulation is not None and not last.off_at:
            return  # the simulated cell was put back to the checkpoint, so nothing was missed
        else:
            largest_a = max(cell.charge.current_a, *self.test.peaks_a)
            missed_ah = unseen_ah(last, largest_a, guarded_at, moment(self._clock))
        if missed_ah:
            self._note_unseen(missed_ah)

    def _note_unseen(self, missed_ah: float) -> None:
        recorder, truth, cell = self._recorder, self._truth, self._cell
        known = missed_ah < cell.capacity_ah
        amount = (
            f"up to {quantity(missed_ah, 'Ah', cell.capacity_ah)}" if known else "an unknown charge"
        )
        missed_ah = min(missed_ah, cell.capacity_ah)
        truth.unseen_ah += missed_ah
        recorder.update_run(unseen_ah=truth.unseen_ah)
        if truth.unseen_ah > _LOST_SHARE * cell.capacity_ah:
            truth.forget()
            message = f"{amount} may have flowed unseen; there is no truth until the cell is full"
            recorder.remark(EventKind.UNSEEN_CHARGE, message, missed_ah)
        else:
            message = f"{amount} may have flowed unseen; the truth may be off by that"
            recorder.warn(EventKind.UNSEEN_CHARGE, message, missed_ah)

    def _gap_s(self) -> float:
        return self._clock.now() - self._recorder.origin - self.state.log.time_s

    def _needs_soak(self, target_c: float) -> bool:
        air_c = self._thermal.chamber_c
        drifted = air_c is not None and abs(air_c - target_c) > self._preparation.tolerance_c
        return drifted or (self.test.table.prepare and self._gap_s() > _SHORT_GAP_S)

    def _work(self, loop: ControlLoop, soak: Soak) -> Ticks:
        test, cell, stage = self.test, self._cell, self.state.stage
        loop.log_period_s = self._preparation.log_period_s
        if stage == Stage.WARM:
            # With a sensor, the cell itself tells when it is warm enough to charge.
            soak_s = 0.0 if self._thermal.thermometer else test.soak_s
            yield from self._soak(soak, cell.charge.temperature_c, soak_s)
        elif stage == Stage.CHARGE:
            yield from self._follow(loop, test.preparation_charge, "prepare")
        elif stage == Stage.REST and self._preparation.rest_s:
            rest = parse_steps([f"Rest for {self._preparation.rest_s:.12g} s"])
            yield from self._follow(loop, Profile("rest", rest), "prepare")
        elif stage == Stage.SOAK and test.temperature_c is not None:
            yield from self._soak(soak, test.temperature_c, test.soak_s)
        elif stage == Stage.PROFILE:
            yield from self._profile(loop)

    def _soak(self, soak: Soak, temperature_c: float, soak_s: float) -> Ticks:
        if self._chamber:
            recorder, truth = self._recorder, self._truth
            if not recorder.log.step:
                recorder.begin_step("prepare", f"Soak at {temperature_c:g} °C", None, truth)
            yield from soak.take_turn(temperature_c, on_trust=False)
            yield from soak.settle(temperature_c, soak_s)
            recorder.end_step(Ending.SKIPPED if soak.skipped else Ending.TEMPERATURE, truth)

    def _profile(self, loop: ControlLoop) -> Ticks:
        test, bank, state = self.test, self.bank, self.state
        if not state.steps.started:
            self._recorder.update_run(profile_seq=state.log.samples)
            if test.temperature_c is None and self._chamber:
                state.temperature_c = self._chamber.wanted_c
                self._recorder.update_run(temperature_c=state.temperature_c)
            elif test.table.temperature_c and state.measured_c is None:
                self._check_temperature(test.temperature_c)
        loop.log_period_s = test.table.log_period_s or 0.0
        loop.coarse = self._clock.virtual and test.may_be_coarse
        loop.estimate = per_cell(bank.step, self._cell.cells_in_series) if bank else None
        if loop.readings:
            loop.readings.scored = True
        steering = (lambda: bank.soc) if bank and test.uses("estimated_soc") else None
        ticks = self._follow(loop, self._steps, "profile", steering)
        yield from self._measuring(ticks, state.measured_c) if state.measured_c else ticks

    def _check_temperature(self, asked_c: float | None) -> None:
        found_c, air_c = self._thermal.best_c, self._thermal.chamber_c
        if asked_c is None or math.isnan(found_c):
            return
        near_k = 2 * self._preparation.tolerance_c
        if air_c is None or abs(air_c - asked_c) <= near_k:
            near_k = max(near_k, _SELF_HEATING_K)
        if abs(found_c - asked_c) > near_k:
            self.state.measured_c = [0.0, 0.0]
            message = f"the profile began at {found_c:.1f} °C, not at {asked_c:g} °C"
            self._recorder.remark(EventKind.OFF_TEMPERATURE, message, found_c)

    def _measuring(self, ticks: Ticks, sums: list[float]) -> Ticks:
        """Give the run its mean measured temperature, in place of the one that was asked for."""
        for due in ticks:
            wait_s = max(due - self._clock.now(), 1e-3)
            sums[0] += self._thermal.assumed_c * wait_s
            sums[1] += wait_s
            self._recorder.update_run(temperature_c=round(sums[0] / sums[1], 1))
            yield due

    def _follow(
        self,
        loop: ControlLoop,
        profile: Profile,
        phase: str,
        estimated_soc: Callable[[], float] | None = None,
    ) -> Ticks:
        timing = (self.state.steps, 1 / self.test.rate_hz, loop.regulation)
        spec = self._spec if phase == "profile" else self._cell.spec()
        steps = loop.steps = StepRunner(
            profile, self._cell, spec, phase, *timing, self._truth, self._recorder, estimated_soc
        )
        tick = loop.tick
        while not steps.finished:
            if steps.soak_c is None:
                yield tick()
            else:
                yield from self._reach(steps, steps.soak_c)
        steps.save()
        loop.steps = None

    def _reach(self, steps: StepRunner, temperature_c: float) -> Ticks:
        """A soak inside the profile: the chamber is there for this step and those after it."""
        assert self.soak
        count = steps.count
        if self._chamber and not self._chamber.serves(self._recorder.channel, temperature_c):
            self.state.temperature_c, steps.queueing = temperature_c, True
            yield from self.soak.take_turn(temperature_c, on_trust=False)
            steps.queueing = False
        for due in self.soak.settle(temperature_c, 0.0, cell_too=False):
            yield due
            if steps.count != count or steps.finished:  # a condition was met on the way
                self.soak.settling = False
                return
        steps.soak_c = None


def per_cell(estimate: Estimate, count: int) -> Estimate:
    """Estimators are given a module's mean cell."""

    def scaled(seq: int, time_s: float, current_a: float, voltage_v: float, cell_c: float) -> None:
        estimate(seq, time_s, current_a, voltage_v / count, cell_c)

    return scaled if count > 1 else estimate


def _hide_from_collector(estimators: Iterable[str]) -> None:
    """New kernels bring many objects, and the garbage collector's passes stall every tick."""
    if new := set(estimators) - _loaded_estimators:
        _loaded_estimators.update(new)
        gc.freeze()
