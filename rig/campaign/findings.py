"""What a finished profile teaches: the capacity, the pulse table, the cell model."""

from collections.abc import Generator

from rig.campaign.analysis import Findings, Order, analyse, analyse_apart
from rig.campaign.errand import errand
from rig.campaign.kit import Ticks
from rig.campaign.plan import Test
from rig.campaign.progress import RunProgress
from rig.campaign.subject import Subject

_WAIT_S = 0.5
_UNSEEN_SHARE = 0.005
_ODD_SHARE = 0.3


def draw_conclusions(subject: Subject, test: Test, run: RunProgress) -> Ticks:
    """The output is off. Nothing changes until the end, so a crash in between repeats it all."""
    if "hppc" in test.table.profile and test.profile_name == "hppc":
        yield from _learn_from_pulses(subject, test, run)
    if run.place.drained:
        _note_capacity(subject, test, *run.place.drained)


def _note_capacity(subject: Subject, test: Test, capacity_ah: float, energy_wh: float) -> None:
    cell, truth, recorder = subject.campaign.cell, subject.progress.truth, subject.recorder
    measured = f"{capacity_ah:.4f} Ah, {energy_wh:.3f} Wh"
    if truth.unseen_ah > _UNSEEN_SHARE * cell.capacity_ah:
        recorder.warn("capacity", f"{measured} is not kept: too much charge may have gone unseen")
        return
    recorder.batch.run |= {"capacity_ah": capacity_ah, "energy_wh": energy_wh}
    soh = capacity_ah / cell.capacity_ah
    if not test.table.prepare or test.temperature_c != cell.charge.temperature_c or soh <= 0:
        recorder.event("info", "capacity", f"{measured}; not the reference condition", capacity_ah)
        return
    truth.capacity_ah, truth.energy_wh, truth.measured = capacity_ah, energy_wh, True
    subject.progress.soh = recorder.batch.run["soh"] = soh
    message = f"{measured}, {100 * soh:.1f} % of the rated capacity"
    recorder.event(
        "warning" if abs(soh - 1) > _ODD_SHARE else "info", "capacity", message, capacity_ah
    )


def _learn_from_pulses(subject: Subject, test: Test, run: RunProgress) -> Ticks:
    campaign, progress, recorder = subject.campaign, subject.progress, subject.recorder
    fitting = test.table.prepare and not campaign.model
    hppc_runs = progress.hppc_runs | {f"{test.temperature_c}": run.log.number} if fitting else {}
    order = Order(
        db=subject.station.db_url,
        campaign_id=subject.campaign_id,
        channel=subject.kit.name,
        number=run.log.number,
        fit_numbers=list(hppc_runs.values()),
        capacity_ah=progress.truth.capacity_ah,
        window_v=(campaign.cell.limits.min_voltage_v, campaign.cell.limits.max_voltage_v),
    )
    findings = yield from _analysed(subject, order)
    recorder.batch.pulses += findings.get("pulses", [])
    recorder.batch.run["r0_ohm"] = findings.get("r0_ohm")
    if problem := findings.get("problem"):
        recorder.warn("model", f"the estimators keep their cell model: {problem}")
    elif model := findings.get("model"):
        subject.model_json = model
        progress.hppc_runs, progress.fitted_model = hppc_runs, subject.model_id
        recorder.batch.model = (subject.model_id, model)
        recorder.event("info", "model", findings["summary"])


def _analysed(subject: Subject, order: Order) -> Generator[float, None, Findings]:
    """Analyse what the database holds, once it holds everything."""
    clock, writer = subject.station.clock, subject.station.writer

    def attempt() -> Findings:
        if not writer.flush(_WAIT_S):
            return Findings(try_again=True)
        return analyse(order) if clock.virtual else analyse_apart(order)

    subject.hand_over()
    while (findings := (yield from errand(subject, attempt))).get("try_again"):
        yield clock.now() + _WAIT_S
    return findings
