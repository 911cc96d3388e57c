"""One run: warm, charge, rest, soak, the profile, and what is learnt from it."""

import gc
from collections.abc import Callable, Iterable
from datetime import timedelta
from importlib.metadata import version
from typing import Any

from estimators import CellModel
from profiles import Profile, parse_steps
from profiles.characterisation import charge_steps
from rig.bench import host
from rig.channel.checkpoint import Checkpoint, LastReading, RunProgress, Stage, StepProgress
from rig.channel.instruments import Instruments
from rig.channel.recorder import Recorder, RunCounters
from rig.channel.results import Results
from rig.channel.resume import check_resume, unseen_ah
from rig.channel.soak import Soak
from rig.channel.steps import StepRunner
from rig.channel.tick import ControlLoop
from rig.channel.waiting import Ticks, in_background
from rig.clock import Clock
from rig.estimation.bank import Bank
from rig.plan.plan import PlannedRun
from rig.status import EventKind, Status

STAGES = tuple(Stage)
_SHORT_GAP_S = 300.0
_loaded_estimators: set[str] = set()


class Run:
    """Takes one cell through one planned run.

    It works from the checkpoint alone, so starting and resuming are the same. `resumed_from` is how
    the cell was left, if the lane is resuming; `hand_over` sends the rows so far to the database.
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
    ) -> None:
        self.test, self.resumed_from = test, resumed_from
        self._checkpoint, self._instruments, self._recorder = checkpoint, instruments, recorder
        self._results, self._clock, self._hand_over = results, clock, hand_over
        self._campaign, self._cell, self._truth = test.campaign, test.cell, checkpoint.truth
        self._thermal, self._chamber = instruments.thermal, instruments.chamber
        self._model, self._preparation = results.model, test.campaign.file.preparation
        measured_ah = self._truth.capacity_ah if self._truth.measured else None
        self._steps = test.profile(self._cell.spec(measured_ah))
        self.state = checkpoint.run or self._begin()
        self.loop: ControlLoop | None = None
        self.soak: Soak | None = None
        self.bank: Bank | None = None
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
            for stage in STAGES[STAGES.index(self.state.stage) + 1 :]:
                yield from self._work(loop, self.soak)
                self.state.stage = stage
                if stage != Stage.ANALYSE:
                    self.state.steps = StepProgress()
            yield from self._instruments.switch_off()
            self.close()
        yield from self._results.conclude(self.test, self.state, self._hand_over, guard)

    def save(self) -> None:
        """Bring the checkpoint up to the rows that are about to be handed over."""
        if self.bank:
            self._recorder.gather(self.bank.collect)
            self.state.estimators = self.bank.state()
        if self.loop and self.loop.steps:
            self.loop.steps.save()
        if self.loop and not self.resumed_from:
            self._note_reading(self.loop)

    def close(self) -> None:
        """Call with the output off: a user's estimator may take a while to finish."""
        self.save()
        if not self._instruments.live:
            self._checkpoint.note_off(self._clock.utc())
        if self.bank:
            self._recorder.gather(self.bank.finish)
        self.save()
        if self.bank:
            self.bank.close()
        self.bank = self.loop = None

    def _note_reading(self, loop: ControlLoop) -> None:
        clock, last = self._clock, self._checkpoint.last_reading
        if loop.read_at is not None and not (last and last.read_at == loop.read_at):
            at = clock.utc() - timedelta(seconds=clock.now() - loop.read_at)
            self._checkpoint.last_reading = LastReading(
                at, loop.voltage_v, loop.current_a, self._thermal.cell_c, read_at=loop.read_at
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
            "software": version("cellrig"),
            "instruments": self._instruments.describe(),
            "channel": campaign.bench.channels[self._recorder.channel].model_dump(mode="json"),
            "cell": self._cell.model_dump(mode="json"),
            "test": test.table.model_dump(mode="json", exclude_unset=True),
            "profile": {
                "name": profile.name,
                "source": profile.source,
                "parameters": dict(profile.parameters),
            },
            "estimators": campaign.estimators if test.estimated else {},
            "scenario": campaign.file.scenario.model_dump(),
            "rated_capacity_ah": self._cell.capacity_ah,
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
        bank = Bank(
            estimators,
            CellModel.from_json(self._model.json),
            file.scenario,
            self._cell.capacity_ah,
            realtime=not self._clock.virtual,
            steering=next(iter(estimators)) if self.test.uses("estimated_soc") else None,
            state=self.state.estimators,
            every=file.estimates_every,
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
        if self.resumed_from:
            thermal = self._thermal
            check_resume(
                self._cell, self.resumed_from, loop.voltage_v, thermal.cell_c, thermal.chamber_c
            )
            self._note_unseen_charge(self.resumed_from)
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

    def _note_unseen_charge(self, last: LastReading) -> None:
        if self._checkpoint.simulation is not None and not last.off_at:
            return  # the simulated cell was put back to the checkpoint, so nothing was missed
        guarded_at = host.switched_off_at(self._campaign.bench.name, self._recorder.channel)
        off_by = guarded_at if guarded_at and guarded_at > last.at else self._clock.utc()
        largest_a = max(self._cell.charge.current_a, *self.test.peaks_a)
        if missed_ah := unseen_ah(self._cell, last, off_by, largest_a):
            self._truth.unseen_ah += missed_ah
            self._recorder.update_run(unseen_ah=self._truth.unseen_ah)
            message = (
                f"up to {missed_ah:.4f} Ah may have flowed unseen; the truth may be off by that"
            )
            self._recorder.warn(EventKind.UNSEEN_CHARGE, message, missed_ah)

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
            yield from self._follow(loop, Profile("charge", charge_steps(cell.spec())), "prepare")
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
            recorder.end_step("temperature", truth)

    def _profile(self, loop: ControlLoop) -> Ticks:
        test, bank, state = self.test, self.bank, self.state
        if not state.steps.started:
            self._recorder.update_run(profile_seq=state.log.samples)
            if test.temperature_c is None and self._chamber:
                state.temperature_c = self._chamber.turns.target_c
                self._recorder.update_run(temperature_c=state.temperature_c)
        loop.log_period_s = test.table.log_period_s or 0.0
        loop.coarse = self._clock.virtual and test.may_be_coarse
        loop.estimate = bank.step if bank else None
        steering = (lambda: bank.soc) if bank and test.uses("estimated_soc") else None
        yield from self._follow(loop, self._steps, "profile", steering)

    def _follow(
        self,
        loop: ControlLoop,
        profile: Profile,
        phase: str,
        estimated_soc: Callable[[], float] | None = None,
    ) -> Ticks:
        period_s = 1 / self.test.rate_hz
        parts = (self.state.steps, period_s, self._truth, self._recorder, estimated_soc)
        steps = loop.steps = StepRunner(profile, self._cell, phase, *parts)
        tick = loop.tick
        while not steps.finished:
            yield tick()
        steps.save()
        loop.steps = None


def _hide_from_collector(estimators: Iterable[str]) -> None:
    """New kernels bring many objects, and the garbage collector's passes stall every tick."""
    if new := set(estimators) - _loaded_estimators:
        _loaded_estimators.update(new)
        gc.freeze()
