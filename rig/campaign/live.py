"""A lane's present state, as the terminal and the dashboard show it."""

import math
from typing import Any

from rig.campaign.plan import Plan
from rig.campaign.run import Run
from rig.campaign.subject import Subject

_STATES = {"warm": "soak", "charge": "prepare", "rest": "prepare", "analyse": "analysing"}


def live_state(subject: Subject, plan: Plan, run: Run | None, status: str) -> dict[str, Any]:
    kit, progress = subject.kit, subject.progress
    channel = run and run.channel
    step = subject.recorder.log.step
    state = {
        "state": _state(run) if status == "running" else status,
        "scope": progress.latch,
        "step": step["text"] if step else None,
        "voltage_v": _known(channel.voltage_v) if channel else None,
        "current_a": _known(channel.current_a) if channel else None,
        "cell_temperature_c": kit.climate.cell_c,
        "chamber_temperature_c": kit.climate.chamber_c,
        "setpoint_c": kit.chamber.setpoint_c if kit.chamber else None,
        "soc": _known(progress.truth.soc),
        "estimates": run.bank.latest() if run and run.bank else {},
    }
    if run:
        state |= {"run_number": run.state.log.number, "name": run.test.name}
        state |= {"profile": run.test.profile_name, "temperature_c": run.test.temperature_c}
    if run or not progress.run:
        done_s = plan.starts_s[progress.index] + (_done_s(run) if run else 0.0)
        state["progress"] = min(1.0, done_s / (plan.duration_s or 1.0))
    return state


def _state(run: Run | None) -> str:
    if run is None or (run.soak is None and run.state.stage != "analyse"):
        return "starting"
    if run.soak and run.soak.queueing:
        return "waiting"
    return _STATES.get(run.state.stage, run.state.stage)


def _done_s(run: Run) -> float:
    test, state = run.test, run.state
    if state.stage not in ("profile", "analyse"):
        return min(state.log.time_s, test.preparation_s)
    return test.preparation_s + min(state.place.ticks / test.campaign.file.rate_hz, test.profile_s)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
