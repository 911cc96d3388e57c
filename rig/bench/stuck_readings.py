"""Readings that do not show the present: frozen ones, and ones that are not refreshed yet."""

from drivers.protocols import Ratings, Setpoint

_EVIDENCE = 20
_MEMORY = 200
_LIVELY = 0.2
_NOISY = 0.25
_BY_CHANCE = 1e-7

_UNSTATED_REFRESH_S = 0.9
"""How long a tester whose refresh time is not known may go on showing its old reading."""
# As resistances times the capacity: less than any cell has, and far less.
_LEAST_OHM_AH, _NO_OHM_AH = 0.02, 0.004


class StuckDetector:
    """Learns how often an instrument repeats itself, and spots a run too long to be chance.

    An instrument too coarse to show its noise repeats itself all the time, and is never
    called frozen here.
    """

    def __init__(self) -> None:
        self.repeats = 0
        self._last: tuple[float, ...] = ()
        self._seen = self._repeated = self._rise = self._wavering = 0.0

    def forget(self) -> None:
        """What is measured has changed, and its noise with it."""
        self._seen = self._repeated = self._wavering = 0.0

    def frozen(self, *reading: float) -> bool:
        if reading != self._last:
            self._seen += 1 + self.repeats
            self._repeated += self.repeats
            if self._seen > _MEMORY:
                self._seen /= 2
                self._repeated /= 2
            # A ramp changes every reading too, and then rightly stops. Only noise goes to and fro.
            rise = sum(reading) - sum(self._last)
            self._wavering += 0.1 * ((rise * self._rise < 0) - self._wavering)
            self._last, self._rise, self.repeats = reading, rise, 0
            return False
        self.repeats += 1
        if self._seen < _EVIDENCE or self._wavering <= _NOISY:
            return False
        chance = (self._repeated + 1) / self._seen
        return chance < _LIVELY and chance**self.repeats < _BY_CHANCE


class RefreshWait:
    """Spots the readings that a tester took before it was given a new current."""

    def __init__(self, capacity_ah: float, ratings: Ratings, refresh_s: float) -> None:
        self.since: float | None = None
        """When the current was changed, until a reading has shown that."""
        self._capacity_ah, self._refresh_s = capacity_ah, refresh_s
        self._longest_s = max(_UNSTATED_REFRESH_S, 2 * refresh_s)
        self._slack_a = current_slack_a(capacity_ah, ratings)
        self._visible_a = 1.5 * ratings.voltage_step_v / _LEAST_OHM_AH * capacity_ah
        self._before = (0.0, 0.0)
        self._target_a = 0.0

    def note_change(
        self, now: float, setpoint: Setpoint, voltage_v: float, current_a: float
    ) -> bool:
        """Give the latest good reading. True if the new set point should change it."""
        old_a, new_a = self._target_a, target_a(setpoint, voltage_v)
        self._target_a = new_a
        if min(abs(new_a - old_a), abs(new_a - current_a)) <= self._slack_a:
            return False
        held_back = abs(current_a) < 0.95 * abs(old_a) - self._slack_a
        if held_back and new_a * old_a > 0 and abs(new_a) > abs(current_a):
            return False
        if self.since is None:
            self.since, self._before = now, (voltage_v, current_a)
        return True

    def is_old(self, now: float, voltage_v: float, current_a: float) -> bool:
        """Call only while `since` is set."""
        assert self.since is not None
        waited_s, (before_v, before_a) = now - self.since, self._before
        moved_a, asked_a = abs(current_a - before_a), abs(self._target_a - before_a)
        old_current = asked_a > self._slack_a and moved_a < min(self._slack_a, asked_a / 2)
        least_v = _NO_OHM_AH * moved_a / self._capacity_ah
        old_voltage = moved_a > self._visible_a and abs(voltage_v - before_v) < least_v
        # A meter that integrates shows a mixture of the two currents in between.
        astray = abs(current_a - self._target_a) > self._slack_a + 0.05 * abs(self._target_a)
        mixed = astray and waited_s < 2 * self._refresh_s
        return waited_s < self._longest_s and (old_current or old_voltage or mixed)


def current_slack_a(capacity_ah: float, ratings: Ratings) -> float:
    """A difference in current that is too small to mean anything."""
    return max(0.01 * capacity_ah, 5 * ratings.current_step_a)


def target_a(setpoint: Setpoint, voltage_v: float) -> float:
    """The current that flows unless the voltage bound holds it back."""
    _, bound_v, charge_a, discharge_a = setpoint
    if charge_a and discharge_a:
        return charge_a if voltage_v < bound_v + 0.03 else -discharge_a
    return charge_a - discharge_a
