"""Getting the chamber, and waiting with the cell at rest until it has settled."""

from rig.bench.chamber import ChamberControl
from rig.channel.recorder import Recorder
from rig.channel.tick import ControlLoop
from rig.channel.waiting import Ticks
from rig.clock import Clock
from rig.safety.thermal import ThermalGuard
from rig.status import EventKind


class OperatorNeeded(Exception):
    """A person must set a chamber that has no link."""


class Soak:
    """A channel's waits for its chamber. It goes on ticking, so the cell stays guarded."""

    def __init__(
        self,
        chamber: ChamberControl | None,
        thermal: ThermalGuard,
        loop: ControlLoop,
        clock: Clock,
        recorder: Recorder,
    ) -> None:
        self._chamber, self._thermal, self._loop, self._recorder = chamber, thermal, loop, recorder
        self._now = clock.now
        self.queueing = self.settling = self.skipped = False

    def take_turn(self, temperature_c: float | None, on_trust: bool) -> Ticks:
        """Wait for this channel's turn. `on_trust` takes a manual chamber to be set already."""
        chamber, name = self._chamber, self._recorder.channel
        if chamber is None:
            return
        self._thermal.check_neighbours(temperature_c)
        self._thermal.asked_c = temperature_c
        chamber.turns.request(name, temperature_c, self._now())
        self.queueing = True
        while not chamber.turns.holds(name):
            yield self._loop.tick()
        self.queueing = False
        if chamber.needs_operator:
            self._ask_operator(chamber, on_trust)

    def settle(self, temperature_c: float, soak_s: float, cell_too: bool = True) -> Ticks:
        """Until the chamber has held the temperature for that long, or the operator skips it."""
        started, has_soaked = self._now(), self._thermal.has_soaked
        self.settling, self.skipped = True, False
        while not (
            self.skipped or has_soaked(self._now(), started, temperature_c, soak_s, cell_too)
        ):
            yield self._loop.tick()
        self.settling = False
        if self.skipped:
            self._recorder.log.cut_short += 1
            message = f"the operator skipped the wait for {temperature_c:g} °C"
            self._recorder.warn(EventKind.SKIPPED, message)

    def _ask_operator(self, chamber: ChamberControl, on_trust: bool) -> None:
        request = f"set chamber {chamber.name} to {chamber.wanted_c:g} °C"
        if not (on_trust or self._thermal.thermometer):
            raise OperatorNeeded(request)
        self._recorder.warn(EventKind.OPERATOR, request)
        chamber.confirm()
