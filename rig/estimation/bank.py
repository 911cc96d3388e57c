"""All the estimators of one run, stepped together."""

import math
import threading
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from db.records import Batch
from estimators import CellModel, Estimate
from estimators.estimate import Health
from rig.estimation.health import health_of, with_capacity
from rig.estimation.journal import Journal
from rig.estimation.members import Block, BuiltIn, Guest, Member
from rig.estimation.names import is_built_in, label
from rig.estimation.scenario import Scenario, Sensors
from rig.estimation.worker import Recipe

_Row = tuple[int, float, float, float, float]
"""seq, time_s, current_a, voltage_v and temperature_c."""

_WORTH_A_BLOCK = 100
# Channels that start together would leave those that are at work no turn in the interpreter.
_building = threading.Lock()


class Bank:
    """Senses each sample and steps every estimator on it. One that fails is retired.

    Building a bank compiles kernels and starts processes: do it with the output off. `estimators`
    maps names to settings, `steering` names the one behind `soc`, and one estimate in `every` is
    stored. `health` is what `health()` gave at the end of this cell's last run.

    In a simulation with only our estimators, none of which steers, they take their samples in
    blocks when they are collected. That gives the same rows to the bit, in less time.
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
        *,
        health: Mapping[str, Health] | None = None,
    ) -> None:
        saved = state or {"time_s": None, "log_at_s": 0.0, "count": 0, "members": {}}
        self._time_s: float | None = saved["time_s"]
        self._log_at_s: float = saved["log_at_s"]
        self._count: int = saved["count"]
        self._health: dict[str, Health] = {**(health or {}), **saved.get("health", {})}
        self._realtime, self._every = realtime, every
        self._sensors = Sensors(scenario, rated_capacity_ah)
        self._in_blocks = not (realtime or steering) and all(map(is_built_in, estimators))
        self._waiting: list[_Row] = []
        self._journal = Journal()
        self._members: list[Member] = []
        self._steering: Member | None = None
        start = (model.to_json(), scenario.soc0, scenario.capacity_ratio * rated_capacity_ah)
        try:
            for name, settings in estimators.items():
                recipe = Recipe(name, dict(settings), *start)
                carried = (health or {}).get(label(name), {})
                self._add(recipe, saved["members"].get(label(name), {}), name == steering, carried)
            for member in self._members:
                member.catch_up(wait=True)
        except BaseException:
            self.close()
            raise

    def step(
        self, seq: int, time_s: float, current_a: float, voltage_v: float, temperature_c: float
    ) -> None:
        """Estimate on one sample. In real time this never waits."""
        if self._in_blocks:
            self._waiting.append((seq, time_s, current_a, voltage_v, temperature_c))
        else:
            self._step_now(seq, time_s, current_a, voltage_v, temperature_c)

    @property
    def soc(self) -> float:
        """The steering estimator's latest SOC; NaN if there is none or it is retired."""
        return math.nan if self._steering is None else self._steering.latest[0]

    def latest(self) -> dict[str, dict[str, float | None]]:
        """Each working estimator's latest estimate as of `collect`, fit for JSON."""
        return {
            member.label: {
                field: value if math.isfinite(value) else None
                for field, value in zip(Estimate._fields, member.latest, strict=True)
            }
            for member in self._members
            if math.isfinite(member.latest[0])
        }

    def health(self) -> dict[str, dict[str, float]]:
        """What each estimator knows of the cell's health, fit for JSON. It outlasts `close`.

        One that is retired, has seen no sample or is not in this bank keeps what it was given.
        """
        learnt = {member.label: health_of(member.latest) for member in self._members}
        known = self._health | {name: health for name, health in learnt.items() if health}
        return {name: dict(health) for name, health in known.items()}

    def collect(self, batch: Batch) -> None:
        """Move the rows and events so far into the batch. Only the virtual clock waits for them."""
        self._gather(batch, wait=not self._realtime)

    def finish(self, batch: Batch) -> None:
        """Collect, waiting for the estimates still owed: call it with the output off."""
        for member in self._members:
            member.finish()
        self._gather(batch, wait=True)

    def state(self, batch: Batch) -> dict[str, Any]:
        """Take it just after `collect` and store it with that batch; resuming is then exact.

        The built-in estimators' part goes into some of the batches, and `made_whole` adds it.
        """
        ours = [each for each in self._members if isinstance(each, BuiltIn) and not each.retired]
        journal = self._journal.save(batch, lambda: {each.label: each.state() for each in ours})
        members: dict[str, Any] = {each.label: {"state": None} for each in ours}
        for each in self._members:
            if each not in ours:
                members[each.label] = {"retired": each.retired} if each.retired else each.state()
        clock = {"time_s": self._time_s, "log_at_s": self._log_at_s, "count": self._count}
        return clock | {"members": members, "journal": journal, "health": self.health()}

    def close(self) -> None:
        for member in self._members:
            member.close()

    def _add(self, recipe: Recipe, saved: dict[str, Any], steering: bool, health: Health) -> None:
        if is_built_in(recipe.name):
            with _building:
                self._members.append(BuiltIn(recipe, saved, health))
        else:
            recipe = with_capacity(recipe, health)
            self._members.append(Guest(recipe, saved, self._realtime, steering))
        if steering:
            self._steering = self._members[-1]

    def _step_now(
        self, seq: int, time_s: float, current_a: float, voltage_v: float, temperature_c: float
    ) -> None:
        dt_s = 0.0 if self._time_s is None else time_s - self._time_s
        self._time_s = time_s
        store = not self._count % self._every
        self._count += 1
        log = store and time_s >= self._log_at_s
        if log:
            self._log_at_s = time_s // 1.0 + 1.0
        sensed_a, sensed_v = self._sensors.read(seq, current_a, voltage_v)
        tick, sample = (seq, time_s, store, log), (dt_s, sensed_a, sensed_v, temperature_c)
        self._journal.add(sample)
        for member in self._members:
            member.step(tick, sample)

    def _step_block(self, readings: list[_Row]) -> None:
        columns = np.fromiter(chain.from_iterable(readings), np.float64).reshape(-1, 5).T
        seq, time_s = columns[0].astype(np.int64), columns[1]
        dt_s = np.diff(time_s, prepend=time_s[0] if self._time_s is None else self._time_s)
        store = (self._count + np.arange(len(seq))) % self._every == 0
        log, log_at_s = store.copy(), np.append(self._log_at_s, time_s[store] // 1.0 + 1.0)
        log[store] = time_s[store] >= log_at_s[:-1]
        self._time_s, self._log_at_s = float(time_s[-1]), float(log_at_s[-1])
        self._count += len(seq)
        samples = np.array([dt_s, *self._sensors.read_all(seq, *columns[2:4]), columns[4]])
        self._journal.add_block(samples)
        for member in self._members:
            assert isinstance(member, BuiltIn)
            member.step_block(Block(seq, time_s, store, log, samples))

    def _gather(self, batch: Batch, wait: bool) -> None:
        waiting, self._waiting = self._waiting, []
        if len(waiting) >= _WORTH_A_BLOCK:
            self._step_block(waiting)
        else:
            for reading in waiting:
                self._step_now(*reading)
        for member in self._members:
            member.catch_up(wait)
            member.collect(batch)
