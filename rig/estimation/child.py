"""The process in which a user's estimator runs. `worker.Worker` is the other end."""

import faulthandler
import inspect
import json
import os
import pickle
import shutil
import signal
import sys
import threading
import time
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

import numpy as np

from estimators import CellModel, Estimator, EstimatorError
from estimators.registry import locate
from estimators.user import UserEstimator, load_class
from rig.estimation.external import is_external
from rig.estimation.external.adapter import External
from rig.estimation.names import build
from rig.estimation.processes import take_pipes
from rig.estimation.worker import Answer, Sample, Startup

_ALIVE_EVERY_S = 0.2


class _Host:
    def __init__(self, startup: Startup, answers: BinaryIO) -> None:
        self._startup = startup
        self._answers = answers
        self._behind_s = self._alive_at = 0.0
        self._external: External | None = None

    def serve(self, blocks: SimpleQueue[list[Sample]]) -> None:
        name, settings = self._startup.recipe[:2]
        try:
            if is_external(name):
                self._external = External(name, settings, self._startup.scratch, self._say_alive)
            if self._startup.purpose == "check":
                if self._external is None:
                    self._check_class()
                self._send(Answer())
            else:
                self._build()
            while True:
                self._work(blocks.get())
        except EstimatorError as error:
            named = f"estimator {self._startup.recipe.name}"  # the rig adds the name itself
            reason = str(error).removeprefix(f"{named}: ").replace(f"{named} ", "it ", 1)
            self._send(Answer(failure=reason))
        except BaseException as error:
            self._send(Answer(failure=f"it raised {error!r}"))

    def _check_class(self) -> None:
        name, settings = self._startup.recipe[:2]
        factory = load_class(name, locate(name))
        try:
            inspect.signature(factory).bind("model", "soc0", "capacity_ah", **settings)
        except TypeError as error:
            arguments = ", ".join(["model", "soc0", "capacity_ah", *settings])
            raise EstimatorError(f"its __init__ must take ({arguments}): {error}") from None

    def _create(self) -> Estimator:
        recipe = self._startup.recipe
        if self._external is None:
            return build(recipe)
        start = (CellModel.from_json(recipe.model), recipe.soc0, recipe.capacity_ah)
        return UserEstimator(recipe.name, self._external.start, start, {})

    def _build(self) -> None:
        self._estimator = self._create()
        if self._startup.state is not None:
            self._estimator.restore(json.loads(self._startup.state))
        self._estimator.warm()
        self._send(Answer(state=self._state()))

    def _work(self, block: list[Sample]) -> None:
        for number, sample in enumerate(block, 1):
            began = time.monotonic()
            estimate = self._estimator.step(*sample)
            state = self._state() if number == len(block) else None
            self._keep_pace(sample[0], time.monotonic() - began)
            step_time = self._external.step_time if self._external else None
            self._send(Answer(estimate, self._estimator.parameters(), state, None, step_time))

    def _keep_pace(self, dt_s: float, took_s: float) -> None:
        # Counted on the samples' clock, so that a simulation retires what a real run would.
        self._behind_s = max(0.0, self._behind_s - dt_s) + took_s
        limit_s = self._startup.lag_limit_s
        if self._startup.purpose == "online" and self._behind_s > limit_s:
            raise EstimatorError(f"it fell more than {limit_s:g} s behind the samples")

    def _state(self) -> str | None:
        state = self._estimator.state() if self._startup.purpose == "online" else None
        try:
            return None if state is None else json.dumps(state, default=_plain)
        except (TypeError, ValueError) as error:
            raise EstimatorError(f"its state() must be fit for JSON: {error}") from None

    def _say_alive(self) -> None:
        if time.monotonic() - self._alive_at > _ALIVE_EVERY_S:
            self._alive_at = time.monotonic()
            self._send(None)

    def _send(self, answer: Answer | None) -> None:
        pickle.dump(answer and tuple(answer), self._answers)
        self._answers.flush()


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


def _listen(requests: BinaryIO, blocks: SimpleQueue[list[Sample]], scratch: Path) -> None:
    try:
        while True:
            blocks.put(pickle.load(requests))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)  # the pipe ends when the rig does, however it died


def _exit_if_frozen(limit_s: float) -> None:
    # Native code that never gives up the GIL would stop _listen too. This timer needs no GIL.
    while True:
        faulthandler.dump_traceback_later(limit_s + 1, exit=True, file=2)
        time.sleep(1)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers = take_pipes()
    try:
        startup: Startup = pickle.load(requests)
    except (EOFError, pickle.UnpicklingError):
        sys.exit()
    blocks: SimpleQueue[list[Sample]] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, blocks, startup.scratch), daemon=True).start()
    threading.Thread(target=_exit_if_frozen, args=(startup.frozen_limit_s,), daemon=True).start()
    try:
        _Host(startup, answers).serve(blocks)
    finally:
        os._exit(1)  # an ordinary exit would wait for the estimator's own threads


if __name__ == "__main__":
    main()
