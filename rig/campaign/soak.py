"""Getting the chamber, and waiting with the cell at rest until it has settled."""

from rig.campaign.kit import Kit, Ticks
from rig.control.chamber import ChamberControl
from rig.control.channel import Channel
from rig.control.clock import Clock
from rig.control.recorder import Recorder
from rig.control.trip import Trip

_GRACE_S = 3600.0


class OperatorNeeded(Exception):
    """A person must set a chamber that has no link."""


class Soak:
    def __init__(self, kit: Kit, channel: Channel, clock: Clock, recorder: Recorder) -> None:
        self._kit, self._channel, self._recorder = kit, channel, recorder
        self._now = clock.now
        self.queueing = False

    def hold(self, temperature_c: float | None, on_trust: bool) -> Ticks:
        """Wait for this channel's turn. `on_trust` takes a manual chamber to be set already."""
        chamber, name = self._kit.chamber, self._kit.name
        if chamber is None:
            return
        chamber.arbiter.request(name, temperature_c, self._now())
        self.queueing = True
        while not chamber.arbiter.holds(name):
            yield self._channel.tick()
        self.queueing = False
        if chamber.needs_operator:
            self._ask_operator(chamber, on_trust)

    def settle(self, temperature_c: float, soak_s: float) -> Ticks:
        chamber, climate = self._kit.chamber, self._kit.climate
        if chamber is None:
            return
        give_up_at = self._now() + chamber.table.max_move_s + 2 * soak_s + _GRACE_S
        while climate.settled_s(self._now(), temperature_c) < soak_s or (
            climate.thermometer and not climate.cell_is_near(temperature_c)
        ):
            if self._now() > give_up_at:
                message = f"{climate.assumed_c:.1f} °C has not settled at {temperature_c:g} °C"
                raise Trip("not-settled", message, climate.assumed_c)
            yield self._channel.tick()

    def _ask_operator(self, chamber: ChamberControl, on_trust: bool) -> None:
        request = f"set chamber {chamber.name} to {chamber.wanted_c:g} °C"
        if not (on_trust or self._kit.climate.thermometer):
            raise OperatorNeeded(request)
        self._recorder.warn("operator", request)
        chamber.confirm()
