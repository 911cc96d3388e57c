"""What estimators are up against: a wrong start, and the readings of a BMS's sensors.

The sensed copy of a sample is never stored: its number is enough to make it again.
"""

from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

_Offset = Annotated[float, Field(ge=-1, le=1)]
_Spread = Annotated[float, Field(ge=0, le=1)]


class Scenario(BaseModel):
    """Currents are in C, so one scenario fits any cell. The defaults are a modest BMS.

    Noise is a standard deviation, and a step is the converter's resolution (0: none).
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    soc0: float = Field(0.6, ge=0, le=1)
    capacity_ratio: float = Field(1.0, ge=0.1, le=10)
    current_offset_c: _Offset = 0.002
    current_gain: float = Field(1.005, ge=0.5, le=2)
    current_noise_c: _Spread = 0.002
    current_step_c: _Spread = 0.001
    voltage_offset_v: _Offset = 0.0005
    voltage_noise_v: _Spread = 0.001
    voltage_step_v: _Spread = 0.001
    seed: int = Field(0, ge=0, lt=2**32)

    @classmethod
    def exact(cls, **faults: float) -> "Scenario":
        """Perfect sensors, but for the faults given."""
        perfect = {key: 0.0 for key in cls.model_fields if key.endswith(("_c", "_v"))}
        return cls.model_validate(perfect | {"current_gain": 1.0} | faults)

    def describe(self) -> str:
        start = f"start at {100 * self.soc0:g} % SOC"
        if self.capacity_ratio != 1:
            start += f" and {100 * self.capacity_ratio:.4g} % of the rated capacity"
        current = _faults(
            offset=(self.current_offset_c, "{:+.3g}C"),
            gain=(100 * (self.current_gain - 1), "{:+.3g} %"),
            noise=(self.current_noise_c, "{:.3g}C"),
            step=(self.current_step_c, "{:.3g}C"),
        )
        voltage = _faults(
            offset=(1000 * self.voltage_offset_v, "{:+.3g} mV"),
            noise=(1000 * self.voltage_noise_v, "{:.3g} mV"),
            step=(1000 * self.voltage_step_v, "{:.3g} mV"),
        )
        return f"{start}; current {current}; voltage {voltage}"


def _faults(**faults: tuple[float, str]) -> str:
    present = [f"{name} {form.format(size)}" for name, (size, form) in faults.items() if size]
    return ", ".join(present) or "exact"


Floats = NDArray[np.float64]
_Reading = TypeVar("_Reading", float, Floats)

_BLOCK = 2048
_FINEST_STEP = 1e-12


class Sensors:
    """A scenario's current and voltage sensors. `read` and `read_all` agree bit for bit."""

    def __init__(self, scenario: Scenario, rated_capacity_ah: float) -> None:
        self._seed = scenario.seed
        self._gain = scenario.current_gain
        self._offsets = (scenario.current_offset_c * rated_capacity_ah, scenario.voltage_offset_v)
        self._noises = (scenario.current_noise_c * rated_capacity_ah, scenario.voltage_noise_v)
        self._step_a = scenario.current_step_c * rated_capacity_ah
        self._step_v = scenario.voltage_step_v
        self._block = -1
        self._errors_a: list[float] = []
        self._errors_v: list[float] = []

    def read(self, seq: int, current_a: float, voltage_v: float) -> tuple[float, float]:
        if seq // _BLOCK != self._block:
            self._block = seq // _BLOCK
            self._errors_a, self._errors_v = self._errors(self._block).T.tolist()
        row = seq % _BLOCK
        return self._convert(current_a, voltage_v, self._errors_a[row], self._errors_v[row])

    def read_all(
        self, seq: NDArray[np.int64], current_a: Floats, voltage_v: Floats
    ) -> tuple[Floats, Floats]:
        blocks, block_of = np.unique(seq // _BLOCK, return_inverse=True)
        errors = np.array([self._errors(block) for block in blocks]).reshape(-1, _BLOCK, 2)
        error_a, error_v = errors[block_of, seq % _BLOCK].T
        return self._convert(current_a, voltage_v, error_a, error_v)

    def _errors(self, block: int) -> Floats:
        # Unlike Generator, RandomState keeps its stream across NumPy releases: old runs replay.
        normal = np.random.RandomState([self._seed, block]).standard_normal((_BLOCK, 2))
        return normal * self._noises + self._offsets

    def _convert(
        self, current_a: _Reading, voltage_v: _Reading, error_a: _Reading, error_v: _Reading
    ) -> tuple[_Reading, _Reading]:
        current_a = current_a * self._gain + error_a
        voltage_v = voltage_v + error_v
        if self._step_a > _FINEST_STEP:
            current_a = (current_a / self._step_a + 0.5) // 1.0 * self._step_a
        if self._step_v > _FINEST_STEP:
            voltage_v = (voltage_v / self._step_v + 0.5) // 1.0 * self._step_v
        return current_a, voltage_v
