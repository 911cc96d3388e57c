"""What a library, an FMU and a processor have in common, and the settings that they share."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from estimators import Estimate, EstimatorError

START = ("soc0", "capacity_ah")
INPUTS = ("current_a", "voltage_v", "temperature_c")
OUTPUTS = Estimate._fields
# `capacity_ah` and `voltage_v` go both in and out, so settings tell them apart.
KEY_OF_OUTPUT = {name: f"{name}_out" if name in (*START, *INPUTS) else name for name in OUTPUTS}
KEY_OF_START = {"soc0": "initial_soc", "capacity_ah": "initial_capacity_ah"}
SIGNALS = (*KEY_OF_START.values(), *INPUTS, *KEY_OF_OUTPUT.values())
SHARED_SETTINGS = ("period_s", *(key + end for key in SIGNALS for end in ("_scale", "_offset")))

SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 1e-4, 3600.0


class Code(Protocol):
    """Code under test. Values are in its own units, and every failure is an `EstimatorError`."""

    def start(self, soc0: float, capacity_ah: float) -> None: ...

    def period_s(self) -> float:
        """The fixed period that it asks for once started, or 0."""

    def step(self, dt_s: float, inputs: list[float]) -> dict[str, float]:
        """`inputs` are in the order of `INPUTS`. Gives `soc`, and any other `OUTPUTS`."""

    def save(self) -> bytes | None:
        """None if it cannot."""

    def restore(self, state: bytes) -> None: ...


class Unit(NamedTuple):
    """The code's value is `scale` times the rig's, plus `offset`."""

    scale: float
    offset: float

    @classmethod
    def of(cls, signal: str, settings: Mapping[str, Any]) -> "Unit":
        scale = number(f"{signal}_scale", settings.get(f"{signal}_scale", 1.0))
        if not scale:
            raise EstimatorError(f"setting {signal}_scale = 0: give any other number")
        return cls(scale, number(f"{signal}_offset", settings.get(f"{signal}_offset", 0.0)))

    def to_code(self, value: float) -> float:
        return self.scale * value + self.offset

    def to_rig(self, value: float) -> float:
        return (value - self.offset) / self.scale


def number(key: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A setting's value, if it is a finite number in the range."""
    if isinstance(value, bool) or not (isinstance(value, int | float) and abs(value) < 1e300):
        raise EstimatorError(f"setting {key} = {value!r}: give a number")
    if not low <= value <= high:
        raise EstimatorError(f"setting {key} = {value!r}: give a number from {low:g} to {high:g}")
    return float(value)
