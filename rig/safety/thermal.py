"""The trips on temperature: of a cell at work, of its chamber, and of a cell that has tripped."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack

from rig.bench.chamber import ChamberControl
from rig.bench.sensors import TemperaturePoller, Thermometer
from rig.config.cell import Cell
from rig.status import Cause, EventKind, Scope, Trip

ROOM_C = 25.0
STALE_SENSOR_S = 15.0
STALE_CHAMBER_S = 30.0
RISE_WINDOW_S = 10.0
_OVERDUE_POLLS = 4
_SOAK_GRACE_S = 3600.0


class ThermalGuard:
    """Trips on one cell's temperature and its chamber's, and knows what charge they allow."""

    def __init__(
        self,
        cell: Cell,
        thermometer: Thermometer | None,
        chamber: ChamberControl | None,
        tolerance_c: float,
        warn: Callable[[EventKind, str], None],
    ) -> None:
        self.thermometer, self.chamber = thermometer, chamber
        self.cell_c: float | None = None
        self.chamber_c: float | None = None
        self.best_c = math.nan
        """The cell's temperature if it is measured, else the chamber's."""
        self.continuous_a = self.pulse_a = 0.0
        """The charge current that the temperature allows."""
        self.assumed_c = ROOM_C
        self._cell, self._tolerance_c, self._warn = cell, tolerance_c, warn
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
        if chamber:
            if chamber.fault:
                chamber.stop_all(Trip(Cause.CHAMBER_FAULT, *chamber.fault, Scope.CHAMBER))
            if trip := chamber.trip:
                raise Trip(trip.cause, str(trip), trip.value, trip.scope)

    def stop_chamber(self, channel: str, trip: Trip) -> None:
        """Pass a trip on to the other channels in the chamber, if it concerns them."""
        if self.chamber and trip.scope != Scope.CHANNEL:
            message = str(trip) if trip.scope == Scope.CHAMBER else f"on {channel}, {trip}"
            self.chamber.stop_all(Trip(trip.cause, message, trip.value, trip.scope))

    def has_soaked(self, now: float, started: float, target_c: float, soak_s: float) -> bool:
        """Whether a soak that began at `started` is over. Trips if it takes far too long."""
        if self.chamber is None:
            return True
        if self._settled_s(now, target_c) >= soak_s and (
            not self.thermometer or self._cell_is_near(target_c)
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
            self._check_window("cell", Cause.CELL_TEMPERATURE, self.cell_c)
            self._check_rise()
        if chamber := self.chamber:
            self._chamber_at = chamber.read_at
            self.chamber_c = self._latest(chamber, now, STALE_CHAMBER_S, Scope.CHAMBER)
            self._check_window("chamber", Cause.CHAMBER_TEMPERATURE, self.chamber_c)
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

    def _check_window(self, what: str, cause: Cause, temperature_c: float | None) -> None:
        trips = self._cell.trips
        if temperature_c is not None and not (
            trips.min_temperature_c <= temperature_c <= trips.max_temperature_c
        ):
            message = (
                f"the {what} is at {temperature_c:.1f} °C, outside "
                f"{trips.min_temperature_c:g} to {trips.max_temperature_c:g} °C"
            )
            raise Trip(cause, message, temperature_c, Scope.THERMAL)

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
            raise Trip(Cause.TEMPERATURE_RISE, message, rise, Scope.THERMAL)


class TrippedCellWatch:
    """Watches the temperature of a cell that has tripped, after its lane has ended.

    Only the absolute limit counts: someone who inspects the cell may handle its sensor.
    """

    def __init__(
        self,
        thermometer: Thermometer,
        chamber: ChamberControl | None,
        limit_c: float,
        report: Callable[[Trip], None],
    ) -> None:
        self._thermometer, self._chamber = thermometer, chamber
        self._limit_c, self._report = limit_c, report
        self._raised = False
        self._held = ExitStack()
        for poller in filter(None, (thermometer, chamber)):
            poller.acquire()
            self._held.callback(poller.release)
        thermometer.listener = self._check

    @property
    def over(self) -> bool:
        """Whether the chamber is in its safe state, or cannot be brought there."""
        chamber = self._chamber
        if chamber is None or not chamber.stopped:
            return chamber is None and self._raised
        return chamber.needs_operator or chamber.setpoint_c == chamber.wanted_c

    def close(self) -> None:
        self._thermometer.listener = None
        self._held.close()

    def _check(self, cell_c: float) -> None:
        if cell_c > self._limit_c and not self._raised:
            self._raised = True
            message = f"{self._thermometer.name} reads {cell_c:.1f} °C on a cell that has tripped"
            trip = Trip(Cause.CELL_TEMPERATURE, message, cell_c, Scope.THERMAL)
            if self._chamber:
                self._chamber.stop_all(trip)
            self._report(trip)


class TrippedCells:
    """The watches that a controller keeps on tripped cells, by channel."""

    def __init__(self) -> None:
        self._watches: dict[str, TrippedCellWatch] = {}

    @property
    def channels(self) -> set[str]:
        return set(self._watches)

    def add(self, channel: str, watch: TrippedCellWatch) -> None:
        self._watches[channel] = watch

    def stop_watching(self, channel: str) -> None:
        if watch := self._watches.pop(channel, None):
            watch.close()

    def drop_finished(self) -> None:
        for channel, watch in self._watches.copy().items():
            if watch.over:
                self.stop_watching(channel)

    def close(self) -> None:
        for channel in self.channels:
            self.stop_watching(channel)


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)
