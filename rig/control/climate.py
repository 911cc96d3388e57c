"""The temperatures around one cell, and the limits that depend on them."""

import math
from collections import deque
from collections.abc import Callable

from rig.config.cell import Cell
from rig.control.chamber import ChamberControl
from rig.control.poller import Poller, Thermometer
from rig.control.trip import Scope, Trip

ROOM_C = 25.0
STALE_SENSOR_S = 15.0
STALE_CHAMBER_S = 30.0
RISE_WINDOW_S = 10.0
_OVERDUE_POLLS = 4


class Climate:
    """Takes the pollers' latest values at each tick, and trips on them."""

    def __init__(
        self,
        cell: Cell,
        thermometer: Thermometer | None,
        chamber: ChamberControl | None,
        tolerance_c: float,
        log: Callable[[str, str], None],
    ) -> None:
        self.thermometer, self.chamber = thermometer, chamber
        self.cell_c: float | None = None
        self.chamber_c: float | None = None
        self.best_c = math.nan
        """The cell's temperature if it is measured, else the chamber's."""
        self.continuous_a = self.pulse_a = 0.0
        """The charge current that the temperature allows."""
        self.assumed_c = ROOM_C
        self._cell, self._tolerance_c, self._log = cell, tolerance_c, log
        self._settled: tuple[float, float] | None = None
        self._recent: deque[tuple[float, float]] = deque()
        self._cell_at = self._chamber_at = math.nan
        self._overdue_at = -math.inf
        self._failing: set[str] = set()

    def check(self, now: float) -> None:
        thermometer, chamber = self.thermometer, self.chamber
        if (
            now > self._overdue_at
            or (thermometer and thermometer.read_at != self._cell_at)
            or (chamber and chamber.read_at != self._chamber_at)
        ):
            self._update(now)
        if chamber and chamber.trip:
            raise Trip(
                chamber.trip.cause, str(chamber.trip), chamber.trip.value, chamber.trip.scope
            )

    def settled_s(self, now: float, target_c: float) -> float:
        """For how long the chamber has held `target_c`; negative while it does not."""
        return now - self._settled[1] if self._settled and self._settled[0] == target_c else -1.0

    def cell_is_near(self, target_c: float) -> bool:
        """Twice the tolerance, since the two sensors have an error each."""
        return self.cell_c is not None and abs(self.cell_c - target_c) <= 2 * self._tolerance_c

    def _update(self, now: float) -> None:
        self._overdue_at = math.inf
        if thermometer := self.thermometer:
            self._cell_at = thermometer.read_at
            self.cell_c = self._latest(thermometer, now, STALE_SENSOR_S, "channel")
            self._check_window("cell", self.cell_c)
            self._check_rise()
        if chamber := self.chamber:
            self._chamber_at = chamber.read_at
            self.chamber_c = self._latest(chamber, now, STALE_CHAMBER_S, "chamber")
            self._check_window("chamber", self.chamber_c)
            self._note_settling(now, chamber)
        self.best_c = _first(self.cell_c, self.chamber_c, math.nan)
        last_cell_c = thermometer.temperature_c if thermometer else None
        last_air_c = (chamber.temperature_c, chamber.setpoint_c) if chamber else ()
        self.assumed_c = _first(last_cell_c, *last_air_c, ROOM_C)
        self.continuous_a, self.pulse_a = self._cell.limits.charge_a(self.assumed_c)

    def _note_settling(self, now: float, chamber: ChamberControl) -> None:
        target_c, air_c = chamber.setpoint_c, chamber.temperature_c
        if target_c is None:
            return
        if air_c is None:  # a chamber with no link is taken at its operator's word
            near = self.thermometer is None or self.cell_is_near(target_c)
        else:
            near = abs(air_c - target_c) <= self._tolerance_c
        if not near:
            self._settled = None
        elif self.settled_s(now, target_c) < 0:
            self._settled = (target_c, now)

    def _latest(self, poller: Poller, now: float, stale_s: float, scope: Scope) -> float | None:
        """The poller's value, or None once it is too old to pass for the present one."""
        age_s = now - poller.read_at
        why = f": {poller.problem}" if poller.problem else ""
        if age_s > stale_s:
            message = f"no reading from {poller.name} for {age_s:.0f} s{why}"
            raise Trip("stale-temperature", message, age_s, scope)
        overdue_at = poller.read_at + _OVERDUE_POLLS * poller.period_s
        self._overdue_at = min(self._overdue_at, overdue_at)
        if now <= overdue_at:
            self._failing.discard(poller.name)
            return poller.temperature_c
        if poller.name not in self._failing:
            self._failing.add(poller.name)
            self._log("glitch", f"no reading from {poller.name}{why}")
        return None

    def _check_window(self, what: str, temperature_c: float | None) -> None:
        trips = self._cell.trips
        if temperature_c is not None and not (
            trips.min_temperature_c <= temperature_c <= trips.max_temperature_c
        ):
            message = (
                f"the {what} is at {temperature_c:.1f} °C, outside "
                f"{trips.min_temperature_c:g} to {trips.max_temperature_c:g} °C"
            )
            raise Trip(f"{what}-temperature", message, temperature_c, "thermal")

    def _check_rise(self) -> None:
        recent = self._recent
        if self.cell_c is None or (recent and recent[-1][0] == self._cell_at):
            return
        recent.append((self._cell_at, self.cell_c))
        while len(recent) > 2 and self._cell_at - recent[1][0] >= RISE_WINDOW_S:
            recent.popleft()
        then, then_c = recent[0]
        rise = 60 * (self.cell_c - then_c) / max(self._cell_at - then, RISE_WINDOW_S)
        if rise > (limit := self._cell.trips.max_rise_c_per_min):
            message = f"the cell is warming by {rise:.1f} K/min, above {limit:g} K/min"
            raise Trip("temperature-rise", message, rise, "thermal")


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)
