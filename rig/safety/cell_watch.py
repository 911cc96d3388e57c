"""The trip on a cell that overheats while no tick guards it: in a wait, or after its lane."""

from collections.abc import Callable, Sequence
from functools import partial

from rig.bench.chamber import ChamberControl
from rig.bench.sensors import TemperaturePoller, Thermometer
from rig.safety.thermal import STALE_CHAMBER_S
from rig.status import Cause, Scope, Trip


class CellWatch:
    """Holds one cell to its upper temperature, by its own sensors and by its chamber's.

    Only that limit counts, since someone who inspects the cell may handle its sensor.
    """

    def __init__(
        self,
        channel: str,
        thermometers: Sequence[Thermometer],
        chamber: ChamberControl | None,
        limit_c: float,
        report: Callable[[Trip], None],
        warn: Callable[[str], None],
    ) -> None:
        self._channel, self._chamber, self._limit_c = channel, chamber, limit_c
        self._report, self._warn = report, warn
        self._reported = self._blind = False
        self._pollers = [poller for poller in (*thermometers, chamber) if poller]
        for poller in self._pollers:
            self._seen_at = poller.clock.now()
            poller.keep_open()
            poller.listeners[channel] = partial(self._check, poller)

    def close(self) -> None:
        for poller in self._pollers:
            poller.listeners.pop(self._channel, None)
            poller.release()

    def _check(self, source: TemperaturePoller, now: float) -> None:
        if source is self._pollers[0]:
            self._check_sight(source.problem, now)
        found_c = source.temperature_c
        if source.problem or found_c is None or found_c <= self._limit_c:
            return
        in_air = source is self._chamber
        cause = Cause.CHAMBER_TEMPERATURE if in_air else Cause.CELL_TEMPERATURE
        what = "chamber" if in_air else "cell"
        if not in_air and source is not self._pollers[0]:
            what = f"cell's sensor {source.name}"
        message = f"the {what} is at {found_c:.1f} °C, above {self._limit_c:g} °C"
        if self._chamber:
            for_others = f"on {self._channel}, {message}"
            self._chamber.stop_all(Trip(cause, for_others, found_c, Scope.THERMAL))
        if not self._reported:
            self._reported = True
            self._report(Trip(cause, message, found_c, Scope.THERMAL))

    def _check_sight(self, problem: str | None, now: float) -> None:
        if not problem:
            self._seen_at, self._blind = now, False
        elif now - self._seen_at > STALE_CHAMBER_S and not self._blind:
            self._blind = True
            self._warn(f"the cell's temperature cannot be watched: {problem}")
