"""The trips on a channel's named readings: beyond a limit, or stale."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from drivers.bms.readings import ALARM_FLAG
from rig.bench.readings import About, Reading, Source
from rig.config.cell import Cell, Trips
from rig.errors import RigError
from rig.status import Cause, EventKind, Scope, Trip

RISE_WINDOW_S = 10.0
_SLOWEST_S = 61.0
_FRESH_SHARE = 1 / 3
"""Of `stale_s`: an older value does not pass for the present one."""
_RECHECK_S = 0.5
_NAG_S = 600.0


def check_temperature(what: str, cause: Cause, temperature_c: float | None, trips: Trips) -> None:
    low_c, high_c = trips.min_temperature_c, trips.max_temperature_c
    if temperature_c is not None and not low_c <= temperature_c <= high_c:
        message = f"{what} is at {temperature_c:.1f} °C, outside {low_c:g} to {high_c:g} °C"
        raise Trip(cause, message, temperature_c, Scope.THERMAL)


class RiseGuard:
    """Trips on one thermometer that climbs too fast."""

    def __init__(self, what: str, trips: Trips) -> None:
        self._what, self._limit = what, trips.max_rise_c_per_min
        self._recent: deque[tuple[float, float]] = deque()

    def check(self, read_at: float, temperature_c: float | None) -> None:
        recent = self._recent
        if temperature_c is None or (recent and recent[-1][0] == read_at):
            return
        if recent and recent[-1][1] == temperature_c and read_at - recent[-1][0] < _SLOWEST_S:
            return  # a sensor that refreshes slowly shows a minute's rise at once
        recent.append((read_at, temperature_c))
        while len(recent) > 2 and read_at - recent[1][0] >= RISE_WINDOW_S:
            recent.popleft()
        then, then_c = recent[0]
        rise = 60 * (temperature_c - then_c) / max(read_at - then, RISE_WINDOW_S)
        if rise > self._limit:
            message = f"{self._what} is warming by {rise:.1f} K/min, above {self._limit:g} K/min"
            raise Trip(Cause.TEMPERATURE_RISE, message, rise, Scope.THERMAL)


@dataclass(slots=True)
class _Watch:
    """One reading. `good_at` is when it was last valid, or when the watch began."""

    name: str
    about: About
    source: Source
    required: bool
    good_at: float
    rise: RiseGuard | None
    missing: bool = False
    alarmed: bool = False


class SensorGuard:
    """Keeps the fresh readings of a channel's sources, and holds each to its limits."""

    def __init__(
        self, sources: Sequence[Source], cell: Cell, warn: Callable[[EventKind, str], None]
    ) -> None:
        self.sources = sources
        self.about: dict[str, About] = {}
        self.values: dict[str, Reading] = {}
        """Only those that are valid and fresh. It is replaced, never changed."""
        self.cells: dict[int, str] = {}
        """The reading that guards each cell of a module: a sensor's before a BMS's."""
        self.tripped = False
        """Whether the latest check ended in a trip."""
        self._cell, self._warn = cell, warn
        self._watches: list[_Watch] = []
        self._polls, self._due = -1, -math.inf
        self._said: dict[str, float] = {}

    def begin(self, now: float) -> None:
        """Call once the sources are open, since a BMS may say only then what it has."""
        described = [(source, source.describe()) for source in self.sources]
        self.about = {name: about for _, its in described for name, about in its.items()}
        count = self._cell.cells_in_series
        for source, its in sorted(described, key=lambda each: _is_bms(each[1]), reverse=True):
            cells = {about.cell: name for name, about in its.items() if about.cell}
            if (last := max(cells, default=0)) > count or (
                source.counts_its_cells and len(cells) != count
            ):
                raise RigError(
                    f"{source.poller.name} measures {last} cell(s), but {self._cell.name} "
                    f"has cells_in_series = {count}"
                )
            self.cells |= cells if count > 1 else {}
        self._watches = [
            _Watch(
                name,
                about,
                source,
                about.required or name in self.cells.values(),
                now,
                RiseGuard(f"the cell's sensor {name}", self._cell.trips)
                if about.cell_temperature
                else None,
            )
            for source, its in described
            for name, about in its.items()
        ]
        # A cell that overheats comes first, since its trip stops the whole chamber.
        self._watches.sort(key=lambda watch: not watch.rise)

    @property
    def ready(self) -> bool:
        """Whether each reading is there, or is not required and has been reported as missing."""
        return all(w.name in self.values or (w.missing and not w.required) for w in self._watches)

    def cell_temperatures_c(self) -> list[float]:
        """The last that each thermometer on the cell gave."""
        found = (watch.source.poller.value for watch in self._watches if watch.rise)
        return [value for value in found if value is not None]

    def check(self, now: float) -> None:
        polls = sum(source.poller.polls for source in self.sources)
        if polls == self._polls and now < self._due:
            return
        latest = {name: each for source in self.sources for name, each in source.latest().items()}
        values = {}
        for watch in self._watches:
            reading = latest.get(watch.name)
            if reading and not math.isnan(reading.value):
                watch.good_at = max(watch.good_at, reading.at)
                if now - reading.at <= _FRESH_SHARE * watch.about.stale_s:
                    values[watch.name] = reading
        before, self.values = self.values, values
        self._report(now, latest)
        self.tripped = True
        for watch in self._watches:
            if (reading := values.get(watch.name)) is None:
                self._check_age(now, watch)
            else:
                self._check_limits(watch, reading)
        self._polls, self._due, self.tripped = polls, now + _RECHECK_S, False
        if values == before:
            self.values = before

    def _check_limits(self, watch: _Watch, reading: Reading) -> None:
        name, about, value, trips = watch.name, watch.about, reading.value, self._cell.trips
        if watch.rise:
            check_temperature(f"the cell's sensor {name}", Cause.CELL_TEMPERATURE, value, trips)
            watch.rise.check(reading.at, value)
        if about.cell and self.cells.get(about.cell) == name:
            low_v, high_v = map(self._cell.per_cell, (trips.min_voltage_v, trips.max_voltage_v))
            if not low_v <= value <= high_v:
                cause = Cause.OVER_VOLTAGE if value > high_v else Cause.UNDER_VOLTAGE
                found = f"cell {about.cell} is at {value:.3f} V ({name})"
                raise Trip(cause, f"{found}, outside {low_v:g} to {high_v:g} V", value)
        for side, limit, sign in (("below", about.low, -1), ("above", about.high, 1)):
            if limit is not None and sign * (value - limit) > 0:
                unit = f" {about.unit}" if about.unit not in ("", "1") else ""
                message = f"{name} reads {value:.6g}{unit}, {side} its limit of {limit:g}{unit}"
                raise Trip(Cause.SENSOR_LIMIT, message, value)

    def _check_age(self, now: float, watch: _Watch) -> None:
        if watch.required and (age_s := now - watch.good_at) > watch.about.stale_s:
            cause = Cause.STALE_TEMPERATURE if watch.rise else Cause.STALE_READING
            why = f": {problem}" if (problem := watch.source.poller.problem) else ""
            raise Trip(cause, f"no reading from {watch.name} for {age_s:.0f} s{why}", age_s)

    def _report(self, now: float, latest: dict[str, Reading]) -> None:
        """One event for all that a source has lost or regained, and one for each alarm."""
        lost: dict[Source, list[str]] = {}
        back: dict[Source, list[str]] = {}
        for watch in self._watches:
            if reading := self.values.get(watch.name):
                if watch.missing:
                    back.setdefault(watch.source, []).append(watch.name)
                watch.missing = False
                if watch.about.bms and watch.about.quantity == ALARM_FLAG.quantity:
                    self._report_alarm(watch, bool(reading.value))
            elif not watch.missing:
                invalid = watch.name in latest and math.isnan(latest[watch.name].value)
                if invalid or now - watch.good_at > _FRESH_SHARE * watch.about.stale_s:
                    watch.missing = True
                    lost.setdefault(watch.source, []).append(watch.name)
        for source in self.sources:
            name, problem = source.poller.name, source.poller.problem
            why = f": {problem}" if problem else ""
            if names := lost.get(source):
                if self._may_say(now, f"lost {names}"):
                    self._warn(EventKind.NO_READING, f"no valid reading of {_listed(names)}{why}")
                    self._said.pop(f"back {name}", None)
            elif problem and self._may_say(now, f"problem {name}"):
                self._warn(EventKind.GLITCH, f"{name}{why}")
            if (names := back.get(source)) and self._may_say(now, f"back {name}"):
                self._warn(EventKind.GLITCH, f"there are readings of {_listed(names)} again")

    def _report_alarm(self, watch: _Watch, alarmed: bool) -> None:
        if alarmed != watch.alarmed:
            watch.alarmed = alarmed
            self._warn(EventKind.BMS_ALARM, f"{watch.name} is {'set' if alarmed else 'cleared'}")

    def _may_say(self, now: float, news: str) -> bool:
        """A loose plug must not fill the log. The stored readings show every gap."""
        if now - self._said.get(news, -math.inf) < _NAG_S:
            return False
        self._said[news] = now
        return True


def _is_bms(described: dict[str, About]) -> bool:
    return any(about.bms for about in described.values())


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "")
