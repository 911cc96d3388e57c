"""One run: warm, charge, rest, soak, the profile, and what is learnt from it."""

from collections.abc import Callable
from typing import get_args

from profiles import Profile, parse_steps
from profiles.characterisation import charge_steps
from rig.campaign.errand import errand
from rig.campaign.findings import draw_conclusions
from rig.campaign.header import run_header
from rig.campaign.kit import Ticks
from rig.campaign.plan import Test
from rig.campaign.plausibility import admit
from rig.campaign.progress import RunProgress, Seen, Stage
from rig.campaign.soak import Soak
from rig.campaign.subject import Subject
from rig.control.channel import Channel
from rig.control.program import Place, Program
from rig.control.recorder import RunLog
from rig.estimation.bank import Bank

STAGES: tuple[Stage, ...] = get_args(Stage)
_SHORT_GAP_S = 300.0


class Run:
    """Works from the subject's `Progress` alone, so starting and resuming are the same."""

    def __init__(self, subject: Subject, test: Test, seen: Seen | None) -> None:
        """`seen` is how the cell was left, if the lane is resuming; it is checked first."""
        self._subject, self.test, self.unchecked = subject, test, seen
        self._kit, self._recorder, self._progress = subject.kit, subject.recorder, subject.progress
        self._campaign, self._clock = test.campaign, subject.station.clock
        self._steps = test.profile(subject.spec())
        self.state = self._progress.run or self._begin()
        self.channel: Channel | None = None
        self.soak: Soak | None = None
        self.bank: Bank | None = None
        self._recorder.batch.run |= {"status": "running", "ended_at": None, "message": None}

    def perform(self) -> Ticks:
        if self.state.stage != "analyse":
            if self.test.estimated:
                self.bank = yield from errand(self._subject, self._estimators, Bank.close)
            channel = self.channel = yield from self._kit.switch_on(self.test, self._progress.truth)
            self.soak = Soak(self._kit, channel, self._clock, self._recorder)
            yield from self._pick_up(channel, self.soak)
            for stage in STAGES[STAGES.index(self.state.stage) + 1 :]:
                yield from self._work(channel, self.soak)
                self.state.stage = stage
                if stage != "analyse":
                    self.state.place = Place()
            yield from self._kit.switch_off()
            self.close()
        yield from draw_conclusions(self._subject, self.test, self.state)

    def save(self) -> None:
        """Bring the progress up to the rows that are about to be handed over."""
        if self.bank:
            self._recorder.gather(self.bank.collect)
            self.state.estimators = self.bank.state()
        if self.channel and self.channel.program:
            self.channel.program.save()
        if self.channel and not self.unchecked:
            self._subject.note_reading(self.channel)

    def close(self) -> None:
        """Call with the output off: a user's estimator may take a while to finish."""
        self.save()
        self._subject.note_off()
        if self.bank:
            self._recorder.gather(self.bank.finish)
        self.save()
        if self.bank:
            self.bank.close()
        self.bank = self.channel = None

    def _begin(self) -> RunProgress:
        progress = self._progress
        progress.runs += 1
        stage: Stage = "warm" if self.test.table.prepare else "profile"
        progress.run = RunProgress(
            RunLog(progress.runs), self._clock.utc(), stage, self.test.temperature_c
        )
        self._recorder.begin_run(progress.run.log)
        run_header(self._subject, self.test, self._steps)
        return progress.run

    def _estimators(self) -> Bank:
        """May compile kernels, so it comes before the output goes on."""
        campaign, file = self._campaign, self._campaign.file
        bank = Bank(
            campaign.estimators,
            self._subject.model,
            file.scenario,
            campaign.cell.capacity_ah,
            realtime=not self._clock.virtual,
            steering=next(iter(campaign.estimators)) if self.test.uses("estimated_soc") else None,
            state=self.state.estimators,
            every=file.estimates_every,
        )
        self._subject.station.note_loaded(campaign.estimators)
        return bank

    def _pick_up(self, channel: Channel, soak: Soak) -> Ticks:
        """Get back to where the run stood. The guard is on, but nothing is stored yet."""
        state, recorder = self.state, self._recorder
        yield channel.due
        while channel.read_at is None:
            yield channel.tick()
        if self.unchecked:
            admit(self._subject, self.test, self.unchecked, channel.voltage_v)
            self.unchecked = None
        self._progress.latch = None
        self._subject.hand_over()  # so that a crash from here on is known to have left it on
        channel.coarse = self._clock.virtual
        if state.stage not in ("warm", "soak"):
            profile = state.stage == "profile"
            target_c = state.temperature_c if profile else self._campaign.cell.charge.temperature_c
            yield from soak.hold(target_c, on_trust=not self.test.table.prepare)
            if target_c is not None and state.log.samples and self._needs_soak(target_c):
                yield from soak.settle(target_c, self.test.soak_s)
        if state.log.samples:
            gap_s = self._gap_s()
            recorder.spoil_pulse()
            recorder.skip()
            recorder.warn("gap", f"resumed after {gap_s:.1f} s without samples", gap_s)
        else:
            recorder.begin_run(state.log)
            state.started_at = recorder.batch.run["started_at"] = self._clock.utc()

    def _gap_s(self) -> float:
        return self._clock.now() - self._recorder.origin - self.state.log.time_s

    def _needs_soak(self, target_c: float) -> bool:
        climate, tolerance_c = self._kit.climate, self._campaign.file.preparation.tolerance_c
        drifted = climate.chamber_c is not None and abs(climate.chamber_c - target_c) > tolerance_c
        return drifted or (self.test.table.prepare and self._gap_s() > _SHORT_GAP_S)

    def _work(self, channel: Channel, soak: Soak) -> Ticks:
        test, cell, stage = self.test, self._campaign.cell, self.state.stage
        preparation = self._campaign.file.preparation
        channel.log_period_s = preparation.log_period_s
        if stage == "warm":
            # With a sensor, the cell itself tells when it is warm enough to charge.
            soak_s = 0.0 if self._kit.climate.thermometer else test.soak_s
            yield from self._soak(soak, cell.charge.temperature_c, soak_s)
        elif stage == "charge":
            yield from self._follow(
                channel, Profile("charge", charge_steps(cell.spec())), "prepare"
            )
        elif stage == "rest" and preparation.rest_s:
            rest = parse_steps([f"Rest for {preparation.rest_s:.12g} s"])
            yield from self._follow(channel, Profile("rest", rest), "prepare")
        elif stage == "soak" and test.temperature_c is not None:
            yield from self._soak(soak, test.temperature_c, test.soak_s)
        elif stage == "profile":
            yield from self._profile(channel)

    def _soak(self, soak: Soak, temperature_c: float, soak_s: float) -> Ticks:
        if self._kit.chamber:
            recorder, truth = self._recorder, self._progress.truth
            if not recorder.log.step:
                recorder.begin_step("prepare", f"Soak at {temperature_c:g} °C", None, truth)
            yield from soak.hold(temperature_c, on_trust=False)
            yield from soak.settle(temperature_c, soak_s)
            recorder.end_step("temperature", truth)

    def _profile(self, channel: Channel) -> Ticks:
        test, bank, batch = self.test, self.bank, self._recorder.batch
        if self.state.place.position is None or not self.state.place.position.get("count"):
            batch.run["profile_seq"] = self.state.log.samples
            if test.temperature_c is None and self._kit.chamber:
                self.state.temperature_c = self._kit.chamber.arbiter.target_c
                batch.run["temperature_c"] = self.state.temperature_c
        channel.log_period_s = test.table.log_period_s or 0.0
        channel.coarse = self._clock.virtual and test.may_be_coarse
        channel.estimate = bank.step if bank else None
        steering = (lambda: bank.soc) if bank and test.uses("estimated_soc") else None
        yield from self._follow(channel, self._steps, "profile", steering)

    def _follow(
        self,
        channel: Channel,
        profile: Profile,
        phase: str,
        estimated_soc: Callable[[], float] | None = None,
    ) -> Ticks:
        period_s = 1 / self._campaign.file.rate_hz
        parts = (self.state.place, period_s, self._progress.truth, self._recorder, estimated_soc)
        program = channel.program = Program(profile, self._campaign.cell, phase, *parts)
        tick = channel.tick
        while not program.finished:
            yield tick()
        program.save()
        channel.program = None
