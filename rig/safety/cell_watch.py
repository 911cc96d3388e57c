"""The trip on a cell that overheats while no tick guards it: in a wait, or after its lane."""

from collections.abc import Callable

from rig.bench.chamber import ChamberControl
from rig.bench.sensors import Thermometer
from rig.safety.thermal import STALE_CHAMBER_S
from rig.status import Cause, Scope, Trip


class CellWatch:
    """Holds one cell to its upper temperature, by its sensor or else by its chamber's.

    Only that limit counts, since someone who inspects the cell may handle its sensor.
    """

    def __init__(
        self,
        channel: str,
        thermometer: Thermometer | None,
        chamber: ChamberControl | None,
        limit_c: float,
        report: Callable[[Trip], None],
        warn: Callable[[str], None],
    ) -> None:
        self._channel, self._chamber, self._limit_c = channel, chamber, limit_c
        self._report, self._warn = report, warn
        self._cause = Cause.CELL_TEMPERATURE if thermometer else Cause.CHAMBER_TEMPERATURE
        self._reported = self._blind = False
        self._pollers = [poller for poller in (thermometer, chamber) if poller]
        for poller in self._pollers:
            poller.keep_open()
        if self._pollers:
            self._seen_at = self._pollers[0].clock.now()
            self._pollers[0].listeners[channel] = self._check

    def close(self) -> None:
        for poller in self._pollers:
            poller.listeners.pop(self._channel, None)
            poller.release()

    def _check(self, now: float) -> None:
        source = self._pollers[0]
        if source.problem:
            if now - self._seen_at > STALE_CHAMBER_S and not self._blind:
                self._blind = True
                self._warn(f"the cell's temperature cannot be watched: {source.problem}")
            return
        self._seen_at, self._blind, found_c = now, False, source.temperature_c
        if found_c is None or found_c <= self._limit_c:
            return
        what = "cell" if self._cause == Cause.CELL_TEMPERATURE else "chamber"
        message = f"the {what} is at {found_c:.1f} °C, above {self._limit_c:g} °C"
        if self._chamber:
            for_others = f"on {self._channel}, {message}"
            self._chamber.stop_all(Trip(self._cause, for_others, found_c, Scope.THERMAL))
        if not self._reported:
            self._reported = True
            self._report(Trip(self._cause, message, found_c, Scope.THERMAL))
