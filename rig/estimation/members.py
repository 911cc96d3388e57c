"""One estimator of a run: ours in the tick, a user's in a child process."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from db.records import Batch, Event
from estimators import Estimate, EstimatorError
from estimators.estimate import Health
from estimators.trace import Array
from rig.estimation.health import build_with_health
from rig.estimation.journal import samples_since
from rig.estimation.names import label
from rig.estimation.worker import Recipe, Sample, Values, Worker
from rig.status import EventKind, Level

Tick = tuple[int, float, bool, bool]
"""seq, time_s, and whether the estimate and the parameters are to be stored."""

NO_ESTIMATE = (math.nan,) * len(Estimate._fields)
_NO_PARAMETERS = (math.nan,) * 6
_GUEST_SAMPLES = 500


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
        count, failure = until_lost(estimates[:, 0])
        sound = np.arange(len(estimates)) < count
        if circuits is None:
            circuits = np.tile(_NO_PARAMETERS, (len(estimates), 1))
        found = np.hstack([circuits, estimates[:, 6:8]])
        store, log = sound & block.store, sound & block.log & ~np.isnan(found).all(axis=1)
        self._estimates += _rows(block.seq[store], estimates[store, :6])
        self._parameters += _rows(block.seq[log], found[log])
        self.latest = tuple(estimates[-1].tolist())
        if failure:
            self._retire(failure, float(block.time_s[count]))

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


def until_lost(soc: Array) -> tuple[int, str | None]:
    """How many estimates come before the first that is no number, and what is wrong with that."""
    if not len(lost := np.flatnonzero(~np.isfinite(soc))):
        return len(soc), None
    return int(lost[0]), f"its SOC is {soc[lost[0]]}"


def _rows(seq: NDArray[np.int64], values: Array) -> Iterator[tuple[Any, ...]]:
    return zip(seq.tolist(), *values.T.tolist(), strict=True)


def _pack(tick: Tick, sample: Sample) -> list[Any]:
    return [*tick, *map(repr, map(float, sample))]  # as text, because JSON has no NaN


def _unpack(row: list[Any]) -> tuple[Tick, Sample]:
    seq, time_s, store, log, *texts = row
    dt_s, current_a, voltage_v, temperature_c = map(float, texts)
    return (seq, time_s, store, log), (dt_s, current_a, voltage_v, temperature_c)
