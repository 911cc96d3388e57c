"""The trips on the temperature of a cell at work, and of its chamber."""

import math
from collections.abc import Callable

from rig.bench.chamber import ChamberControl
from rig.bench.sensors import TemperaturePoller, Thermometer
from rig.config.cell import Cell
from rig.errors import RigError
from rig.safety.sensors import RiseGuard, SensorGuard, check_temperature
from rig.status import Cause, EventKind, Scope, Trip

ROOM_C = 25.0
STALE_SENSOR_S = 15.0
STALE_CHAMBER_S = 30.0
_OVERDUE_POLLS = 4
_SOAK_GRACE_S = 3600.0
_FELT_K, _FELT_IN_A_SOAK_K, _SHORTEST_SOAK_S = 4.0, 2.0, 1800.0


class ThermalGuard:
    """Trips on one cell's temperature and its chamber's, and knows what charge they allow."""

    def __init__(
        self,
        cell: Cell,
        thermometer: Thermometer | None,
        chamber: ChamberControl | None,
        tolerance_c: float,
        warn: Callable[[EventKind, str], None],
        sensors: SensorGuard | None = None,
    ) -> None:
        """`sensors` are checked with it, so that they guard every wait as well as every tick."""
        self.thermometer, self.chamber, self.sensors = thermometer, chamber, sensors
        self.cell_c: float | None = None
        self.chamber_c: float | None = None
        self.best_c = math.nan
        """The cell's temperature if it is measured, else the chamber's."""
        self.continuous_a = self.pulse_a = 0.0
        """The charge current that the temperature allows."""
        self.assumed_c = self.limiting_c = ROOM_C
        self.asked_c: float | None = None
        """What this channel has asked of its chamber."""
        self._unmoved: tuple[float | None, float, float] = (None, 0.0, 0.0)
        self._unfelt_ks = 0.0
        self._cell, self._tolerance_c, self._warn = cell, tolerance_c, warn
        self._settled: tuple[float, float] | None = None
        self._rise = RiseGuard("the cell", cell.trips)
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
        if chamber:
            if chamber.fault:
                chamber.stop_all(Trip(Cause.CHAMBER_FAULT, *chamber.fault, Scope.CHAMBER))
            if trip := chamber.trip:
                raise Trip(trip.cause, str(trip), trip.value, trip.scope)
        if self.sensors:
            self.sensors.check(now)

    def stop_chamber(self, channel: str, trip: Trip) -> None:
        """Pass a trip on to the other channels in the chamber, if it concerns them."""
        if self.chamber and trip.scope != Scope.CHANNEL:
            message = str(trip) if trip.scope == Scope.CHAMBER else f"on {channel}, {trip}"
            self.chamber.stop_all(Trip(trip.cause, message, trip.value, trip.scope))

    def check_neighbours(self, *temperatures_c: float | None) -> None:
        """Refuse a temperature that another cell in the chamber does not take."""
        for temperature_c in temperatures_c:
            if self.chamber and (objection := self.chamber.objection(temperature_c)):
                raise RigError(objection)

    def has_soaked(
        self, now: float, started: float, target_c: float, soak_s: float, cell_too: bool
    ) -> bool:
        """Whether a soak that began at `started` is over. Trips if it takes far too long."""
        if self.chamber is None:
            return True
        if self._settled_s(now, target_c) >= soak_s and (
            not (cell_too and self.thermometer) or self._cell_is_near(target_c)
        ):
            return True
        if now > started + self.chamber.table.max_move_s + 2 * soak_s + _SOAK_GRACE_S:
            message = f"{self.assumed_c:.1f} °C has not settled at {target_c:g} °C"
            raise Trip(Cause.NOT_SETTLED, message, self.assumed_c)
        return False

    def _settled_s(self, now: float, target_c: float) -> float:
        """For how long the chamber has held `target_c`; negative while it does not."""
        return now - self._settled[1] if self._settled and self._settled[0] == target_c else -1.0

    def _cell_is_near(self, target_c: float) -> bool:
        """Twice the tolerance, since the two sensors have an error each."""
        return self.cell_c is not None and abs(self.cell_c - target_c) <= 2 * self._tolerance_c

    def _update(self, now: float) -> None:
        self._overdue_at = math.inf
        if thermometer := self.thermometer:
            self._cell_at = thermometer.read_at
            self.cell_c = self._latest(thermometer, now, STALE_SENSOR_S, Scope.CHANNEL)
            check_temperature("the cell", Cause.CELL_TEMPERATURE, self.cell_c, self._cell.trips)
            self._rise.check(self._cell_at, self.cell_c)
        if chamber := self.chamber:
            self._chamber_at = chamber.read_at
            self.chamber_c = self._latest(chamber, now, STALE_CHAMBER_S, Scope.CHAMBER)
            check_temperature(
                "the chamber", Cause.CHAMBER_TEMPERATURE, self.chamber_c, self._cell.trips
            )
            self._note_settling(now, chamber)
            self.check_neighbours(self.asked_c)
            self._check_thermometer_follows(now)
        self.best_c = _first(self.cell_c, self.chamber_c)
        last_cell_c = thermometer.temperature_c if thermometer else None
        last_air_c = (chamber.temperature_c, chamber.setpoint_c) if chamber else ()
        self.assumed_c = self.limiting_c = _first(last_cell_c, *last_air_c, ROOM_C)
        self.continuous_a, self.pulse_a = self._cell.limits.charge_a(self.assumed_c)
        if self.sensors:
            self._allow_for(self.sensors.cell_temperatures_c())

    def _note_settling(self, now: float, chamber: ChamberControl) -> None:
        target_c, air_c = chamber.setpoint_c, chamber.temperature_c
        if target_c is None:
            return
        if air_c is None:  # a chamber with no link is taken at its operator's word
            near = self.thermometer is None or self._cell_is_near(target_c)
        else:
            near = abs(air_c - target_c) <= self._tolerance_c
        if not near:
            self._settled = None
        elif self._settled_s(now, target_c) < 0:
            self._settled = (target_c, now)

    def _latest(
        self, poller: TemperaturePoller, now: float, stale_s: float, scope: Scope
    ) -> float | None:
        """The poller's value, or None once it is too old to pass for the present one."""
        age_s = now - poller.read_at
        why = f": {poller.problem}" if poller.problem else ""
        if age_s > stale_s:
            message = f"no reading from {poller.name} for {age_s:.0f} s{why}"
            raise Trip(Cause.STALE_TEMPERATURE, message, age_s, scope)
        overdue_at = poller.read_at + _OVERDUE_POLLS * poller.period_s
        self._overdue_at = min(self._overdue_at, overdue_at)
        if now <= overdue_at:
            self._failing.discard(poller.name)
            return poller.temperature_c
        if poller.name not in self._failing:
            self._failing.add(poller.name)
            self._warn(EventKind.GLITCH, f"no reading from {poller.name}{why}")
        return None

    def _check_thermometer_follows(self, now: float) -> None:
        """A cell cannot stay at exactly one temperature while the air around it moves."""
        cell_c, air_c = self.cell_c, self.chamber_c
        if cell_c is None or air_c is None:
            return
        then_cell_c, then_air_c, checked_at = self._unmoved
        if cell_c != then_cell_c:
            self._unmoved, self._unfelt_ks = (cell_c, air_c, now), 0.0
            return
        self._unmoved = (cell_c, then_air_c, now)
        # Air that comes towards the cell only slows its drift.
        away_k = min(abs(air_c - then_air_c), abs(air_c - cell_c))
        if away_k >= _FELT_K:
            self._unfelt_ks += away_k * min(now - checked_at, STALE_CHAMBER_S)
        if self._unfelt_ks > _FELT_IN_A_SOAK_K * max(self._cell.soak_s, _SHORTEST_SOAK_S):
            message = (
                f"the cell's thermometer is stuck at {cell_c:.1f} °C: the chamber has gone from "
                f"{then_air_c:.1f} to {air_c:.1f} °C"
            )
            raise Trip(Cause.STUCK_THERMOMETER, message, cell_c)

    def _allow_for(self, temperatures_c: list[float]) -> None:
        """The charge is what the least favourable of the cell's thermometers allows."""
        for temperature_c in temperatures_c:
            continuous_a, pulse_a = self._cell.limits.charge_a(temperature_c)
            if continuous_a < self.continuous_a or pulse_a < self.pulse_a:
                self.continuous_a = min(self.continuous_a, continuous_a)
                self.pulse_a, self.limiting_c = min(self.pulse_a, pulse_a), temperature_c


def _first(*values: float | None) -> float:
    for value in values:
        if value is not None:
            return value
    return math.nan
