"""All the estimators of one run, as the tick sees them."""

import math
from collections.abc import Mapping
from typing import Any

from db.records import Batch
from estimators import CellModel, Estimate
from rig.estimation.members import BuiltIn, Guest, Member
from rig.estimation.messages import Recipe
from rig.estimation.names import is_built_in, label
from rig.estimation.scenario import Scenario
from rig.estimation.sensing import Sensors


class Bank:
    """Senses each sample and steps every estimator on it. One that fails is retired.

    Building a bank compiles kernels and starts processes: do it with the output off. `estimators`
    maps names to settings, `steering` names the one behind `soc`, and one estimate in `every` is
    stored.
    """

    def __init__(
        self,
        estimators: Mapping[str, Mapping[str, Any]],
        model: CellModel,
        scenario: Scenario,
        rated_capacity_ah: float,
        realtime: bool,
        steering: str | None = None,
        state: dict[str, Any] | None = None,
        every: int = 1,
    ) -> None:
        saved = state or {"time_s": None, "log_at_s": 0.0, "count": 0, "members": {}}
        self._time_s: float | None = saved["time_s"]
        self._log_at_s: float = saved["log_at_s"]
        self._count: int = saved["count"]
        self._realtime, self._every = realtime, every
        self._sense = Sensors(scenario, rated_capacity_ah).read
        self._members: list[Member] = []
        self._steering: Member | None = None
        start = (model.to_json(), scenario.soc0, scenario.capacity_ratio * rated_capacity_ah)
        try:
            for name, settings in estimators.items():
                recipe = Recipe(name, dict(settings), *start)
                self._add(recipe, saved["members"].get(label(name), {}), name == steering)
            for member in self._members:
                member.catch_up(wait=True)
        except BaseException:
            self.close()
            raise

    def step(
        self, seq: int, time_s: float, current_a: float, voltage_v: float, temperature_c: float
    ) -> None:
        """Estimate on one sample. In real time this never waits."""
        dt_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        store = not self._count % self._every
        self._count += 1
        log = store and time_s >= self._log_at_s
        if log:
            self._log_at_s = time_s // 1.0 + 1.0
        sensed_a, sensed_v = self._sense(seq, current_a, voltage_v)
        tick, sample = (seq, time_s, store, log), (dt_s, sensed_a, sensed_v, temperature_c)
        for member in self._members:
            member.step(tick, sample)

    @property
    def soc(self) -> float:
        """The steering estimator's latest SOC; NaN if there is none or it is retired."""
        return math.nan if self._steering is None else self._steering.latest[0]

    def latest(self) -> dict[str, dict[str, float | None]]:
        """Each working estimator's latest estimate, fit for JSON."""
        return {
            member.label: {
                field: value if math.isfinite(value) else None
                for field, value in zip(Estimate._fields, member.latest, strict=True)
            }
            for member in self._members
            if math.isfinite(member.latest[0])
        }

    def collect(self, batch: Batch) -> None:
        """Move the rows and events so far into the batch. Only the virtual clock waits for them."""
        self._gather(batch, wait=not self._realtime)

    def finish(self, batch: Batch) -> None:
        """Collect, waiting for the estimates still owed: call it with the output off."""
        self._gather(batch, wait=True)

    def state(self) -> dict[str, Any]:
        """Take it just after `collect` and store it with that batch; resuming is then exact."""
        members = {
            member.label: {"retired": member.retired} if member.retired else member.state()
            for member in self._members
        }
        clock = {"time_s": self._time_s, "log_at_s": self._log_at_s, "count": self._count}
        return clock | {"members": members}

    def close(self) -> None:
        for member in self._members:
            member.close()

    def _add(self, recipe: Recipe, saved: dict[str, Any], steering: bool) -> None:
        if is_built_in(recipe.name):
            self._members.append(BuiltIn(recipe, saved))
        else:
            self._members.append(Guest(recipe, saved, self._realtime, steering))
        if steering:
            self._steering = self._members[-1]

    def _gather(self, batch: Batch, wait: bool) -> None:
        for member in self._members:
            member.catch_up(wait)
            member.collect(batch)
