"""The air in a simulated climate chamber."""

import math
from typing import Any

ROOM_C = 25.0
_STUCK_HEATER_C = 90.0
_RAMP_K_PER_S = 2.5 / 60
_CONTROL_LAG_S = 90.0
_WALL_LAG_S = 1800.0


class Air:
    """Follows `setpoint_c` at a limited rate, then settles on it with a lag.

    With no set point it drifts to the room. Once `failed`, its heater is stuck on.
    """

    def __init__(self, temperature_c: float = ROOM_C) -> None:
        self.temperature_c = float(temperature_c)
        self.setpoint_c: float | None = None
        self.failed = False

    def advance(self, dt_s: float) -> None:
        """The exact solution, so the result does not depend on how time is cut up."""
        target_c = _STUCK_HEATER_C if self.failed else self.setpoint_c
        if target_c is None:
            self.temperature_c += (self.temperature_c - ROOM_C) * math.expm1(-dt_s / _WALL_LAG_S)
            return
        error_k = target_c - self.temperature_c
        ramp_s = min(dt_s, abs(error_k) / _RAMP_K_PER_S - _CONTROL_LAG_S)
        if ramp_s > 0.0:
            error_k -= math.copysign(ramp_s * _RAMP_K_PER_S, error_k)
            dt_s -= ramp_s
        self.temperature_c = target_c - error_k * math.exp(-dt_s / _CONTROL_LAG_S)

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    def restore(self, data: dict[str, Any]) -> None:
        self.temperature_c = data["temperature_c"]
        self.setpoint_c = data["setpoint_c"]
        self.failed = data["failed"]


class OvershootingAir(Air):
    """Ramps past each new set point before it settles: by `overshoot_k`, or the move if less."""

    def __init__(self, overshoot_k: float) -> None:
        super().__init__()
        self._overshoot_k = overshoot_k
        self._aim_c: float | None = None
        self._peak_c: float | None = None

    def advance(self, dt_s: float) -> None:
        if self.setpoint_c != self._aim_c:
            self._aim_c, self._peak_c = self.setpoint_c, None
            if self._aim_c is not None:
                move_k = self._aim_c - self.temperature_c
                self._peak_c = self._aim_c + min(max(move_k, -self._overshoot_k), self._overshoot_k)
        if self._peak_c is not None and not self.failed:
            left_k = self._peak_c - self.temperature_c
            if dt_s * _RAMP_K_PER_S < abs(left_k):
                self.temperature_c += math.copysign(dt_s * _RAMP_K_PER_S, left_k)
                return
            dt_s -= abs(left_k) / _RAMP_K_PER_S
            self.temperature_c, self._peak_c = self._peak_c, None
        super().advance(dt_s)

    def restore(self, data: dict[str, Any]) -> None:
        super().restore(data)
        self._aim_c, self._peak_c = self.setpoint_c, data.get("_peak_c")
