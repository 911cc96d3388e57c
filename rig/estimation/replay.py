"""Run an estimator over stored samples, exactly as it runs online."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import CellModel, Estimate, Trace
from estimators.estimate import CIRCUIT_FIELDS, Health
from estimators.identifiers import identify
from estimators.trace import Array
from rig.errors import InputError, RigError
from rig.estimation.arguments import check_capacity, check_size, check_soc0
from rig.estimation.health import build_with_health, with_capacity
from rig.estimation.members import until_lost
from rig.estimation.names import check_estimators, is_built_in, label
from rig.estimation.recording import (
    Columns,
    Conditions,
    Notify,
    Recording,
    Source,
    ignore,
    load_recording,
    run_recording,
)
from rig.estimation.scenario import Scenario, Sensors
from rig.estimation.step_time import StepTime
from rig.estimation.worker import Recipe, Worker

if TYPE_CHECKING:
    from db import Database

_BLOCK = 5000
_SURELY_PERCENT = 2.0


class Replay(NamedTuple):
    """A row of `Estimate`'s fields for each sample: NaN before the start and after a failure."""

    time_s: Array
    estimates: Array
    failure: str | None
    step_time: StepTime | None = None
    circuits: Array | None = None
    """A row of `CIRCUIT_FIELDS` for each sample, from a method that identifies one."""
    cpu_s: float = math.nan
    """What a sample cost one of our estimators."""


def replay(
    recording: Recording, name: str, settings: Mapping[str, Any], conditions: Conditions
) -> Replay:
    model, scenario, rated_capacity_ah, healths = conditions
    capacity_ah = scenario.capacity_ratio * rated_capacity_ah
    recipe = Recipe(name, dict(settings), model.to_json(), scenario.soc0, capacity_ah)
    trace = recording.trace
    rows = np.arange(recording.first, len(trace.time_s))
    if not is_built_in(name):  # a user's class is promised numbers
        rows = rows[np.isfinite(trace.current_a[rows] + trace.voltage_v[rows])]
    run = _in_process if is_built_in(name) else _in_child
    whole = Replay(trace.time_s, _blank(trace), None)
    restarts = [] if recording.restart is None else [np.searchsorted(rows, recording.restart)]
    for stretch in np.split(rows, restarts):
        seen = _sensed(recording, conditions, stretch)
        part = run(recipe, healths.get(label(name), {}), seen)
        whole = _joined(whole, part, stretch)
        if part.failure:
            break
        if len(stretch):
            recipe = recipe._replace(soc0=float(part.estimates[-1, 0].clip(0, 1)))
    return whole


def _joined(whole: Replay, part: Replay, rows: NDArray[np.int64]) -> Replay:
    """Put a stretch's results into their rows of the whole log's."""
    done, failure, circuits = len(part.estimates), part.failure, whole.circuits
    whole.estimates[rows[:done]] = part.estimates
    if part.circuits is not None:
        if circuits is None:
            circuits = np.full((len(whole.time_s), len(CIRCUIT_FIELDS)), np.nan)
        circuits[rows[:done]] = part.circuits[:done]
    if failure and done < len(rows):
        failure += f" (at {part.time_s[done]:.1f} s, sample {rows[done] + 1})"
    return Replay(whole.time_s, whole.estimates, failure, part.step_time, circuits, part.cpu_s)


def replay_identifier(
    recording: Recording,
    name: str,
    settings: Mapping[str, Any],
    conditions: Conditions,
    soc: Array,
) -> Replay:
    """An identifier on its own is given the true SOC, and gives R0 and the voltage."""
    if taken := {"name", "model", "trace", "soc"} & set(settings):
        raise InputError(f"identifier {name} has no setting {min(taken)}")
    rows = np.arange(recording.first, len(soc))
    seen = _sensed(recording, conditions, rows)
    found = identify(name, conditions.model, seen, soc[rows], **settings)
    estimates = _blank(recording.trace)
    for field in ("r0_ohm", "voltage_v"):
        estimates[rows, Estimate._fields.index(field)] = getattr(found, field)
    return Replay(recording.trace.time_s, estimates, None)


def replay_run(database: "Database", run_id: int, name: str) -> Replay:
    """What the estimator gave, or would have given, online in that run."""
    recording = run_recording(database, run_id)
    return replay(recording, *recording.resolve(name), choose_conditions(recording))


def estimate(
    log: Source,
    estimator: str = "default",
    *,
    model: CellModel | None = None,
    soc0: float | None = None,
    capacity_ah: float | None = None,
    settings: Mapping[str, Any] | None = None,
    db: str | Path = "rig.db",
    mapping: Columns = None,
    notify: Notify = ignore,
) -> Replay:
    """Replay one estimator over a file or a run. What is not given is as the run had it."""
    check_soc0(soc0)
    check_capacity(capacity_ah)
    recording = load_recording(log, db, mapping, notify)
    name, ran_with = recording.resolve(estimator)
    settings = ran_with | dict(settings or {})
    check_estimators({name: settings})
    if soc0 is None and not recording.model_json and model is not None:
        soc0 = _soc_at_rest(model, recording.trace, recording.first)
        notify(f"no --soc0: starting from {100 * soc0:.0f} %, taking the first voltage as OCV")
    conditions = choose_conditions(recording, model, soc0, capacity_ah)
    result = replay(recording, name, settings, conditions)
    if result.failure:
        where = recording.trace.name
        raise RigError(f"estimator {label(name)} failed on {where}: {result.failure}")
    if (result.estimates[:, 0] > _SURELY_PERCENT).any():
        highest = np.nanmax(result.estimates[:, 0])
        notify(
            f"{label(name)} gives an SOC of up to {highest:.3g}; it should be a fraction, 0 to 1"
        )
    return result


def choose_conditions(
    recording: Recording,
    model: CellModel | None = None,
    soc0: float | None = None,
    capacity_ah: float | None = None,
) -> Conditions:
    """A run's own conditions but for what is given. A file is taken as its sensors read it."""
    name = recording.trace.name
    if recording.first >= len(recording.seq):
        raise InputError(f"{name} has no samples of a profile to estimate on")
    if recording.model_json:
        model = model or CellModel.from_json(recording.model_json)
        scenario, rated_ah = recording.scenario, recording.setup["rated_capacity_ah"]
    elif model is None:
        raise InputError(f"{name} comes with no cell model: give --model (rig fit makes one)")
    else:
        scenario, rated_ah = Scenario.exact(), capacity_ah or model.capacity_ah
    start = {} if soc0 is None else {"soc0": soc0}
    if capacity_ah is not None:
        check_size(capacity_ah, model.capacity_ah)
        start["capacity_ratio"] = capacity_ah / rated_ah
    health = (recording.setup.get("health") or {}) if capacity_ah is None else {}
    return Conditions(model, scenario.model_copy(update=start), rated_ah, health)


def _sensed(recording: Recording, conditions: Conditions, rows: NDArray[np.int64]) -> Trace:
    trace, sensors = recording.trace, Sensors(conditions.scenario, conditions.rated_capacity_ah)
    sensed = sensors.read_all(recording.seq[rows], trace.current_a[rows], trace.voltage_v[rows])
    return Trace(trace.time_s[rows], *sensed, trace.temperature_c[rows])


def _blank(trace: Trace) -> Array:
    return np.full((len(trace.time_s), len(Estimate._fields)), np.nan)


def _soc_at_rest(model: CellModel, trace: Trace, first: int) -> float:
    voltage_v = trace.voltage_v[first:]
    if np.isnan(voltage_v).all():
        raise InputError(f"{trace.name} has no voltage to start from: give --soc0")
    grid = np.linspace(0, 1, 501)
    return float(np.interp(voltage_v[np.isfinite(voltage_v).argmax()], model.ocv(grid), grid))


def _in_process(recipe: Recipe, health: Health, seen: Trace) -> Replay:
    estimator = build_with_health(recipe, health)
    samples = (seen.dt_s, seen.current_a, seen.voltage_v, seen.temperature_c)
    estimator.replay(*(column[:0] for column in samples))  # compiling is no part of a step
    began_s = time.thread_time()
    estimates, circuits = estimator.replay_with_circuits(*samples)
    cpu_s = (time.thread_time() - began_s) / max(len(estimates), 1)
    count, failure = until_lost(estimates[:, 0])
    return Replay(seen.time_s, estimates[:count], failure, None, circuits, cpu_s)


def _in_child(recipe: Recipe, health: Health, seen: Trace) -> Replay:
    samples = np.array([seen.dt_s, seen.current_a, seen.voltage_v, seen.temperature_c])
    estimates, done, failure = _blank(seen), 0, None
    circuits = np.full((len(estimates), len(CIRCUIT_FIELDS)), np.nan)
    with Worker(with_capacity(recipe, health), "replay") as worker:
        for start in range(0, len(estimates), _BLOCK):
            worker.feed(list(zip(*samples[:, start : start + _BLOCK].tolist(), strict=True)))
            for answer in worker.answers(wait=True):
                failure = answer.failure
                if answer.estimate is not None:
                    estimates[done] = answer.estimate
                    if answer.parameters:
                        circuits[done] = answer.parameters
                    done += 1
            if failure:
                break
    return Replay(seen.time_s, estimates[:done], failure, worker.step_time, circuits)
