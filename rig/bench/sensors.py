"""Slow instruments, polled apart from the tick."""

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

PLAUSIBLE_C = (-100.0, 1000.0)


class Poller:
    """Holds an instrument open while any channel uses it, and keeps its latest reading."""

    def __init__(self, name: str, instrument: Instrument, clock: Clock, period_s: float) -> None:
        self.name, self.clock, self.period_s = name, clock, period_s
        self.identity: Identity | None = None
        self.value: float | None = None
        self.polls = 0
        self.read_at = self.due = -math.inf
        self.problem: str | None = None
        """Why the latest poll gave no reading."""
        self.listeners: dict[str, Callable[[float], None]] = {}
        """Each is called with the time, after every poll."""
        self._instrument = instrument
        self._users = 0
        self._broken = False
        self._stuck = StuckDetector()
        self._lock = threading.RLock()

    def acquire(self) -> Identity:
        """Open it now, or raise. `release` undoes this."""
        with self._lock:
            identity = self.identity or self._open()
            self._users += 1
            return identity

    def keep_open(self) -> None:
        """Have `poll` open it, whenever it can be. `release` undoes this."""
        with self._lock:
            self._users += 1

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._instrument.close()
                self.identity = None

    def poll(self) -> None:
        with self._lock:
            self.due = self.clock.now() + self.period_s
            if not self._users:
                return
            try:
                if self.identity is None:
                    self._open()
                else:
                    if self._broken:
                        self._reconnect()
                        self._broken = False
                    self._measure()
            except DriverError as error:
                self._broken = self._broken or isinstance(error, LinkError)
                self.problem = str(error)
            self.polls += 1
        for listener in list(self.listeners.values()):
            listener(self.clock.now())

    def _open(self) -> Identity:
        try:
            identity = self._instrument.open()
            self._reset()
            self._measure()
        except BaseException:
            self._instrument.close()
            raise
        self.identity = identity
        return identity

    def _reset(self) -> None:
        self._broken, self._stuck = False, StuckDetector()

    def _reconnect(self) -> None:
        self._instrument.reconnect()

    def _measure(self) -> None:
        raise NotImplementedError


class TemperaturePoller(Poller):
    """Its value is a temperature, which must be plausible and not frozen."""

    @property
    def temperature_c(self) -> float | None:
        return self.value

    def _measure(self) -> None:
        temperature_c = self._read()
        if temperature_c is not None:
            if not PLAUSIBLE_C[0] < temperature_c < PLAUSIBLE_C[1]:
                raise BadReadingError(f"{self.name} reads {temperature_c:g} °C, which cannot be")
            if self._stuck.frozen(temperature_c):
                raise BadReadingError(f"{self.name} is frozen at {temperature_c:g} °C")
        self.value, self.read_at, self.problem = temperature_c, self.clock.now(), None

    def _read(self) -> float | None:
        raise NotImplementedError


class Thermometer(TemperaturePoller):
    """A cell's temperature sensor."""

    def __init__(self, name: str, sensor: Sensor, clock: Clock, period_s: float = 1.0) -> None:
        super().__init__(name, sensor, clock, period_s)
        self._sensor = sensor

    def _read(self) -> float:
        return self._sensor.read()
