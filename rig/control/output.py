"""A channel's tester, with passing link glitches ridden out and lasting ones turned into trips."""

from collections.abc import Callable

from drivers.protocols import (
    REST,
    BadReadingError,
    DriverError,
    Envelope,
    InstrumentError,
    LinkError,
    Sensor,
    Setpoint,
    Tester,
)
from rig.control.trip import Trip

RIDE_OUT_S = 3.0
VERIFY_PERIOD_S = 1.0


class Output:
    def __init__(self, tester: Tester, voltmeter: Sensor | None, log: Callable[..., None]) -> None:
        self.tester, self.voltmeter, self._log = tester, voltmeter, log
        self.setpoint = REST
        self.live = False
        """True unless the output is known to be off."""
        self.changed = False
        """Whether the latest `command` changed the set point."""
        self.sensor_v: float | None = None
        self._broken: list[Tester | Sensor] = []
        self._glitch: tuple[float, DriverError] | None = None
        self._verified_at = 0.0

    def switch_on(self, envelope: Envelope) -> None:
        """Arm the tester and rest, so that the cell can be read."""
        self.switch_off()
        self.tester.arm(envelope)
        self.live = True
        self.tester.apply(REST)

    def switch_off(self) -> None:
        """Raises `DriverError` unless the output is confirmed off."""
        self.tester.off()
        self.live, self.setpoint, self._glitch = False, REST, None
        self._broken = [each for each in self._broken if each is not self.tester]

    def read(self, now: float) -> tuple[float, float] | None:
        """The tester's (voltage_v, current_a), or None during a glitch."""
        source: Tester | Sensor = self.tester
        try:
            while self._broken:
                source = self._broken[-1]
                self._recover(source)
                self._broken.pop()
            source = self.tester
            reading = source.read()
            if self.voltmeter:
                source = self.voltmeter
                self.sensor_v = source.read()
        except DriverError as error:
            self._stumble(now, source, error)
            return None
        return reading

    def command(self, now: float, setpoint: Setpoint) -> None:
        self.changed = setpoint != self.setpoint
        try:
            if self.changed:
                self.setpoint = setpoint
                self.tester.apply(setpoint)
            if now - self._verified_at >= VERIFY_PERIOD_S:
                self.tester.verify()
                self._verified_at = now
        except DriverError as error:
            self._stumble(now, self.tester, error)
            return
        # Only a whole good tick ends a glitch: a link that reads but cannot write must trip too.
        if self._glitch:
            since, error_seen = self._glitch
            self._log("glitch", f"rode out {now - since:.1f} s: {error_seen}", now - since)
            self._glitch = None

    def doubt(self, now: float, reason: str) -> None:
        """Count a reading that the guard does not believe as a glitch."""
        self._glitch = self._glitch or (now, BadReadingError(reason))

    @property
    def stumbling(self) -> bool:
        return self._glitch is not None

    def _recover(self, instrument: Tester | Sensor) -> None:
        instrument.reconnect()
        if instrument is self.tester:
            self.tester.verify()
            self.tester.apply(self.setpoint)

    def _stumble(self, now: float, source: Tester | Sensor, error: DriverError) -> None:
        if not isinstance(error, LinkError | BadReadingError):
            cause = "instrument" if isinstance(error, InstrumentError) else "link-lost"
            raise Trip(cause, str(error)) from error
        if isinstance(error, LinkError) and source not in self._broken:
            self._broken.append(source)
        self._glitch = self._glitch or (now, error)
        if (lasted_s := now - self._glitch[0]) >= RIDE_OUT_S:
            cause = "link-lost" if isinstance(error, LinkError) else "bad-reading"
            raise Trip(cause, f"no good reading for {lasted_s:.1f} s: {error}", lasted_s) from error
