"""A channel's tester in use: what it was told, and whether its output may be on."""

from collections.abc import Callable

from drivers.protocols import REST, Envelope, LinkError, Ratings, Sensor, Setpoint, Tester
from drivers.testers.base import force_off
from profiles.sequencer import Regulation
from rig.config.bench import ChannelTable

VERIFY_PERIOD_S = 1.0
_READING_ERROR_V = 0.035
# With no lead_ohm in the bench file: thin cable, for as far as that can be told from a fault.
_UNSTATED_LEAD_OHM, _UNSTATED_LEAD_V = 0.06, 0.25
_LEAD_MARGIN, _MOST_LEAD_V = 1.5, 1.0


class Output:
    """A channel's tester, and its voltage sensor if it has one.

    A call that fails raises `DriverError`, and the next `read` reconnects what broke.
    """

    def __init__(
        self,
        tester: Tester,
        voltmeter: Sensor | None,
        table: ChannelTable,
        now: Callable[[], float],
    ) -> None:
        self.tester, self.voltmeter = tester, voltmeter
        self.setpoint = REST
        self.live = False
        """True unless the output is known to be off."""
        self.sensor_v: float | None = None
        self._table, self._now, self._zero_a = table, now, table.zero_offset_a or 0.0
        self._broken: list[Tester | Sensor] = []
        self._verify_at = self._part_at = self._part_s = 0.0
        self._verify_part: Callable[[], bool] = getattr(tester, "verify_part", self._verify_whole)

    @property
    def ratings(self) -> Ratings:
        return self.tester.ratings

    @property
    def refresh_s(self) -> float:
        """How old a reading may be."""
        stated_s = self._table.refresh_s
        return self.ratings.refresh_s if stated_s is None else stated_s

    @property
    def regulation(self) -> Regulation:
        lead_ohm, most_lead_v = _UNSTATED_LEAD_OHM, _UNSTATED_LEAD_V
        if self._table.lead_ohm is not None:
            lead_ohm, most_lead_v = _LEAD_MARGIN * self._table.lead_ohm, _MOST_LEAD_V
        band_v = _READING_ERROR_V + 1.5 * self.ratings.voltage_step_v
        return Regulation(band_v, lead_ohm, most_lead_v, settling_s=1.0 + 2 * self.refresh_s)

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

    def force_off(self) -> None:
        """As `switch_off`, for a tester that is not open."""
        force_off(self.tester)
        self.live = False

    def read(self) -> tuple[float, float]:
        """The tester's (voltage_v, current_a)."""
        source: Tester | Sensor = self.tester
        try:
            while self._broken:
                source = self._broken[-1]
                self._recover(source)
                self._broken.pop()
            source = self.tester
            voltage_v, current_a = source.read()
            if self.voltmeter:
                source = self.voltmeter
                self.sensor_v = source.read()
        except LinkError:
            self._note_broken(source)
            raise
        # Exactly nothing is what a driver gives for an input that is off, and has no offset.
        return voltage_v, current_a and current_a - self._zero_a

    def command(self, now: float, setpoint: Setpoint, free_until: float) -> None:
        """Send a change, then check on the tester for as long as the tick has time."""
        try:
            if setpoint != self.setpoint:
                self.setpoint = setpoint
                self.tester.apply(setpoint)
            if now >= self._verify_at:
                self._verify(free_until)
        except LinkError:
            self._note_broken(self.tester)
            raise

    def _verify(self, free_until: float) -> None:
        now = self._now()
        overdue = now - max(self._part_at, self._verify_at) >= VERIFY_PERIOD_S
        while overdue or now + self._part_s < free_until:
            done = self._verify_part()
            self._part_at = self._now()
            self._part_s = max(self._part_at - now, 0.9 * self._part_s)
            now, overdue = self._part_at, False
            if done:
                self._verify_at = now + VERIFY_PERIOD_S - 1e-6
                return

    def _verify_whole(self) -> bool:
        self.tester.verify()
        return True

    def _recover(self, instrument: Tester | Sensor) -> None:
        instrument.reconnect()
        if instrument is self.tester:
            self.tester.verify()
            self.tester.apply(self.setpoint)

    def _note_broken(self, instrument: Tester | Sensor) -> None:
        if instrument not in self._broken:
            self._broken.append(instrument)
