"""The trips on a channel whose cycler runs its own schedule, so that no demand is known."""

from drivers.cyclers.base import Sample, State, Status
from drivers.protocols import Ratings, Setpoint
from profiles.sequencer import Regulation
from rig.config.cell import Cell
from rig.safety.electrical import ElectricalGuard
from rig.safety.thermal import ThermalGuard
from rig.status import Cause, Trip

RIDE_OUT_S = 60.0
"""The cycler still controls the cell, and its PC may take 30 s over one reply."""
_FROZEN_S = 10.0
_CLEAR_STEP_C, _CLEAR_STEP_V = 0.1, 0.003
_CONTRADICTIONS = 4
_WRONG_WAY_SHARE, _WRONG_WAY_V = 0.05, 0.03


class FollowGuard(ElectricalGuard):
    """Holds a cycler's readings to the cell's limits, and their sign to the voltage."""

    def __init__(
        self,
        cell: Cell,
        ratings: Ratings,
        thermal: ThermalGuard,
        regulation: Regulation,
        refresh_s: float,
    ) -> None:
        super().__init__(cell, ratings, thermal, regulation, refresh_s)
        self._freeze_limit_s = _FROZEN_S + 2 * refresh_s
        self._before: tuple[float, float, float] | None = None
        self._steady = (0.0, 0.0, 0.0)
        """The time, voltage and current since which the current has stayed as it is."""
        self._contradictions = self._wrong_ways = 0
        self._last_rise_v = 0.0
        self._hold: Setpoint | None = None

    def check_state(self, status: Status) -> None:
        if status.state == State.FAULT:
            raise Trip(Cause.INSTRUMENT, f"the cycler has stopped the channel: {status.words}")

    def check_repeat(self, for_s: float, first: Sample, now: Sample) -> None:
        """For a reading that has not changed in that time, though charge may have moved."""
        voltage_v, current_a = now[:2]
        counted_ah = [sum(each.totals_ah or (each.step_ah or 0.0,)) for each in (first, now)]
        flowing_a = abs(current_a) * (abs(current_a) > self._slack_a)
        moved_as = max(flowing_a * for_s, 3600 * (counted_ah[1] - counted_ah[0]))
        held = self._cell.is_full_voltage(voltage_v)
        if for_s > self._freeze_limit_s and moved_as > self._flat_as * (10 if held else 1):
            message = f"the cycler's reading is frozen at {voltage_v:.4f} V and {current_a:.4g} A"
            raise Trip(Cause.FROZEN_READING, message, voltage_v)

    def check_sample(self, at: float, voltage_v: float, current_a: float, unbroken: bool) -> None:
        """For each in turn. `unbroken` says that it follows the last one, in the same step."""
        self.check_limits(voltage_v, current_a)
        before, self._before = self._before, (at, voltage_v, current_a)
        if before is None or not unbroken or abs(current_a - before[2]) > self._slack_a:
            self._short.note_load_step()
        self._short.check(at, voltage_v, current_a, holding=False)
        if before and at - before[0] < _FROZEN_S:
            self._check_step(voltage_v - before[1], current_a - before[2])
        self._check_drift(at, voltage_v, current_a, unbroken)
        if unbroken and current_a > 0 and self._cell.is_full_voltage(voltage_v):
            self._hold = self._hold or Setpoint("voltage", voltage_v, current_a)
            self._taper.check(at, current_a, self._hold, self._thermal.assumed_c)
        elif self._hold:
            self._hold = None
            self._taper.end_hold()

    def _check_step(self, rise_v: float, step_a: float) -> None:
        """More charge raises the voltage. One reading may mix two moments, so it takes several.

        A voltage that only goes on as it was moving contradicts nothing: between slow readings,
        a nearly empty cell relaxes by more than a small step moves it.
        """
        last_v, self._last_rise_v = self._last_rise_v, rise_v
        if rise_v * step_a < 0 and rise_v * last_v > 0 and abs(rise_v) < 2 * abs(last_v):
            return
        if abs(step_a) > _CLEAR_STEP_C * self._cell.capacity_ah and abs(rise_v) > _CLEAR_STEP_V:
            self._contradictions = max(self._contradictions + (1 if rise_v * step_a < 0 else -1), 0)
            if self._contradictions >= _CONTRADICTIONS:
                raise _wrong_sign(f"a change of {step_a:+.3g} A moved it by {rise_v:+.3f} V")

    def _check_drift(self, at: float, voltage_v: float, current_a: float, unbroken: bool) -> None:
        """Relaxing or warming may move a cell the wrong way at first, so that part is left out."""
        since, from_v, steady_a = self._steady
        if not unbroken or abs(current_a - steady_a) > self._slack_a:
            self._steady, self._wrong_ways = (at, voltage_v, current_a), 0
        elif abs(current_a) * (at - since) > 3600 * _WRONG_WAY_SHARE * self._cell.capacity_ah:
            rise_v = voltage_v - from_v
            wrong = rise_v * current_a < 0 and abs(rise_v) > _WRONG_WAY_V
            self._steady = (at, voltage_v, current_a)
            self._wrong_ways = self._wrong_ways + 1 if wrong else 0
            if self._wrong_ways >= _CONTRADICTIONS:
                raise _wrong_sign(f"at {current_a:+.3g} A it keeps moving, by {rise_v:+.3f} V")


def _wrong_sign(evidence: str) -> Trip:
    message = f"the voltage contradicts the direction of the cycler's current: {evidence}"
    return Trip(Cause.BAD_READING, message)
