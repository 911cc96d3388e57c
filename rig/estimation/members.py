"""One estimator of a run: ours in the tick, a user's in a child process."""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from db.records import Batch, Event
from estimators import EstimatorError
from rig.estimation.messages import Recipe, Sample, Values
from rig.estimation.names import build, label
from rig.estimation.worker import Worker

Tick = tuple[int, float, bool, bool]
"""seq, time_s, and whether the estimate and the parameters are to be stored."""

NO_ESTIMATE = (math.nan,) * 8
_NO_PARAMETERS = (math.nan,) * 6
_BLOCK = 500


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

    def collect(self, batch: Batch) -> None:
        if self._estimates:
            batch.estimates.setdefault(self.label, []).extend(self._estimates)
        if self._parameters:
            batch.parameters.setdefault(self.label, []).extend(self._parameters)
        batch.events.extend(self._events)
        self._estimates, self._parameters, self._events = [], [], []

    def _log_parameters(self, seq: int, parameters: Values | None) -> None:
        health = self.latest[6:]
        if parameters is not None or not all(map(math.isnan, health)):
            self._parameters.append((seq, *(parameters or _NO_PARAMETERS), *health))

    def _retire(self, reason: str, time_s: float | None) -> None:
        self.retired, self.latest = reason, NO_ESTIMATE
        message = f"estimator {self.label} is retired: {reason}"
        self._events.append(Event("warning", "estimator-retired", message, time_s=time_s))


class BuiltIn(Member):
    def __init__(self, recipe: Recipe, saved: dict[str, Any]) -> None:
        super().__init__(recipe.name, saved)
        self._estimator = build(recipe)
        self._estimator.warm()
        self._step = self._estimator.step
        if "state" in saved:
            try:
                self._estimator.restore(saved["state"])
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
            self._events.append(Event("warning", "estimator-restarted", message))
        self._worker = Worker(recipe, "online", self._state)

    def step(self, tick: Tick, sample: Sample) -> None:
        if self.retired or self._worker is None:
            return
        self._unanswered.append((tick, sample))
        self._unsent.append(sample)
        if self._realtime or self._steering:
            self.catch_up(wait=not self._realtime)
        elif len(self._unsent) >= _BLOCK:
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


def _pack(tick: Tick, sample: Sample) -> list[Any]:
    return [*tick, *map(repr, map(float, sample))]  # as text, because JSON has no NaN


def _unpack(row: list[Any]) -> tuple[Tick, Sample]:
    seq, time_s, store, log, *texts = row
    dt_s, current_a, voltage_v, temperature_c = map(float, texts)
    return (seq, time_s, store, log), (dt_s, current_a, voltage_v, temperature_c)
