"""What the controller asks of each kind of instrument. Positive current is charge."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol


class DriverError(Exception):
    """Any failure of an instrument or its link."""


class LinkError(DriverError):
    """No trustworthy reply. The link is closed; `reconnect` before anything else."""


class BadReadingError(DriverError):
    """The link works, but the value is an overflow or a sensor-error mark."""


class InstrumentError(DriverError):
    """The instrument refused a setting, raised an alarm, or is not what the bench file says."""


class BusyError(DriverError):
    """Another process owns the instrument."""


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds."""

    def sleep(self, duration_s: float) -> None: ...


@dataclass(frozen=True)
class Identity:
    maker: str
    model: str
    serial: str
    firmware: str = ""
    simulated: bool = False


@dataclass(frozen=True)
class Ratings:
    """What a tester can do. Currents and power are magnitudes."""

    max_voltage_v: float
    max_charge_a: float
    max_discharge_a: float
    max_power_w: float
    voltage_step_v: float
    current_step_a: float
    watchdog: bool
    refresh_s: float = 0.0
    """How long a reading may stay unchanged, where the driver knows."""
    discharge_floor: bool = True
    """Whether the instrument itself stops a discharge at the set point's voltage."""


@dataclass(frozen=True)
class Envelope:
    """What a tester is armed for: the work's range, and the trip limits for its protections."""

    min_voltage_v: float
    max_voltage_v: float
    max_charge_a: float
    max_discharge_a: float
    trip_min_voltage_v: float
    trip_max_voltage_v: float
    trip_charge_a: float
    trip_discharge_a: float


class Setpoint(NamedTuple):
    """Rest; a current that stops at a voltage; or a voltage held within current limits.

    In `current` mode one of the two currents is non-zero, and `voltage_v` is the ceiling of a
    charge or the floor of a discharge. Currents are magnitudes.
    """

    mode: Literal["rest", "current", "voltage"]
    voltage_v: float = 0.0
    charge_a: float = 0.0
    discharge_a: float = 0.0


REST = Setpoint("rest")


class ChamberReading(NamedTuple):
    temperature_c: float | None
    """None for a chamber with no link."""
    fault: str | None = None


class Instrument(Protocol):
    def open(self) -> Identity:
        """Take ownership, connect and identify. A tester ends up off, in its safe off state."""

    def reconnect(self) -> None:
        """Reopen the link after a `LinkError`, and check that it is the same instrument."""

    def close(self) -> None:
        """Give the instrument up. Never raises, and may be called twice."""


class Tester(Instrument, Protocol):
    ratings: Ratings
    """From the bench file until `open`, then from the instrument."""

    def arm(self, envelope: Envelope) -> None:
        """With the output off: set ranges, protections and the watchdog's time, and read back."""

    def apply(self, setpoint: Setpoint) -> None:
        """Send what changed, and read it back. After `REST` the cell's voltage can be read."""

    def read(self) -> tuple[float, float]:
        """A fresh (voltage_v, current_a)."""

    def verify(self) -> None:
        """Raise `InstrumentError` for an alarm, a queued error, or a state that was not set."""

    def off(self) -> None:
        """Switch the output off, and confirm it; raises if it cannot be confirmed."""


class Chamber(Instrument, Protocol):
    poll_period_s: float

    def set_temperature(self, temperature_c: float) -> None:
        """Write the set point, read it back, and start the chamber."""

    def read(self) -> ChamberReading: ...


class Sensor(Instrument, Protocol):
    def read(self) -> float:
        """A fresh value, in degrees Celsius, volts or the unit that the bench file gives."""


class Bms(Instrument, Protocol):
    """A BMS that is wired to the cell. `drivers.bms.readings` has the names of its readings."""

    @property
    def units(self) -> Mapping[str, str]:
        """The names of all its readings, once it is open; with a unit for the user's own."""

    def read(self) -> Mapping[str, float]:
        """The readings that are new since the last call. NaN is one that is marked as invalid."""
