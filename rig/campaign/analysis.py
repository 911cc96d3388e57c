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
from rig.control.guardian import detached
from rig.estimation.recording import run_recording

_REFERENCE_SOC = 0.5


class Order(TypedDict):
    db: str
    campaign_id: int
    channel: str
    number: int
    fit_numbers: list[int]
    capacity_ah: float
    window_v: tuple[float, float]


class Findings(TypedDict, total=False):
    pulses: list[dict[str, Any]]
    r0_ohm: float | None
    model: str
    summary: str
    problem: str
    try_again: bool


def analyse(order: Order) -> Findings:
    findings = Findings()
    try:
        with Database(order["db"], create=False) as database:
            pulses = _pulses(database, _run_id(database, order, order["number"]), order)
            findings["pulses"] = [{"number": n, **p._asdict()} for n, p in enumerate(pulses, 1)]
            findings["r0_ohm"] = _reference_r0(pulses)
            run_ids = [_run_id(database, order, number) for number in order["fit_numbers"]]
            traces = [run_recording(database, run_id).trace for run_id in run_ids]
        if traces:
            model = fit_model(traces, order["capacity_ah"])
            findings["model"] = model.to_json()
            fitted = (
                f"fitted to {len(traces)} HPPC run(s), {1000 * model.voltage_rmse_v:.1f} mV RMS"
            )
            findings["summary"] = "; ".join([f"cell model {fitted}", *model.warnings])
    except (DatabaseError, EstimatorError) as error:
        findings["problem"], findings["try_again"] = str(error), isinstance(error, UnavailableError)
    return findings


def analyse_apart(order: Order) -> Findings:
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=json.dumps(order).encode(),  # not an argument: the URL may hold a password
        capture_output=True,
        **detached(),
    )
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return Findings(problem=f"the analysis ended with code {done.returncode}: {last_words}")
    findings: Findings = json.loads(done.stdout)
    return findings


def _run_id(database: Database, order: Order, number: int) -> int:
    run = database.find_run(order["campaign_id"], order["channel"], number)
    if run is None:
        raise DatabaseError(f"run {number} of {order['channel']} is not in the database")
    return int(run["id"])


def _pulses(database: Database, run_id: int, order: Order) -> list[Pulse]:
    recording = run_recording(database, run_id)
    assert recording.soc is not None
    spoilt = [(s["start_s"], s["end_s"]) for s in database.steps(run_id) if not s["valid"]]
    pulses = find_pulses(recording.trace, recording.soc, *order["window_v"], spoilt)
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
