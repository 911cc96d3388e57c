"""What a finished profile teaches: the capacity, the pulse table, the cell model."""

import hashlib
from collections.abc import Callable
from typing import Literal

from db.writer import Writer
from estimators import CellModel
from rig.channel.checkpoint import Checkpoint, RunProgress
from rig.channel.pulse_analysis import Analysis, AnalysisRequest, analyse, analyse_apart
from rig.channel.recorder import Recorder
from rig.channel.waiting import Ticks, in_background
from rig.clock import Clock
from rig.config.campaign import Campaign
from rig.plan.plan import same_rate
from rig.plan.planned_run import PlannedRun
from rig.status import EventKind, Level
from rig.units import quantity

_WAIT_S = 0.5
_UNSEEN_SHARE = 0.005
_ODD_SHARE = 0.3


class ModelInUse:
    """The cell model that a lane's estimators are given, and where it came from."""

    def __init__(self, campaign: Campaign, fitted_json: str | None) -> None:
        cell = campaign.cell
        self.origin: Literal["fitted", "file", "generic"] = (
            "fitted" if fitted_json else "file" if campaign.model else "generic"
        )
        self.json = (
            fitted_json
            or campaign.model
            or CellModel.generic(cell.chemistry, cell.capacity_ah, cell.own_voltages_v).to_json()
        )

    @property
    def id(self) -> str:
        return hashlib.sha256(self.json.encode()).hexdigest()[:32]


class Results:
    """Works out a lane's results after each profile, and keeps them in its checkpoint."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        recorder: Recorder,
        model: ModelInUse,
        clock: Clock,
        writer: Writer,
        db_url: str,
    ) -> None:
        self.model = model
        self._checkpoint, self._recorder = checkpoint, recorder
        self._clock, self._writer, self._db_url = clock, writer, db_url

    def conclude(
        self,
        test: PlannedRun,
        run: RunProgress,
        hand_over: Callable[[], None],
        guard: Callable[[float], None],
    ) -> Ticks:
        """The output is off. Nothing changes until the end, so a crash in between repeats it."""
        if test.profile_name == "hppc":
            hand_over()
            yield from self._learn_from_pulses(test, run.log.number, guard)
        if run.steps.drained:
            self._note_capacity(
                test, bool(run.log.cut_short or run.log.remarks), *run.steps.drained
            )
        elif run.steps.drained is not None:
            self._recorder.remark(EventKind.CAPACITY, "no capacity: it did not start from full")

    def _note_capacity(
        self, test: PlannedRun, disturbed: bool, capacity_ah: float, energy_wh: float
    ) -> None:
        cell, truth, recorder = test.cell, self._checkpoint.truth, self._recorder
        measured = ", ".join(
            (
                quantity(capacity_ah, "Ah", cell.capacity_ah),
                quantity(energy_wh, "Wh", cell.capacity_ah),
            )
        )
        if truth.unseen_ah > _UNSEEN_SHARE * cell.capacity_ah:
            message = f"{measured} is not kept: too much charge may have gone unseen"
            recorder.remark(EventKind.CAPACITY, message)
            return
        recorder.update_run(capacity_ah=capacity_ah, energy_wh=energy_wh)
        soh = capacity_ah / cell.capacity_ah
        reference = self._checkpoint.reference_c_rate
        if not same_rate(test.capacity_c_rate, reference) or disturbed or soh <= 0:
            rate = f"{reference:.3g}C" if reference else "1C or less"
            message = (
                f"{measured}; it sets no SOH, which takes a prepared, undisturbed test at "
                f"{cell.charge.temperature_c:g} °C and {rate}"
            )
            recorder.event(Level.INFO, EventKind.CAPACITY, message, capacity_ah)
            return
        truth.capacity_ah, truth.energy_wh, truth.measured = capacity_ah, energy_wh, True
        odd = abs(soh - (self._checkpoint.soh or 1.0)) > _ODD_SHARE
        self._checkpoint.soh = soh
        recorder.update_run(soh=soh)
        message = f"{measured}, {100 * soh:.1f} % of the rated capacity"
        if odd:
            recorder.remark(EventKind.CAPACITY, message, capacity_ah)
        else:
            recorder.event(Level.INFO, EventKind.CAPACITY, message, capacity_ah)

    def _learn_from_pulses(
        self, test: PlannedRun, number: int, guard: Callable[[float], None]
    ) -> Ticks:
        checkpoint, recorder, model = self._checkpoint, self._recorder, self.model
        fitting = test.table.prepare and not test.campaign.model
        hppc_runs = checkpoint.hppc_runs | {f"{test.temperature_c}": number} if fitting else {}
        limits = test.cell.limits
        request = AnalysisRequest(
            db=self._db_url,
            campaign_id=recorder.campaign_id,
            channel=recorder.channel,
            number=number,
            fit_numbers=list(hppc_runs.values()),
            capacity_ah=checkpoint.truth.capacity_ah,
            window_v=(
                test.cell.per_cell(limits.min_voltage_v),
                test.cell.per_cell(limits.max_voltage_v),
            ),
        )
        while True:
            found = yield from in_background(lambda: self._analyse(request), self._clock, guard)
            if not found.get("try_again"):
                break
            yield self._clock.now() + _WAIT_S
        recorder.batch.pulses += found.get("pulses", [])
        recorder.update_run(r0_ohm=found.get("r0_ohm"))
        if problem := found.get("problem"):
            recorder.warn(EventKind.MODEL, f"the estimators keep their cell model: {problem}")
        elif fitted := found.get("model"):
            model.json, model.origin = fitted, "fitted"
            checkpoint.hppc_runs, checkpoint.fitted_model = hppc_runs, model.id
            recorder.batch.model = (model.id, fitted)
            recorder.event(Level.INFO, EventKind.MODEL, found["summary"])

    def _analyse(self, request: AnalysisRequest) -> Analysis:
        """Analyse what the database holds, once it holds everything."""
        if not self._writer.flush(_WAIT_S):
            return Analysis(try_again=True)
        return analyse(request) if self._clock.virtual else analyse_apart(request)
