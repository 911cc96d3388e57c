"""Code under test, made to look like a user's class."""

import base64
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from estimators import EstimatorError
from rig.estimation.external import is_fmu, is_processor
from rig.estimation.external.code import (
    INPUTS,
    KEY_OF_OUTPUT,
    KEY_OF_START,
    LONGEST_PERIOD_S,
    SHARED_SETTINGS,
    SHORTEST_PERIOD_S,
    Code,
    Unit,
    number,
)
from rig.estimation.external.fmu import Fmu
from rig.estimation.external.library import Library
from rig.estimation.external.period import NS_PER_S, Resampler
from rig.estimation.external.processor import Processor
from rig.estimation.step_time import StepTime


class External:
    """Converts units and keeps the period. Making one checks the code; `start` runs it.

    `scratch` is a folder that it may make. `alive` is called during long work that progresses.
    """

    def __init__(
        self, name: str, settings: Mapping[str, Any], scratch: Path, alive: Callable[[], None]
    ) -> None:
        self._alive = alive
        self._period_s = 0.0
        if "period_s" in settings:
            limits = SHORTEST_PERIOD_S, LONGEST_PERIOD_S
            self._period_s = number("period_s", settings["period_s"], *limits)
        self._start = [Unit.of(key, settings) for key in KEY_OF_START.values()]
        self._inputs = [Unit.of(key, settings) for key in INPUTS]
        self._outputs = {output: Unit.of(key, settings) for output, key in KEY_OF_OUTPUT.items()}
        self._resampler: Resampler | None = None
        self._latest: dict[str, float] = {}
        own = {key: value for key, value in settings.items() if key not in SHARED_SETTINGS}
        self._code: Code
        if is_processor(name):
            self._code = Processor(name, own, alive)
        elif not Path(name).is_file():
            raise EstimatorError(f"there is no file {name}")
        elif is_fmu(name):
            self._code = Fmu(Path(name), own, scratch, has_period=bool(self._period_s))
        else:
            self._code = Library(Path(name), own)

    def start(self, _model: object, soc0: float, capacity_ah: float) -> "External":
        self._code.start(self._start[0].to_code(soc0), self._start[1].to_code(capacity_ah))
        self._latest = {"soc": soc0}
        self._period_s = self._period_s or self._code.period_s()
        if self._period_s:
            if not SHORTEST_PERIOD_S <= self._period_s <= LONGEST_PERIOD_S:
                raise EstimatorError(
                    f"it asks for a period of {self._period_s:g} s, "
                    f"outside {SHORTEST_PERIOD_S:g} to {LONGEST_PERIOD_S:g} s"
                )
            self._resampler = Resampler(round(self._period_s * NS_PER_S))
        return self

    def step(self, dt_s: float, *sample: float) -> dict[str, float]:
        """Between the steps of a fixed period, the last estimate holds."""
        inputs = [unit.to_code(value) for unit, value in zip(self._inputs, sample, strict=True)]
        if self._resampler is None:
            self._step(dt_s, inputs)
            return self._latest
        self._latest.pop("voltage_v", None)  # a prediction is of one moment
        for means in self._resampler.steps(dt_s, inputs):
            self._step(self._period_s, means)
            self._alive()
        return self._latest

    def state(self) -> dict[str, Any] | None:
        saved = self._code.save()
        if saved is None:
            return None
        return {
            "code": base64.b64encode(saved).decode(),
            "latest": self._latest,
            "resampler": self._resampler and asdict(self._resampler),
        }

    def restore(self, data: dict[str, Any]) -> None:
        self._code.restore(base64.b64decode(data["code"]))
        self._latest = data["latest"]
        before = data["resampler"] and Resampler(**data["resampler"])
        if before and self._resampler and before.period_ns == self._resampler.period_ns:
            self._resampler = before

    @property
    def step_time(self) -> StepTime | None:
        return self._code.step_time if isinstance(self._code, Processor) else None

    def _step(self, dt_s: float, inputs: list[float]) -> None:
        outputs = self._code.step(dt_s, inputs)
        if not math.isfinite(outputs["soc"]):
            raise EstimatorError(f"it gave an SOC of {outputs['soc']}")
        self._latest = {name: self._outputs[name].to_rig(value) for name, value in outputs.items()}
