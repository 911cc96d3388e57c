"""Estimates against the truth, and the gate of `rig compare --fail-above`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import CellModel, Estimate
from estimators.metrics import NO_ERRORS, Errors, errors, largest_jump
from estimators.trace import Array
from rig.errors import InputError, RigError
from rig.estimation.recording import Recording, run_recording
from rig.estimation.reference import Reference, run_reference
from rig.estimation.replay import Replay, choose_conditions, replay
from rig.estimation.step_time import StepTime
from rig.status import EventKind

if TYPE_CHECKING:
    from db import Database

AS_RUN = "as-run"
BASELINE = "ah"

_SCORED = ("soc", "soe", "capacity_ah", "r0_ohm", "voltage_v")
_FEWEST_SAMPLES, _SHORTEST_S = 10, 10.0
_R0_WITHIN = 0.1


@dataclass(frozen=True)
class Score:
    """One estimator on one log under one scenario. Errors are fractions, NaN where missing.

    The errors are those of the part of the log that the estimator covered.
    """

    log: str
    profile: str | None
    temperature_c: float | None
    simulated: bool
    estimator: str
    scenario: str
    conditions: str
    """The scenario in words."""
    soc: Errors
    soe: Errors
    voltage: Errors
    """Of the voltage predicted before each sample, in volts."""
    capacity_ah: float
    """The last estimate."""
    capacity_error: float
    """Of that, relative to the reference."""
    r0_error: float
    """The mean, relative to the reference."""
    coverage: float
    retired: str | None
    caveat: str
    """What is doubtful about the truth, if anything."""
    role: str = "estimator"
    """Or "baseline" for the `ah` that is added to every comparison, or "identifier"."""
    step_time: StepTime | None = None
    """Of a processor in the loop."""
    largest_jump: float = math.nan
    """Of the SOC, from one estimate to the next."""
    capacity: Errors = NO_ERRORS
    """Relative, over the whole log. It has converged once it stays within 2 % to the end."""
    r0: Errors = NO_ERRORS
    """In ohms. It has converged within a tenth of the reference's mean."""
    ocv: Errors = NO_ERRORS
    """In volts, against the model's OCV at the true SOC."""
    is_too_short: bool = False
    cpu_s: float = field(default=math.nan, compare=False)
    """What a sample cost one of our estimators in replay."""

    def passes(self, mae: float) -> bool:
        """Whether it lasted the whole log with a mean SOC error of at most `mae`, a fraction."""
        if not 0 <= mae < 1:
            raise InputError(f"passes({mae:g}): give a fraction under 1, such as 0.03 for 3 points")
        return self.shortfall(mae) is None

    def shortfall(self, mae: float) -> str | None:
        """Why it does not pass, if it does not."""
        if self.retired is not None:
            return f"retired: {self.retired}"
        if math.isnan(self.soc.mae):
            return f"no score ({self.caveat or 'it gave no estimate'})"
        if self.coverage < 1:
            return f"it covered only {math.floor(1000 * self.coverage) / 10} % of the run"
        if self.is_too_short:
            return f"too short to judge: it needs {_FEWEST_SAMPLES} samples over {_SHORTEST_S:g} s"
        if self.soc.mae > mae:
            return f"SOC MAE {100 * self.soc.mae:.3f} is above {100 * mae:g} points"
        return None

    def to_dict(self) -> dict[str, Any]:
        """Flat, with errors in percent or points as on screen. A missing value is None."""
        figures = {
            **_in_percent("soc", self.soc),
            **_in_percent("soe", self.soe),
            "capacity_ah": self.capacity_ah,
            "capacity_error_pct": 100 * self.capacity_error,
            "r0_error_pct": 100 * self.r0_error,
            "voltage_mae_v": self.voltage.mae,
            "voltage_rmse_v": self.voltage.rmse,
            "voltage_largest_v": self.voltage.largest,
            "coverage_pct": 100 * self.coverage,
            "step_mean_s": self.step_time.mean_s if self.step_time else math.nan,
            "step_worst_s": self.step_time.worst_s if self.step_time else math.nan,
            "soc_jump_pct": 100 * self.largest_jump,
            "capacity_mae_pct": 100 * self.capacity.mae,
            "capacity_rmse_pct": 100 * self.capacity.rmse,
            "capacity_largest_pct": 100 * self.capacity.largest,
            "capacity_convergence_s": self.capacity.convergence_s,
            "r0_mae_ohm": self.r0.mae,
            "r0_rmse_ohm": self.r0.rmse,
            "r0_convergence_s": self.r0.convergence_s,
            "ocv_mae_v": self.ocv.mae,
            "ocv_mape_pct": 100 * self.ocv.mape,
        }
        what = ("log", "profile", "temperature_c", "simulated", "estimator", "role", "scenario")
        return (
            {name: getattr(self, name) for name in what}
            | {name: value if math.isfinite(value) else None for name, value in figures.items()}
            | {"conditions": self.conditions, "retired": self.retired, "caveat": self.caveat}
        )


def _score(
    recording: Recording,
    reference: Reference,
    estimates: Mapping[str, Any],
    **about: Any,
) -> Score:
    """`estimates` holds `seq` and the fields of `Estimate` as columns; `about` fills the rest."""
    rows = np.searchsorted(reference.seq, estimates["seq"])
    time_s, capacity_ah = reference.time_s[rows], _last(estimates["capacity_ah"])

    def against(name: str) -> Errors:
        return errors(estimates[name], getattr(reference, name)[rows], time_s)

    true_r0_ohm, known = reference.r0_ohm[rows], time_s[np.isfinite(reference.soc[rows])]
    r0_band_ohm = _R0_WITHIN * float(
        np.nansum(true_r0_ohm) / max(np.isfinite(true_r0_ohm).sum(), 1)
    )
    r0 = errors(estimates["r0_ohm"], true_r0_ohm, time_s, r0_band_ohm)
    shares = estimates["capacity_ah"] / reference.capacity_ah
    return Score(
        log=recording.trace.name,
        profile=recording.run.get("profile"),
        temperature_c=recording.run.get("temperature_c"),
        simulated=recording.simulated,
        soc=against("soc"),
        soe=against("soe"),
        voltage=against("voltage_v")._replace(convergence_s=math.nan),
        capacity_ah=capacity_ah,
        capacity_error=abs(capacity_ah / reference.capacity_ah - 1),
        r0_error=r0.mape,
        largest_jump=largest_jump(estimates["soc"]),
        capacity=errors(shares, np.ones(len(rows)), time_s, hold_s=math.inf),
        r0=r0,
        is_too_short=len(known) < _FEWEST_SAMPLES or bool(np.ptp(known) < _SHORTEST_S),
        caveat=reference.caveat,
        **about,
    )


def score_run(database: "Database", run_id: int) -> list[Score]:
    """The stored online estimates, and `ah`, against the stored truth. Empty without either."""
    if not database.estimator_names(run_id):
        return []
    recording = run_recording(database, run_id)
    if recording.soc is None or not np.isfinite(recording.soc[recording.first :]).any():
        return []
    reference = run_reference(database, recording)
    scores = [
        score_stored(database, recording, reference, name)
        for name in (*recording.labels, *recording.bms)
    ]
    if BASELINE not in recording.labels:
        counted = replay(recording, BASELINE, {}, choose_conditions(recording))
        about: dict[str, Any] = {
            "scenario": AS_RUN,
            "conditions": recording.scenario.describe(),
            "role": "baseline",
        }
        scores.append(score_replay(recording, reference, counted, estimator=BASELINE, **about))
    return scores


def score_replay(
    recording: Recording,
    truth: Reference,
    result: Replay,
    model: CellModel | None = None,
    **about: Any,
) -> Score:
    """With the `model`, the OCV is scored too."""
    rows = slice(recording.first, None)
    columns = dict(zip(Estimate._fields, result.estimates[rows].T, strict=True))
    covered = np.isfinite(columns["soc"])
    coverage = float(covered.mean() if result.failure and len(covered) else len(covered) > 0)
    estimates = {"seq": recording.seq[rows], **columns}
    about |= {"coverage": coverage, "retired": result.failure, "step_time": result.step_time}
    if model is not None and result.circuits is not None:
        ocv = errors(result.circuits[rows, 0], model.ocv(truth.soc[rows]), truth.time_s[rows])
        about["ocv"] = ocv._replace(convergence_s=math.nan)
    return _score(recording, truth, estimates, cpu_s=result.cpu_s, **about)


def score_stored(
    database: "Database", recording: Recording, reference: Reference, name: str
) -> Score:
    run_id = recording.run["id"]
    stored = database.estimates(run_id, name, _SCORED)
    count = np.searchsorted(stored["seq"], reference.seq[-1], "right")  # a live run grows
    estimates = {key: values[:count] for key, values in stored.items()}
    retired = _retirement(database, run_id, name)
    return _score(
        recording,
        reference,
        estimates,
        estimator=name,
        scenario=AS_RUN,
        conditions="as the BMS reported it"
        if name in recording.bms
        else recording.scenario.describe(),
        coverage=_coverage(estimates["seq"], recording, retired),
        retired=retired,
        step_time=_step_time(database, run_id, name),
        role="baseline" if name == BASELINE and len(recording.labels) > 1 else "estimator",
    )


def _retirement(database: "Database", run_id: int, name: str) -> str | None:
    opening = f"estimator {name} is retired: "
    for event in database.events(run_id=run_id):
        if event["kind"] == EventKind.ESTIMATOR_RETIRED and event["message"].startswith(opening):
            return str(event["message"]).removeprefix(opening)
    return None


def _step_time(database: "Database", run_id: int, name: str) -> StepTime | None:
    """Of the last stretch, if the run was resumed."""
    timed = (e for e in database.events(run_id=run_id) if e["kind"] == EventKind.ESTIMATOR_TIMED)
    own = [e["message"] for e in timed if e["message"].startswith(f"estimator {name} took")]
    return StepTime.parse(own[-1]) if own else None


def _coverage(seq: Array, recording: Recording, retired: str | None) -> float:
    if len(seq) < 2:
        return float(len(seq) and not retired)
    every = seq[1] - seq[0]  # a thinned estimate stands for the samples up to the next
    return min(1.0, float(len(seq) * every / (len(recording.seq) - recording.first)))


def _last(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known[-1]) if len(known) else math.nan


def _in_percent(quantity: str, found: Errors) -> dict[str, float]:
    shares = ("mae", "rmse", "mape", "largest")
    percent = {f"{quantity}_{name}_pct": 100 * getattr(found, name) for name in shares}
    return percent | {f"{quantity}_convergence_s": found.convergence_s}


def check_gate_limit(points: float | None) -> None:
    if points is not None and not 0 <= points <= 100:
        raise InputError(f"--fail-above is {points:g}; give points of SOC, from 0 to 100")


def enforce_gate(scores: Sequence[Score], points: float) -> None:
    """Raise unless every estimator passes. The added baseline and identifiers are not judged."""
    judged = [score for score in scores if score.role == "estimator"]
    if not judged:
        raise InputError("--fail-above judges the SOC, which identifiers lack: name an --estimator")
    lines = [
        f"  {score.estimator} on {score.log}, {score.scenario}: {why}"
        for score in judged
        if (why := score.shortfall(points / 100))
    ]
    if lines:
        raise RigError("\n".join([f"{len(lines)} of {len(judged)} scores fail the gate", *lines]))
