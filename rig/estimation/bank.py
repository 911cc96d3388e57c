"""All the estimators of one run: ours in the tick, a user's in a child process."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from db.records import Batch, Event
from estimators import CellModel, Estimate, EstimatorError
from estimators.estimate import Health
from estimators.trace import Array
from rig.estimation.health import build_with_health, health_of, with_capacity
from rig.estimation.journal import Journal, samples_since
from rig.estimation.names import is_built_in, label
from rig.estimation.scenario import Scenario, Sensors
from rig.estimation.worker import Recipe, Sample, Values, Worker
from rig.status import EventKind, Level

Tick = tuple[int, float, bool, bool]
"""seq, time_s, and whether the estimate and the parameters are to be stored."""

Reading = tuple[int, float, float, float, float]
"""seq, time_s, current_a, voltage_v and temperature_c."""

NO_ESTIMATE = (math.nan,) * len(Estimate._fields)
_NO_PARAMETERS = (math.nan,) * 6
_GUEST_SAMPLES = 500
_WORTH_A_BLOCK = 100
# Channels that start together would leave those that are at work no turn in the interpreter.
_building = threading.Lock()


class Block(NamedTuple):
    """Many ticks as columns. `samples` has a row for each part of a `Sample`."""

    seq: NDArray[np.int64]
    time_s: Array
    store: NDArray[np.bool_]
    log: NDArray[np.bool_]
    samples: Array


class Member(ABC):
    """Keeps its rows until they are collected."""

    def __init__(self, name: str, saved: dict[str, Any]) -> None:
        self.label = label(name)
        self.retired: str | None = saved.get("retired")
        self.latest: Values = NO_ESTIMATE
        self._estimates: list[Any] = []
        self._parameters: list[Any] = []
        self._events: list[Event] = []

    @abstractmethod
    def step(self, tick: Tick, sample: Sample) -> None: ...

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What resuming needs, beside `retired`."""

    @abstractmethod
    def catch_up(self, wait: bool) -> None:
        """Take in the estimates that are ready or, with `wait`, all that are owed."""

    @abstractmethod
    def close(self) -> None: ...

    def finish(self) -> None:
        """The samples have ended."""
        self.catch_up(wait=True)

    def collect(self, batch: Batch) -> None:
        if self._estimates:
            batch.estimates.setdefault(self.label, []).extend(self._estimates)
        if self._parameters:
            batch.parameters.setdefault(self.label, []).extend(self._parameters)
        batch.events.extend(self._events)
        self._estimates, self._parameters, self._events = [], [], []

    def _log_parameters(self, seq: int, parameters: Values | None) -> None:
        health = self.latest[6:8]
        if parameters is not None or not all(map(math.isnan, health)):
            self._parameters.append((seq, *(parameters or _NO_PARAMETERS), *health))

    def _retire(self, reason: str, time_s: float | None) -> None:
        self.retired, self.latest = reason, NO_ESTIMATE
        message = f"estimator {self.label} is retired: {reason}"
        self._events.append(
            Event(Level.WARNING, EventKind.ESTIMATOR_RETIRED, message, time_s=time_s)
        )


class BuiltIn(Member):
    def __init__(self, recipe: Recipe, saved: dict[str, Any], health: Health) -> None:
        super().__init__(recipe.name, saved)
        self._estimator = build_with_health(recipe, health)
        self._estimator.warm()
        self._step = self._estimator.step
        if "state" in saved and saved["state"] is None:
            self._retire("its saved state is missing from the database", None)
        elif "state" in saved:
            try:
                self._estimator.restore(saved["state"])
                for sample in samples_since(saved):
                    self._step(*sample)
            except EstimatorError as error:
                self._retire(str(error), None)

    def step(self, tick: Tick, sample: Sample) -> None:
        if self.retired:
            return
        seq, time_s, store, log = tick
        try:
            estimate = self.latest = self._step(*sample)
            if not math.isfinite(estimate[0]):
                self._retire(f"its SOC is {estimate[0]}", time_s)
            elif store:
                self._estimates.append((seq, *estimate[:6]))
                if log:
                    self._log_parameters(seq, self._estimator.parameters())
        except Exception as error:  # no estimator is worth the run
            self._retire(f"it raised {error!r}", time_s)

    def step_block(self, block: Block) -> None:
        """The same as `step` for each tick."""
        if self.retired:
            return
        try:
            estimates, circuits = self._estimator.replay_with_circuits(*block.samples)
        except Exception as error:
            self._retire(f"it raised {error!r}", float(block.time_s[0]))
            return
        sound = np.logical_and.accumulate(np.isfinite(estimates[:, 0]))
        if circuits is None:
            circuits = np.tile(_NO_PARAMETERS, (len(estimates), 1))
        found = np.hstack([circuits, estimates[:, 6:8]])
        store, log = sound & block.store, sound & block.log & ~np.isnan(found).all(axis=1)
        self._estimates += _rows(block.seq[store], estimates[store, :6])
        self._parameters += _rows(block.seq[log], found[log])
        self.latest = tuple(estimates[-1].tolist())
        if not sound[-1]:
            lost = sound.argmin()
            self._retire(f"its SOC is {estimates[lost, 0]}", float(block.time_s[lost]))

    def state(self) -> dict[str, Any]:
        return {"state": self._estimator.state()}

    def catch_up(self, wait: bool) -> None:
        """It is never behind."""

    def close(self) -> None:
        """It holds nothing."""


class Guest(Member):
    """A user's estimator. Its answers trail the tick, so its saved state is the one it last
    reported, together with the samples since."""

    def __init__(
        self, recipe: Recipe, saved: dict[str, Any], realtime: bool, steering: bool
    ) -> None:
        super().__init__(recipe.name, saved)
        self._realtime, self._steering = realtime, steering
        self._state: str | None = saved.get("state")
        self._soc: float = saved.get("soc", recipe.soc0)
        self._unanswered = deque(_unpack(row) for row in saved.get("unanswered", []))
        self._unsent = [sample for _, sample in self._unanswered]
        self._worker: Worker | None = None
        if self.retired:
            return
        if saved and self._state is None:
            recipe = recipe._replace(soc0=self._soc)
            message = f"estimator {self.label} has no state(): it restarts from its last SOC"
            self._events.append(Event(Level.WARNING, EventKind.ESTIMATOR_RESTARTED, message))
        self._worker = Worker(recipe, "online", self._state)

    def step(self, tick: Tick, sample: Sample) -> None:
        if self.retired or self._worker is None:
            return
        self._unanswered.append((tick, sample))
        self._unsent.append(sample)
        if self._realtime or self._steering:
            self.catch_up(wait=not self._realtime)
        elif len(self._unsent) >= _GUEST_SAMPLES:
            self._worker.feed(self._unsent)
            self._unsent = []

    def state(self) -> dict[str, Any]:
        unanswered = [_pack(*entry) for entry in self._unanswered]
        return {"state": self._state, "soc": self._soc, "unanswered": unanswered}

    def catch_up(self, wait: bool) -> None:
        if self._worker is None:
            return
        self._worker.feed(self._unsent)
        self._unsent = []
        for answer in self._worker.answers(wait):
            if answer.estimate is not None:
                self._record(answer.estimate, answer.parameters)
            self._state = answer.state
            if answer.failure:
                self._retire(
                    answer.failure, self._unanswered[0][0][1] if self._unanswered else None
                )
                self._unanswered.clear()

    def finish(self) -> None:
        self.catch_up(wait=True)
        if self._worker is not None and (took := self._worker.step_time):
            message = f"estimator {self.label} {took.describe()}"
            self._events.append(Event(Level.INFO, EventKind.ESTIMATOR_TIMED, message, took.mean_s))

    def close(self) -> None:
        if self._worker is not None:
            self._worker.close()

    def _record(self, estimate: Values, parameters: Values | None) -> None:
        (seq, _, store, log), _ = self._unanswered.popleft()
        self.latest, self._soc = estimate, min(max(estimate[0], 0.0), 1.0)
        if store:
            self._estimates.append((seq, *estimate[:6]))
        if log:
            self._log_parameters(seq, parameters)


def _rows(seq: NDArray[np.int64], values: Array) -> Iterator[tuple[Any, ...]]:
    return zip(seq.tolist(), *values.T.tolist(), strict=True)


def _pack(tick: Tick, sample: Sample) -> list[Any]:
    return [*tick, *map(repr, map(float, sample))]  # as text, because JSON has no NaN


def _unpack(row: list[Any]) -> tuple[Tick, Sample]:
    seq, time_s, store, log, *texts = row
    dt_s, current_a, voltage_v, temperature_c = map(float, texts)
    return (seq, time_s, store, log), (dt_s, current_a, voltage_v, temperature_c)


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
        self._waiting: list[Reading] = []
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

    def _step_block(self, readings: list[Reading]) -> None:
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
