"""What every chamber with a link does alike."""

from abc import abstractmethod
from typing import NamedTuple

from drivers.device import Device
from drivers.links.link import Link
from drivers.options import ChamberOptions
from drivers.protocols import BadReadingError, ChamberReading, InstrumentError

# No controller's reading on a sensor failure is documented, so anything absurd counts as one.
_PLAUSIBLE_C = (-120.0, 400.0)
_SETPOINT_TOLERANCE_C = 0.06


class Status(NamedTuple):
    """What a chamber's controller shows now."""

    temperature_c: float
    """NaN on a sensor error."""
    setpoint_c: float
    running: bool
    alarm: str | None = None
    program: bool = False
    """A program of the controller's own has charge of the set point."""


class BaseChamber(Device):
    """Confirms each set point, and reports any departure from it as a fault."""

    def __init__(self, options: ChamberOptions, link: Link) -> None:
        super().__init__(link)
        self.poll_period_s = options.poll_period_s
        self._range = options
        self._setpoint_c: float | None = None
        self._tolerance_c = _SETPOINT_TOLERANCE_C

    def set_temperature(self, temperature_c: float) -> None:
        check_range(self._range, temperature_c)
        status = self._status()
        if status.program:
            raise self._error("the controller is running a program of its own; end it")
        # Written only on a change: the controller's memory may wear.
        if self._departure(status, temperature_c):
            self._run_at(temperature_c)
            if problem := self._departure(self._status(), temperature_c):
                raise self._error(problem)
        self._setpoint_c = temperature_c

    def read(self) -> ChamberReading:
        status = self._status()
        if not _PLAUSIBLE_C[0] < status.temperature_c < _PLAUSIBLE_C[1]:
            raise BadReadingError(f"{self._where}: the temperature sensor has failed")
        fault = status.alarm
        if not fault and self._setpoint_c is not None:
            fault = self._departure(status, self._setpoint_c)
        return ChamberReading(status.temperature_c, fault)

    def _prepare(self) -> None:
        self._setpoint_c = None  # While it was closed, anyone may have changed it.

    @abstractmethod
    def _status(self) -> Status: ...

    @abstractmethod
    def _run_at(self, temperature_c: float) -> None:
        """Write the set point, then start the chamber."""

    def _departure(self, status: Status, setpoint_c: float) -> str | None:
        if status.program:
            return "the controller is running a program of its own"
        if not abs(status.setpoint_c - setpoint_c) <= self._tolerance_c:
            return f"the set point is {status.setpoint_c:.1f} °C, not {setpoint_c:.1f} °C"
        return None if status.running else "the chamber is not running"


def check_range(options: ChamberOptions, temperature_c: float) -> None:
    if not options.min_temperature_c <= temperature_c <= options.max_temperature_c:
        raise InstrumentError(
            f"{temperature_c:g} °C is outside the chamber's range, "
            f"{options.min_temperature_c:g} to {options.max_temperature_c:g} °C"
        )


def to_celsius(degrees: float, fahrenheit: bool) -> float:
    return (degrees - 32) / 1.8 if fahrenheit else degrees


def from_celsius(temperature_c: float, fahrenheit: bool) -> float:
    return temperature_c * 1.8 + 32 if fahrenheit else temperature_c
