"""After an HPPC run: its pulse table, and a cell model from the lane's HPPC runs so far.

In real time this runs as a process of its own, so that no tick waits for it.
"""

import json
import subprocess
import sys
from typing import Any, TypedDict

import numpy as np

from db import Database, DatabaseError
from db.errors import UnavailableError
from estimators import EstimatorError, fit_model
from estimators.hppc import Pulse, find_pulses
from rig.bench.guardian import detached
from rig.estimation.recording import run_recording

_REFERENCE_SOC = 0.5


class AnalysisRequest(TypedDict):
    """Which run to analyse and which to fit a model to, each by its number in the lane."""

    db: str
    campaign_id: int
    channel: str
    number: int
    fit_numbers: list[int]
    capacity_ah: float
    window_v: tuple[float, float]


class Analysis(TypedDict, total=False):
    """The pulses and the model that were found, or the problem that prevented it."""

    pulses: list[dict[str, Any]]
    r0_ohm: float | None
    model: str
    summary: str
    problem: str
    try_again: bool


def analyse(request: AnalysisRequest) -> Analysis:
    found = Analysis()
    try:
        with Database(request["db"], create=False) as database:
            pulses = _pulses(database, _run_id(database, request, request["number"]), request)
            found["pulses"] = [{"number": n, **p._asdict()} for n, p in enumerate(pulses, 1)]
            found["r0_ohm"] = _reference_r0(pulses)
            run_ids = [_run_id(database, request, number) for number in request["fit_numbers"]]
            traces = [run_recording(database, run_id).trace for run_id in run_ids]
        if traces:
            model = fit_model(traces, request["capacity_ah"])
            found["model"] = model.to_json()
            fitted = (
                f"fitted to {len(traces)} HPPC run(s), {1000 * model.voltage_rmse_v:.1f} mV RMS"
            )
            found["summary"] = "; ".join([f"cell model {fitted}", *model.warnings])
    except (DatabaseError, EstimatorError) as error:
        found["problem"], found["try_again"] = str(error), isinstance(error, UnavailableError)
    return found


def analyse_apart(request: AnalysisRequest) -> Analysis:
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=json.dumps(request).encode(),  # not an argument: the URL may hold a password
        capture_output=True,
        **detached(),
    )
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return Analysis(problem=f"the analysis ended with code {done.returncode}: {last_words}")
    found: Analysis = json.loads(done.stdout)
    return found


def _run_id(database: Database, request: AnalysisRequest, number: int) -> int:
    run = database.find_run(request["campaign_id"], request["channel"], number)
    if run is None:
        raise DatabaseError(f"run {number} of {request['channel']} is not in the database")
    return int(run["id"])


def _pulses(database: Database, run_id: int, request: AnalysisRequest) -> list[Pulse]:
    recording = run_recording(database, run_id)
    assert recording.soc is not None
    spoilt = [(s["start_s"], s["end_s"]) for s in database.steps(run_id) if not s["valid"]]
    pulses = find_pulses(recording.trace, recording.soc, *request["window_v"], spoilt)
    begun_s = recording.trace.time_s[recording.first]
    return [pulse for pulse in pulses if pulse.time_s >= begun_s]


def _reference_r0(pulses: list[Pulse]) -> float | None:
    points = sorted((p.soc, p.r0_ohm) for p in pulses if p.r0_ohm and p.current_a < 0 and p.soc > 0)
    if not points or not points[0][0] <= _REFERENCE_SOC <= points[-1][0]:
        return None
    soc, r0_ohm = np.array(points).T
    return float(np.interp(_REFERENCE_SOC, soc, r0_ohm))


if __name__ == "__main__":
    print(json.dumps(analyse(json.loads(sys.stdin.buffer.read()))))
