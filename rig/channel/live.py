"""A lane's present state, as the terminal and the dashboard show it."""

import math
from typing import Any

from rig.channel.checkpoint import Checkpoint, RunProgress, Stage
from rig.channel.instruments import Instruments
from rig.channel.run import Run
from rig.plan.plan import Plan
from rig.plan.timing import RunTimes
from rig.status import Status

_SHOWN_AS = {
    Stage.WARM: "soak",
    Stage.CHARGE: "prepare",
    Stage.REST: "prepare",
    Stage.ANALYSE: "analysing",
}


def readings(
    status: Status,
    checkpoint: Checkpoint,
    instruments: Instruments,
    run: Run | None,
    rate_hz: float,
) -> dict[str, Any]:
    thermal, chamber, truth = instruments.thermal, instruments.chamber, checkpoint.truth
    loop, log = run and run.loop, checkpoint.run and checkpoint.run.log
    step = log.step if log else None
    return {
        "state": _activity(run) if status == Status.RUNNING else status,
        "scope": checkpoint.latch,
        "output_on": instruments.live,
        "time_s": log.time_s if log else None,
        "step": step["text"] if step else None,
        "step_number": step["number"] if step else None,
        "step_s": _step_s(checkpoint.run, rate_hz),
        "step_ah": truth.net_ah - step["charge_ah"] if step else None,
        "voltage_v": _known(loop.voltage_v) if loop else None,
        "current_a": _known(loop.current_a) if loop else None,
        "cell_temperature_c": thermal.cell_c,
        "chamber_temperature_c": thermal.chamber_c,
        "setpoint_c": chamber.setpoint_c if chamber else None,
        "soc": _known(truth.soc),
        "estimates": run.bank.latest() if run and run.bank else {},
    }


def progress(plan: Plan, checkpoint: Checkpoint, run: Run | None) -> dict[str, Any]:
    """What this leaves out stays as it was last shown."""
    state: dict[str, Any] = {"rated_capacity_ah": plan.campaign.cell.capacity_ah}
    if checkpoint.run:
        state["run_number"] = checkpoint.run.log.number
    if run:
        state |= {"name": run.test.name, "profile": run.test.profile_name}
        state["temperature_c"] = run.test.temperature_c
    if (run or not checkpoint.run) and not checkpoint.set_aside:
        index = checkpoint.index
        done_s = plan.starts_s[index] + (_done_s(run, plan.times[index]) if run else 0.0)
        state["progress"] = min(1.0, done_s / (plan.duration_s or 1.0))
        if not plan.duration_s and plan.campaign.file.followed:  # only the cycler knows the times
            state["progress"] = index / len(plan.entries)
    return state


def _step_s(run: RunProgress | None, rate_hz: float) -> float | None:
    """By the profile's clock where there is one, since that stands still in a pause."""
    if run is None or run.log.step is None:
        return None
    if frames := (run.steps.position or {}).get("frames"):
        return max(run.steps.ticks / rate_hz - float(frames[-1]["start_s"]), 0.0)
    return run.log.time_s - float(run.log.step["start_s"])


def _activity(run: Run | None) -> str:
    if run is None or (run.soak is None and run.state.stage != Stage.ANALYSE):
        return "starting"
    if run.soak and run.soak.queueing:
        return "waiting"
    return _SHOWN_AS.get(run.state.stage, run.state.stage)


def _done_s(run: Run, times: RunTimes) -> float:
    test, state = run.test, run.state
    if state.stage not in (Stage.PROFILE, Stage.ANALYSE):
        return min(state.log.time_s, times.preparation_s)
    return times.preparation_s + min(state.steps.ticks / test.rate_hz, times.profile_s)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
