"""A slow temperature reading, polled apart from the tick."""

import math
import threading
from collections.abc import Callable

from drivers.protocols import (
    BadReadingError,
    DriverError,
    Identity,
    Instrument,
    LinkError,
    Sensor,
)
from rig.bench.stuck_readings import StuckDetector
from rig.clock import Clock

_NOISY = 0.25
PLAUSIBLE_C = (-100.0, 1000.0)


class TemperaturePoller:
    """Holds an instrument open while any channel uses it, and keeps its latest reading."""

    def __init__(self, name: str, instrument: Instrument, clock: Clock, period_s: float) -> None:
        self.name, self.clock, self.period_s = name, clock, period_s
        self.identity: Identity | None = None
        self.temperature_c: float | None = None
        self.read_at = self.due = -math.inf
        self.problem: str | None = None
        """Why the latest poll gave no reading."""
        self._instrument = instrument
        self._users = 0
        self._broken = False
        self._stuck = StuckDetector()
        self._rise_c = self._wavering = 0.0
        self._lock = threading.RLock()

    @property
    def is_open(self) -> bool:
        return self.identity is not None

    def acquire(self) -> Identity:
        with self._lock:
            if self.identity is None:
                try:
                    identity = self._instrument.open()
                    self._reset()
                    self._measure()
                except BaseException:
                    self._instrument.close()
                    raise
                self.identity = identity
            self._users += 1
            return self.identity

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._instrument.close()
                self.identity = None

    def poll(self) -> None:
        with self._lock:
            self.due = self.clock.now() + self.period_s
            if self.identity is None:
                return
            try:
                if self._broken:
                    self._reconnect()
                    self._broken = False
                self._measure()
            except DriverError as error:
                self._broken = self._broken or isinstance(error, LinkError)
                self.problem = str(error)

    def _reset(self) -> None:
        self._broken, self._stuck = False, StuckDetector()

    def _reconnect(self) -> None:
        self._instrument.reconnect()

    def _measure(self) -> None:
        temperature_c = self._read()
        if temperature_c is not None:
            if not PLAUSIBLE_C[0] < temperature_c < PLAUSIBLE_C[1]:
                raise BadReadingError(f"{self.name} reads {temperature_c:g} °C, which cannot be")
            if self._is_frozen(temperature_c):
                raise BadReadingError(f"{self.name} is frozen at {temperature_c:g} °C")
        self.temperature_c, self.read_at, self.problem = temperature_c, self.clock.now(), None

    def _is_frozen(self, temperature_c: float) -> bool:
        # A ramp changes every reading too, and then rightly stops. Only noise goes to and fro.
        if rise_c := temperature_c - (self.temperature_c or 0.0):
            self._wavering += 0.1 * ((rise_c * self._rise_c < 0) - self._wavering)
            self._rise_c = rise_c
        return self._stuck.frozen(temperature_c) and self._wavering > _NOISY

    def _read(self) -> float | None:
        raise NotImplementedError


class Thermometer(TemperaturePoller):
    """A cell's temperature sensor."""

    def __init__(self, name: str, sensor: Sensor, clock: Clock) -> None:
        super().__init__(name, sensor, clock, period_s=1.0)
        self._sensor = sensor
        self.listener: Callable[[float], None] | None = None

    def _measure(self) -> None:
        super()._measure()
        if (listener := self.listener) and self.temperature_c is not None:
            listener(self.temperature_c)

    def _read(self) -> float:
        return self._sensor.read()
