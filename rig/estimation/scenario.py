"""What estimators are up against: a wrong start and a BMS's sensors."""

from typing import Annotated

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
