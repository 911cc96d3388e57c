"""Keeps watching the temperature of a cell that has tripped, after its lane has ended."""

from collections.abc import Callable
from contextlib import ExitStack

from rig.control.chamber import ChamberControl
from rig.control.poller import Thermometer
from rig.control.trip import Trip


class Vigil:
    """Only the absolute limit counts: someone who inspects the cell may handle its sensor."""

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
        if chamber is None or chamber.trip is None:
            return chamber is None and self._raised
        return chamber.needs_operator or chamber.setpoint_c == chamber.wanted_c

    def close(self) -> None:
        self._thermometer.listener = None
        self._held.close()

    def _check(self, cell_c: float) -> None:
        if cell_c > self._limit_c and not self._raised:
            self._raised = True
            message = f"{self._thermometer.name} reads {cell_c:.1f} °C on a cell that has tripped"
            trip = Trip("cell-temperature", message, cell_c, "thermal")
            if self._chamber:
                self._chamber.stop_all(trip)
            self._report(trip)
