"""One channel's instruments: taking them, switching on after the checks, and off again."""

from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from drivers.protocols import BadReadingError, BusyError, DriverError, Identity, LinkError
from rig.bench.bench import OpenBench
from rig.channel.recorder import Recorder
from rig.channel.tick import ControlLoop
from rig.channel.truth import Truth
from rig.channel.waiting import Result, Ticks
from rig.clock import TickSchedule
from rig.config.campaign import Campaign
from rig.errors import RigError
from rig.plan.checks import envelope
from rig.plan.planned_run import PlannedRun
from rig.safety import preflight
from rig.safety.bms_switch import switches_of
from rig.safety.sensors import SensorGuard
from rig.safety.thermal import ThermalGuard
from rig.status import EventKind, Status, Trip

RETRY_S = 0.1
PATIENCE_S = 3.0
_BOOT_PATIENCE_S = 300.0
"""After a power cut, a service may be up well before its instruments."""
_SLOW_RETRY_S = 1.0
_REMINDER_S = 10.0
_RECLOSING_S = 60.0
_SAFE_CHAMBER_S = 120.0
# Nothing can mend a simulated link once the virtual clock is the only thing running.
_VIRTUAL_PATIENCE_S = 600.0


class Instruments:
    """The tester, sensors and chamber of one channel, for as long as a lane holds them."""

    def __init__(
        self, bench: OpenBench, campaign: Campaign, recorder: Recorder, left_on: bool
    ) -> None:
        """`left_on` says that an earlier controller did not confirm the output off."""
        name = self.name = recorder.channel
        self._cell, self._recorder = campaign.cell, recorder
        self._clock, self._now = bench.clock, bench.clock.now
        self._guardian, self._simulation = bench.guardian, bench.simulation
        self._turn_to_switch_on = bench.turn_to_switch_on
        self._channels, self._bms = list(bench.config.channels), bench.config.bms
        self.chamber = bench.chamber_of(name)
        if self.chamber:
            self.chamber.join(name)
        self.output = bench.new_output(name)
        self.output.live = left_on
        tolerance_c = campaign.file.preparation.tolerance_c
        thermometer, sources = next(iter(bench.thermometers[name]), None), bench.sources[name]
        self.sensors = SensorGuard(sources, campaign.cell, recorder.warn) if sources else None
        self.thermal = ThermalGuard(
            campaign.cell, thermometer, self.chamber, tolerance_c, recorder.warn, self.sensors
        )
        self.identities: dict[str, Identity] = {}
        self.connected = False
        self._held = ExitStack()

    @property
    def live(self) -> bool:
        """True unless the output is known to be off."""
        return self.output.live

    @property
    def driving(self) -> bool:
        """Whether the output may be on, with only this controller to switch it off."""
        return self.output.live

    def prepare_for(self, status: Status) -> str:
        """The lane is about to pause or end so. Gives what to add to its message."""
        return ""

    @property
    def others_at_work(self) -> bool:
        """Whether the guardian has an output to switch off, should this process stall."""
        return self._guardian is not None and self._guardian.watching

    def simulated_state(self) -> Any:
        """What a resume needs to put a cell back that is simulated in this process."""
        return self._simulation.snapshot(self.name) if self._simulation else None

    @property
    def simulated(self) -> bool:
        return self.identities["tester"].simulated

    def describe(self) -> dict[str, Any]:
        return {role: asdict(identity) for role, identity in self.identities.items()}

    def describe_readings(self) -> dict[str, Any]:
        """For a run's set-up."""
        if not self.sensors:
            return {}
        described = self.sensors.about
        return {
            "sensors": {name: about.stored() for name, about in described.items()},
            "bms": list(dict.fromkeys(about.bms for about in described.values() if about.bms)),
        }

    def connect(self, patient: bool) -> Ticks:
        """The tester comes first, since opening it switches it off."""
        output, thermal = self.output, self.thermal
        patience_s = _BOOT_PATIENCE_S if patient else PATIENCE_S
        if output.live:
            yield from self._retrying(output.force_off, patience_s)
        for role, instrument in (("tester", output.tester), ("voltage sensor", output.voltmeter)):
            if instrument:
                self.identities[role] = yield from self._retrying(instrument.open, patience_s)
                self._held.callback(instrument.close)
        others = [source.poller for source in self.sensors.sources] if self.sensors else []
        for role, poller in (
            ("chamber", self.chamber),
            ("temperature sensor", thermal.thermometer),
            *((self._role(each.name), each) for each in others if each is not thermal.thermometer),
        ):
            if poller:
                self.identities[role] = yield from self._retrying(poller.acquire, patience_s)
                self._held.callback(poller.release)
        if self.sensors:
            self.sensors.begin(self._now())
        self.connected = True

    def switch_on(self, test: PlannedRun, truth: Truth) -> Generator[float, None, ControlLoop]:
        """Arm, and check the tester, the cell and the link with no current flowing."""
        cell, rate_hz = self._cell, test.rate_hz
        output, clock = self.output, self._clock
        armed = envelope(test, output.ratings)
        preflight.check_ratings(output.ratings, armed, test.peak_w)
        self.thermal.check(self._now())
        start_at = self._now() if clock.virtual else self._turn_to_switch_on()
        while self._now() < start_at:
            yield min(start_at, self._now() + RETRY_S)
            self.thermal.check(self._now())
        if self.sensors:
            yield from self._await_readings(self.sensors)
        if self._guardian:
            self._guardian.watch(self.name)

        yield from self._retrying(lambda: output.switch_on(armed), PATIENCE_S)
        # Some testers read nothing while they are off, and may show that for a while longer.
        give_up_at = self._now() + output.regulation.settling_s
        while True:
            voltage_v, _ = yield from self._retrying(output.read, PATIENCE_S)
            if voltage_v >= cell.trips.min_voltage_v or self._now() >= give_up_at:
                break
            yield self._now() + RETRY_S
        preflight.check_cell(cell, voltage_v)
        reading_s = yield from self._retrying(
            lambda: preflight.reading_time_s(output.read, clock), PATIENCE_S
        )
        if warning := preflight.check_rate(reading_s, rate_hz):
            self._recorder.warn(EventKind.SLOW_LINK, warning, reading_s)
        parts = (self.output, self.thermal, truth, self._recorder)
        return ControlLoop(
            cell, armed, TickSchedule(1 / rate_hz, self._first_tick(1 / rate_hz)), clock, *parts
        )

    def try_switch_off(self) -> DriverError | None:
        try:
            if self.output.live:
                opened = "tester" in self.identities
                (self.output.switch_off if opened else self.output.force_off)()
        except DriverError as error:
            return error
        if self._guardian:
            self._guardian.unwatch(self.name)
        return None

    def switch_off(self) -> Ticks:
        """Keep trying until the output is confirmed off, and say so loudly while it is not."""
        started, remind_at = self._now(), None
        while error := self.try_switch_off():
            now = self._now()
            if remind_at is None or now >= remind_at:
                message = f"OUTPUT MAY STILL BE ON; switch it off by hand. Still trying: {error}"
                self._recorder.alarm(EventKind.OUTPUT_UNVERIFIED, message, store=remind_at is None)
                remind_at = now + _REMINDER_S * (60 if self._clock.virtual else 1)
            if self._clock.virtual and now - started > _VIRTUAL_PATIENCE_S:
                return
            self._watch_chamber()
            yield self._retry_at(started)
        if remind_at is not None:
            self._recorder.warn(EventKind.OUTPUT_OFF, "the output is now confirmed off")

    def stop_chamber(self, trip: Trip) -> None:
        self.thermal.stop_chamber(self.name, trip)

    def check_neighbours(self, temperatures_c: Iterable[float | None]) -> None:
        self.thermal.check_neighbours(*set(temperatures_c))

    def confirm_manual_chamber(self) -> None:
        """By resuming, the operator says that the chamber is set as this channel asked."""
        chamber = self.chamber
        if chamber and chamber.needs_operator and chamber.turns.holds(self.name):
            chamber.confirm()

    def let_go_of_chamber(self) -> None:
        self.thermal.asked_c = None
        if self.chamber:
            self.chamber.turns.release(self.name, self._now())

    def disconnect(self) -> Ticks:
        if self.chamber:
            yield from self._see_chamber_safe()
            self.chamber.leave(self.name)
        self.connected = False
        self._held.close()

    def _role(self, source: str) -> str:
        return f"{'BMS' if source in self._bms else 'sensor'} {source}"

    def _await_readings(self, sensors: SensorGuard) -> Ticks:
        """A required one that does not come trips. A BMS is given time to close its switch."""
        switches, give_up_at = switches_of(sensors), self._now() + _RECLOSING_S
        while True:
            is_open = any(
                name in sensors.values and not sensors.values[name].value for name in switches
            )
            if sensors.ready and not (is_open and self._now() < give_up_at):
                return
            yield self._now() + RETRY_S
            self.thermal.check(self._now())

    def _see_chamber_safe(self) -> Ticks:
        chamber, started = self.chamber, self._now()
        while chamber and chamber.overheated and chamber.setpoint_c != chamber.wanted_c:
            if chamber.needs_operator or self._now() - started > _SAFE_CHAMBER_S:
                message = f"set chamber {chamber.name} to {chamber.wanted_c:g} °C by hand"
                self._recorder.alarm(EventKind.CHAMBER_UNVERIFIED, message)
                return
            yield self._now() + RETRY_S

    def _watch_chamber(self) -> None:
        """A cell that overheats while its tester is out of reach still stops its chamber."""
        try:
            if self.connected:
                self.thermal.check(self._now())
        except Trip as trip:
            self.thermal.stop_chamber(self.name, trip)
        except RigError:
            pass  # the chamber itself keeps to what its cells take

    def _first_tick(self, period_s: float) -> float:
        """In real time each channel has its own part of the period, so none waits for another."""
        now, names = self._now(), self._channels
        if self._clock.virtual:
            return now
        return now + (period_s * names.index(self.name) / len(names) - now) % period_s

    def _retry_at(self, started: float) -> float:
        now = self._now()
        return now + (RETRY_S if now - started < _REMINDER_S else _SLOW_RETRY_S)

    def _retrying(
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
