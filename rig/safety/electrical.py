"""Checks every electrical sample against the cell's trip limits and against what was asked."""

import math

from drivers.protocols import Ratings, Setpoint
from profiles.sequencer import Regulation
from rig.bench.stuck_readings import StuckDetector, current_slack_a
from rig.config.cell import Cell
from rig.safety.cell_faults import ShortGuard, TaperGuard
from rig.safety.thermal import ThermalGuard
from rig.status import Cause, Trip

FOLLOW_S = 1.0
"""How long the current may take to reach its demand."""
FROZEN_S = 2.0
SENSOR_DISAGREEMENT_V = 0.3
_MARGIN = 1.1
_FLOWING = 10
_COLD_C, _HEATING_C_RATE = 18.0, 2.5


class _Stopwatch:
    """How long a condition has held without a break."""

    since: float | None = None

    def lasted(self, now: float, holds: bool) -> float:
        if not holds:
            self.since = None
        elif self.since is not None:
            return now - self.since
        else:
            self.since = now
        return 0.0


class ElectricalGuard:
    """Checks that each reading is inside the trip limits, follows its demand, and is fresh."""

    def __init__(
        self,
        cell: Cell,
        ratings: Ratings,
        thermal: ThermalGuard,
        regulation: Regulation,
        refresh_s: float,
    ) -> None:
        self._cell, self._trips, self._thermal = cell, cell.trips, thermal
        self._regulation, self._slack_v = regulation, regulation.band_v
        self._slack_a = current_slack_a(cell.capacity_ah, ratings)
        self._follow_s, self._freeze_limit_s = FOLLOW_S + 2 * refresh_s, FROZEN_S + 2 * refresh_s
        flat_share = max(0.01, 2 * ratings.voltage_step_v / cell.flattest_v)
        self._flat_as = 3600 * cell.capacity_ah * flat_share
        self._short, self._taper = ShortGuard(cell, ratings, refresh_s), TaperGuard(cell, ratings)
        self._stuck = StuckDetector()
        self._changed_at = self._gentle_at = math.inf
        self._moved_at = self._last_a = 0.0
        self.frozen_s = 0.0
        """For how long the reading had not moved, once it has tripped as frozen."""
        self._sensor_stuck, self._tester_then_v = StuckDetector(), math.nan
        self._astray, self._stale, self._sensor_stale = _Stopwatch(), _Stopwatch(), _Stopwatch()

    @property
    def suspicious(self) -> bool:
        """Something looks wrong, but not yet for long enough to trip."""
        return self._astray.since is not None

    @property
    def rechecking(self) -> bool:
        """The latest reading has jumped, and must be seen again before anything rests on it."""
        return self._short.suspect is not None

    def note_load_step(self, now: float) -> None:
        """The tester is being given a clearly different set point."""
        self._stuck.forget()
        self._short.note_load_step()
        self._changed_at, self._last_a = now, 0.0

    def check_limits(self, voltage_v: float, current_a: float) -> None:
        self._check_voltage(voltage_v)
        if not -self._trips.max_discharge_a <= current_a <= self._trips.max_charge_a:
            raise Trip(Cause.OVER_CURRENT, f"{current_a:.4g} A is beyond the trip limit", current_a)

    def check_present(self, now: float, voltage_v: float, current_a: float) -> None:
        """The trip limits, and the charge that the temperature allows now."""
        self.check_limits(voltage_v, current_a)
        if current_a > self._thermal.continuous_a * _MARGIN + self._slack_a:
            self._check_charge(now, current_a)
        else:
            self._gentle_at = now

    def check(self, now: float, voltage_v: float, current_a: float, setpoint: Setpoint) -> bool:
        """Raise `Trip` at a limit. False for a reading that is stale, and so not to be used."""
        self.check_present(now, voltage_v, current_a)
        following = self._follows(voltage_v, current_a, setpoint)
        if not self._is_fresh(now, voltage_v, current_a, setpoint, following):
            return False
        if self._astray.lasted(now, not following) >= self._follow_s:
            message = (
                f"the tester does not follow {_words(setpoint)}: "
                f"it reads {current_a:.4g} A at {voltage_v:.3f} V"
            )
            raise Trip(Cause.NOT_FOLLOWING, message, current_a)
        if self._last_a > _FLOWING * self._slack_a and following and current_a < self._slack_a:
            self._check_circuit(voltage_v, setpoint)
        self._last_a, holding = current_a, setpoint.mode == "voltage"
        self._short.check(now, voltage_v, current_a, holding)
        if holding:
            self._taper.check(now, current_a, setpoint, self._thermal.assumed_c)
        else:
            self._taper.end_hold()
        return True

    def check_sensor(self, now: float, sensor_v: float, tester_v: float) -> bool:
        """A separate voltmeter is held to the same limits, and to the tester's own reading."""
        self._check_voltage(sensor_v)
        lead_v = self._regulation.short_of_bound_v(self._last_a) - self._slack_v
        if abs(sensor_v - tester_v) > SENSOR_DISAGREEMENT_V + lead_v:
            message = f"the sensor reads {sensor_v:.3f} V, the tester {tester_v:.3f} V"
            raise Trip(Cause.VOLTAGE_DISAGREEMENT, message, sensor_v)
        stale = self._sensor_stuck.frozen(sensor_v)
        if not self._sensor_stuck.repeats:
            self._tester_then_v = tester_v
        stale = stale or abs(tester_v - self._tester_then_v) > self._slack_v
        if self._sensor_stale.lasted(now, stale) >= self._freeze_limit_s:
            raise Trip(Cause.FROZEN_READING, f"the sensor is frozen at {sensor_v:.4f} V", sensor_v)
        return not stale

    def check_stored(self, stored_ah: float, capacity_ah: float) -> None:
        if stored_ah > capacity_ah * self._trips.max_charge_ratio:
            message = f"{stored_ah:.3f} Ah has gone into a cell of {capacity_ah:.3f} Ah"
            raise Trip(Cause.OVER_CHARGE, message, stored_ah)

    def _check_circuit(self, voltage_v: float, setpoint: Setpoint) -> None:
        """A tester with nothing on it reads its ceiling and no current, as a full cell would."""
        if setpoint.charge_a > _FLOWING * self._slack_a:
            message = (
                "a lead, a fuse or the cell's own cut-out has opened: the charge stopped at once, "
                f"from {self._last_a:.4g} A, and the tester reads {voltage_v:.3f} V"
            )
            raise Trip(Cause.OPEN_CIRCUIT, message, self._last_a)

    def _check_voltage(self, voltage_v: float) -> None:
        low_v, high_v = self._trips.min_voltage_v, self._trips.max_voltage_v
        if voltage_v > high_v:
            raise Trip(Cause.OVER_VOLTAGE, f"{voltage_v:.3f} V is above {high_v:g} V", voltage_v)
        if not voltage_v >= low_v:
            raise Trip(Cause.UNDER_VOLTAGE, f"{voltage_v:.3f} V is below {low_v:g} V", voltage_v)

    def _check_charge(self, now: float, current_a: float) -> None:
        thermal = self._thermal
        self._gentle_at = min(self._gentle_at, now)
        too_long = now - self._gentle_at > self._cell.limits.pulse_s + self._follow_s
        allowed_a = thermal.continuous_a if too_long else thermal.pulse_a
        if current_a > allowed_a * _MARGIN + self._slack_a:
            raise too_much_charge(current_a, allowed_a, thermal.limiting_c)

    def _follows(self, voltage_v: float, current_a: float, setpoint: Setpoint) -> bool:
        _, bound_v, charge_a, discharge_a = setpoint
        slack_a = self._slack_a + 0.05 * (charge_a + discharge_a)
        # Away from the voltage bound the current is at its limit; at the bound, within it.
        if abs(current_a - (charge_a if voltage_v < bound_v else -discharge_a)) <= slack_a:
            return True
        at_bound = abs(voltage_v - bound_v) <= self._regulation.short_of_bound_v(current_a)
        return at_bound and -discharge_a - slack_a <= current_a <= charge_a + slack_a

    def _is_fresh(
        self, now: float, voltage_v: float, current_a: float, setpoint: Setpoint, following: bool
    ) -> bool:
        # Some testers take the sign from a status bit, which moves on when the value sticks.
        stale = self._stuck.frozen(voltage_v, abs(current_a))
        if self._stuck.repeats:
            held = abs(voltage_v - setpoint.voltage_v) <= self._slack_v
            stale = stale or not following or self._should_have_moved(now, current_a, held)
        else:
            self._changed_at = self._moved_at = now
        if self._stale.lasted(now, stale) >= self._freeze_limit_s:
            self.frozen_s = now - self._moved_at
            message = f"the tester's reading is frozen at {voltage_v:.4f} V and {current_a:.4g} A"
            raise Trip(Cause.FROZEN_READING, message, voltage_v)
        return not stale

    def _should_have_moved(self, now: float, current_a: float, held: bool) -> bool:
        """A `held` voltage cannot move, and that of a cell which warms itself may stand still."""
        flowing_a, air_c = abs(current_a), self._thermal.chamber_c
        cold = (self._thermal.assumed_c if air_c is None else air_c) < _COLD_C
        warming = cold or flowing_a > _HEATING_C_RATE * self._cell.capacity_ah
        flat_as = self._flat_as * (10 if held or warming else 1)
        return flowing_a > self._slack_a and flowing_a * (now - self._changed_at) > flat_as


def too_much_charge(current_a: float, allowed_a: float, temperature_c: float) -> Trip:
    message = f"a charge of {current_a:.3f} A; {temperature_c:.1f} °C allows {allowed_a:.3f} A"
    return Trip(Cause.CHARGE_FOR_TEMPERATURE, message, current_a)


def _words(setpoint: Setpoint) -> str:
    if setpoint.mode == "current":
        return f"the demand of {setpoint.charge_a - setpoint.discharge_a:.4g} A"
    return "a rest" if setpoint.mode == "rest" else f"a hold at {setpoint.voltage_v:g} V"
