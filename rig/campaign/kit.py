"""One channel's instruments: taking them, switching on after the checks, and off again."""

from collections.abc import Callable, Generator
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, TypeVar

from drivers.protocols import BadReadingError, BusyError, DriverError, Identity, LinkError
from rig.campaign.checks import envelope
from rig.campaign.plan import Test
from rig.campaign.station import Station
from rig.config.campaign import Campaign
from rig.control import preflight
from rig.control.channel import Channel
from rig.control.climate import Climate
from rig.control.metronome import Metronome
from rig.control.output import Output
from rig.control.recorder import Recorder
from rig.control.trip import Trip
from rig.control.truth import Truth
from rig.control.vigil import Vigil

Result = TypeVar("Result")
Ticks = Generator[float, None, None]
"""Work that is advanced from outside. Each value says when to come back."""

RETRY_S = 0.1
PATIENCE_S = 3.0
_BOOT_PATIENCE_S = 300.0
"""After a power cut, a service may be up well before its instruments."""
_SLOW_RETRY_S = 1.0
_REMINDER_S = 10.0
_SAFE_CHAMBER_S = 120.0
# Nothing can mend a simulated link once the virtual clock is the only thing running.
_VIRTUAL_PATIENCE_S = 600.0


class Kit:
    def __init__(self, station: Station, campaign: Campaign, name: str, recorder: Recorder) -> None:
        bench = station.bench
        self._station, self._campaign, self.name, self._recorder = station, campaign, name, recorder
        self._now = station.clock.now
        self.chamber = station.chambers.get(bench.channels[name].chamber or "")
        sensor = bench.sensor(name, "voltage")
        voltmeter = bench.sensors[sensor].build(station.wire) if sensor else None
        self.output = Output(bench.channels[name].build(station.wire), voltmeter, recorder.warn)
        tolerance_c = campaign.file.preparation.tolerance_c
        thermometer = station.thermometers.get(name)
        self.climate = Climate(campaign.cell, thermometer, self.chamber, tolerance_c, recorder.warn)
        self.identities: dict[str, Identity] = {}
        self.connected = False
        self._held = ExitStack()

    @property
    def simulated(self) -> bool:
        return self.identities["tester"].simulated

    def describe(self) -> dict[str, Any]:
        return {role: asdict(identity) for role, identity in self.identities.items()}

    def connect(self) -> Ticks:
        """The tester comes first, since opening it switches it off."""
        output, climate = self.output, self.climate
        patience_s = _BOOT_PATIENCE_S if self._station.serving else PATIENCE_S
        for role, instrument in (("tester", output.tester), ("voltage sensor", output.voltmeter)):
            if instrument:
                self.identities[role] = yield from self._insisting(instrument.open, patience_s)
                self._held.callback(instrument.close)
                output.live = False
        for role, poller in (
            ("chamber", self.chamber),
            ("temperature sensor", climate.thermometer),
        ):
            if poller:
                self.identities[role] = yield from self._insisting(poller.acquire, patience_s)
                self._held.callback(poller.release)
        self.connected = True

    def switch_on(self, test: Test, truth: Truth) -> Generator[float, None, Channel]:
        """Arm, and check the tester, the cell and the link with no current flowing."""
        cell, rate_hz = self._campaign.cell, self._campaign.file.rate_hz
        tester, clock = self.output.tester, self._station.clock
        armed = envelope(test, tester.ratings)
        preflight.check_ratings(tester.ratings, armed, max(need.power_w for need in test.needs))
        self.climate.check(self._now())
        if self._station.guardian:
            self._station.guardian.watch(self.name)

        def first_readings() -> float:
            self.output.switch_on(armed)
            preflight.check_cell(cell, tester.read()[0])
            return preflight.reading_time_s(self._read_all, clock)

        reading_s = yield from self._insisting(first_readings, PATIENCE_S)
        if warning := preflight.check_rate(reading_s, rate_hz):
            self._recorder.warn("slow-link", warning, reading_s)
        parts = (self.output, self.climate, truth, self._recorder)
        return Channel(
            cell, armed, Metronome(1 / rate_hz, self._first_tick(1 / rate_hz)), clock, *parts
        )

    def try_switch_off(self) -> DriverError | None:
        try:
            if "tester" not in self.identities and self.output.live:
                self.identities["tester"] = self.output.tester.open()
                self._held.callback(self.output.tester.close)
            if self.output.live:
                self.output.switch_off()
        except DriverError as error:
            return error
        if self._station.guardian:
            self._station.guardian.unwatch(self.name)
        return None

    def switch_off(self) -> Ticks:
        """Keep trying until the output is confirmed off, and say so loudly while it is not."""
        started, remind_at = self._now(), None
        while error := self.try_switch_off():
            now = self._now()
            if remind_at is None or now >= remind_at:
                message = f"OUTPUT MAY STILL BE ON; switch it off by hand. Still trying: {error}"
                self._recorder.alarm("output-unverified", message, store=remind_at is None)
                remind_at = now + _REMINDER_S * (60 if self._station.clock.virtual else 1)
            if self._station.clock.virtual and now - started > _VIRTUAL_PATIENCE_S:
                return
            self._watch_chamber()
            yield self._retry_at(started)
        if remind_at is not None:
            self._recorder.warn("output-off", "the output is now confirmed off")

    def let_go_of_chamber(self) -> None:
        if self.chamber:
            self.chamber.arbiter.release(self.name, self._now())

    def keep_vigil(self, report: Callable[[Trip], None]) -> None:
        if self.connected and (thermometer := self.climate.thermometer):
            limit_c = self._campaign.cell.trips.max_temperature_c
            self._station.vigils[self.name] = Vigil(thermometer, self.chamber, limit_c, report)

    def disconnect(self) -> Ticks:
        if self.connected and self.chamber:
            yield from self._see_chamber_safe()
            self.let_go_of_chamber()
        self.connected = False
        self._held.close()

    def _see_chamber_safe(self) -> Ticks:
        chamber, started = self.chamber, self._now()
        while chamber and chamber.overheated and chamber.setpoint_c != chamber.wanted_c:
            if chamber.needs_operator or self._now() - started > _SAFE_CHAMBER_S:
                message = f"set chamber {chamber.name} to {chamber.wanted_c:g} °C by hand"
                self._recorder.alarm("chamber-unverified", message)
                return
            yield self._now() + RETRY_S

    def _watch_chamber(self) -> None:
        """A cell that overheats while its tester is out of reach still stops its chamber."""
        try:
            if self.connected:
                self.climate.check(self._now())
        except Trip as trip:
            self.spread(trip)

    def spread(self, trip: Trip) -> None:
        if self.chamber and trip.scope != "channel":
            message = str(trip) if trip.scope == "chamber" else f"on {self.name}, {trip}"
            self.chamber.stop_all(Trip(trip.cause, message, trip.value, trip.scope))

    def _first_tick(self, period_s: float) -> float:
        """In real time each channel has its own part of the period, so none waits for another."""
        now, names = self._now(), list(self._station.bench.channels)
        if self._station.clock.virtual:
            return now
        return now + (period_s * names.index(self.name) / len(names) - now) % period_s

    def _retry_at(self, started: float) -> float:
        now = self._now()
        return now + (RETRY_S if now - started < _REMINDER_S else _SLOW_RETRY_S)

    def _read_all(self) -> None:
        self.output.tester.read()
        if self.output.voltmeter:
            self.output.voltmeter.read()

    def _insisting(
        self, action: Callable[[], Result], patience_s: float
    ) -> Generator[float, None, Result]:
        """Ride out a glitch, or a guardian that has the instrument for a moment."""
        started = self._now()
        while True:
            try:
                return action()
            except (LinkError, BadReadingError, BusyError):
                if self._now() - started > patience_s:
                    raise
            yield self._retry_at(started)
