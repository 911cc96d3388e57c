"""A channel's tester in use: what it was told, and whether its output may be on."""

from drivers.protocols import REST, Envelope, LinkError, Sensor, Setpoint, Tester

VERIFY_PERIOD_S = 1.0


class Output:
    """A channel's tester, and its voltage sensor if it has one.

    A call that fails raises `DriverError`, and the next `read` reconnects what broke.
    """

    def __init__(self, tester: Tester, voltmeter: Sensor | None) -> None:
        self.tester, self.voltmeter = tester, voltmeter
        self.setpoint = REST
        self.live = False
        """True unless the output is known to be off."""
        self.changed = False
        """Whether the latest `command` changed the set point."""
        self.sensor_v: float | None = None
        self._broken: list[Tester | Sensor] = []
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
        self.live, self.setpoint = False, REST
        self._broken = [each for each in self._broken if each is not self.tester]

    def read(self) -> tuple[float, float]:
        """The tester's (voltage_v, current_a)."""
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
        except LinkError:
            self._note_broken(source)
            raise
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
        except LinkError:
            self._note_broken(self.tester)
            raise

    def _recover(self, instrument: Tester | Sensor) -> None:
        instrument.reconnect()
        if instrument is self.tester:
            self.tester.verify()
            self.tester.apply(self.setpoint)

    def _note_broken(self, instrument: Tester | Sensor) -> None:
        if instrument not in self._broken:
            self._broken.append(instrument)
