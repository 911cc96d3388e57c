"""The trips on what a failing cell does to its voltage and current. They need no thermometer."""

import math

from drivers.protocols import Ratings, Setpoint
from rig.config.cell import Cell
from rig.status import Cause, Trip

_SUDDEN_V = 0.025
_READ_AGAIN_V = 0.15
"""Even where so steep a fall can be true, one reading of it ends no step."""
_STEEPEST_V_PER_SOC = 30.0
# Resistances times the capacity: more than a cold cell has, and about a warm one's.
_MOST_OHM_AH, _USUAL_OHM_AH = 2.0, 0.15
_LOAD_STEP_C = 0.05
_AFTER_LOAD_STEP_S = 0.25
_LONG_TICK_S = 1.5

TAPER_BLOCK_S = 1800.0
_STALLED = 0.95
_STEADY_K = 2.0


class ShortGuard:
    """Trips on a voltage that falls at once, and stays down, with no change of the load.

    In a hold the same fault shows as a current that jumps up.
    """

    def __init__(self, cell: Cell, ratings: Ratings, refresh_s: float) -> None:
        self.suspect: tuple[float, float, float] | None = None
        """The voltage and current before an unexplained fall, and the fall that was allowed."""
        count = cell.cells_in_series
        self._per_ah, self._blind_s = count / cell.capacity_ah, _AFTER_LOAD_STEP_S + 2 * refresh_s
        self._sudden_v = count * _SUDDEN_V + 3 * ratings.voltage_step_v
        self._step_a = max(_LOAD_STEP_C * cell.capacity_ah, 5 * ratings.current_step_a)
        nominal_v = cell.nominal_voltage_v
        # A module's weakest cell passes its knee while the others have not.
        self._knee_v = nominal_v - (nominal_v - cell.limits.min_voltage_v) / 4 / count
        self._blind_until = self._at = -math.inf
        self._stepped = True
        self._voltage_v = self._current_a = self._fall_v = self._dt_s = 0.0

    def note_load_step(self) -> None:
        self._stepped, self.suspect = True, None

    def check(self, now: float, voltage_v: float, current_a: float, holding: bool) -> None:
        before_v, before_a = self._voltage_v, self._current_a
        if stepped := self._stepped or current_a < before_a - self._step_a:
            self._blind_until, self._stepped, self.suspect = now + self._blind_s, False, None
        if rechecking := self.suspect:
            self._confirm(voltage_v, current_a, holding, *rechecking)
        if voltage_v == before_v and abs(current_a - before_a) < self._step_a:
            return  # so that a coarse reading's next step counts from its last one
        dt_s, fall_v = now - self._at, before_v - voltage_v
        if holding and fall_v > -self._sudden_v / 2:
            fall_v += self._as_fall_v(before_a, current_a)
        if fall_v > self._sudden_v and now > self._blind_until and not rechecking:
            allowed_v = self._allowed_fall_v(dt_s, current_a)
            if fall_v > min(allowed_v, _READ_AGAIN_V):
                self.suspect = (before_v, before_a, allowed_v)
        self._at, self._voltage_v, self._current_a = now, voltage_v, current_a
        # The jump of a load step says nothing of how fast the voltage goes on to move.
        self._fall_v, self._dt_s = math.inf if stepped else fall_v, dt_s

    def _allowed_fall_v(self, dt_s: float, current_a: float) -> float:
        past_knee = self._voltage_v < self._knee_v and current_a < -self._step_a / 5
        if past_knee or dt_s > max(_LONG_TICK_S, 2 * self._dt_s):
            return math.inf
        moved_soc = abs(current_a) * dt_s / 3600 * self._per_ah
        loaded_v = max(self._current_a - current_a, 0.0) * self._per_ah * _MOST_OHM_AH
        trend_v = 1.5 * max(self._fall_v, 0.0) * max(1.0, dt_s / (self._dt_s or dt_s))
        return self._sudden_v + _STEEPEST_V_PER_SOC * moved_soc + loaded_v + trend_v

    def _as_fall_v(self, before_a: float, current_a: float) -> float:
        jumped = before_a > -self._step_a / 5 and current_a > before_a + 2 * self._step_a
        return (current_a - before_a) * self._per_ah * _USUAL_OHM_AH if jumped else 0.0

    def _confirm(
        self,
        voltage_v: float,
        current_a: float,
        holding: bool,
        before_v: float,
        before_a: float,
        allowed_v: float,
    ) -> None:
        self.suspect = None
        if before_v - voltage_v + holding * self._as_fall_v(before_a, current_a) > allowed_v:
            message = (
                "the cell may have an internal short, or a lead has come loose: with no change "
                f"of the load it went at once from {before_v:.3f} V and {before_a:.4g} A to "
                f"{voltage_v:.3f} V and {current_a:.4g} A"
            )
            raise Trip(Cause.VOLTAGE_DROP, message, before_v - voltage_v)


class TaperGuard:
    """Trips on a hold near full whose current has stopped falling: the cell leaks."""

    def __init__(self, cell: Cell, ratings: Ratings) -> None:
        self._high_v = (cell.nominal_voltage_v + cell.limits.max_voltage_v) / 2
        self._least_a = max(0.8 * cell.charge.cutoff_a, 1.5 * ratings.current_step_a)
        self._began = self._at = self._charge_as = 0.0
        self._earlier: tuple[float, float] | None = None
        self._held_v: float | None = None

    def end_hold(self) -> None:
        self._held_v = None

    def check(self, now: float, current_a: float, hold: Setpoint, temperature_c: float) -> None:
        if hold.voltage_v < self._high_v or current_a > 0.9 * hold.charge_a:
            self._held_v = None
        elif hold.voltage_v != self._held_v:
            self._held_v, self._earlier = hold.voltage_v, None
            self._began, self._at, self._charge_as = now, now, 0.0
        else:
            self._charge_as += current_a * (now - self._at)
            self._at = now
            if now - self._began >= TAPER_BLOCK_S:
                self._end_block(now, hold.voltage_v, temperature_c)

    def _end_block(self, now: float, held_v: float, temperature_c: float) -> None:
        mean_a, earlier = self._charge_as / (now - self._began), self._earlier
        self._began, self._charge_as, self._earlier = now, 0.0, (mean_a, temperature_c)
        if earlier is None or temperature_c > earlier[1] + _STEADY_K:
            return  # a cell that is being warmed takes more
        if mean_a > max(_STALLED * earlier[0], self._least_a):
            message = (
                f"the cell seems to leak: held at {held_v:g} V, its current has stayed near "
                f"{mean_a:.3g} A for an hour"
            )
            raise Trip(Cause.NOT_TAPERING, message, mean_a)
