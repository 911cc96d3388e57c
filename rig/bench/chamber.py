"""A chamber in use: whose turn it is, its set point, and whether it has failed."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from drivers.protocols import Chamber, InstrumentError
from rig.bench.sensors import TemperaturePoller
from rig.clock import Clock
from rig.config.bench import ChamberTable
from rig.status import Scope, Trip

_LEFT_OUTSIDE_K = 1.0


class Occupant(NamedTuple):
    """A cell that is known to be in a chamber, and the temperatures that it takes."""

    channel: str
    serial: str
    low_c: float
    high_c: float


class ChamberTurns:
    """Decides the temperature of a chamber that several channels share.

    It moves only when no channel holds it, and then for the one that has waited longest.
    Work at the present temperature is let in first, which saves moves, until some channel has
    waited `patience_s` for another; so no one starves.
    """

    def __init__(self, patience_s: float) -> None:
        self.target_c: float | None = None
        self._patience_s = patience_s
        self._holders: set[str] = set()
        self._waiting: dict[str, tuple[float | None, float]] = {}
        self._lock = threading.Lock()

    def request(self, channel: str, temperature_c: float | None, now: float) -> None:
        """Give up any hold, and queue for a new one. None asks for wherever the chamber is."""
        with self._lock:
            self._holders.discard(channel)
            self._waiting[channel] = (temperature_c, now)
            self._decide(now)

    def release(self, channel: str, now: float) -> None:
        with self._lock:
            self._holders.discard(channel)
            self._waiting.pop(channel, None)
            self._decide(now)

    def holds(self, channel: str) -> bool:
        return channel in self._holders

    def _decide(self, now: float) -> None:
        elsewhere = [
            (since, wanted)
            for wanted, since in self._waiting.values()
            if wanted not in (None, self.target_c)
        ]
        if not elsewhere or now - min(elsewhere)[0] < self._patience_s:
            self._admit()
        if elsewhere and not self._holders:
            self.target_c = min(elsewhere)[1]
            self._admit()

    def _admit(self) -> None:
        for channel, (wanted, _) in list(self._waiting.items()):
            if wanted in (None, self.target_c):
                self._holders.add(channel)
                del self._waiting[channel]


class ChamberControl(TemperaturePoller):
    """Polls a chamber, keeps it at the wanted set point, and notes when it fails to follow."""

    def __init__(
        self,
        name: str,
        chamber: Chamber,
        table: ChamberTable,
        clock: Clock,
        operator: Callable[[float], None] | None = None,
    ) -> None:
        """`operator` stands in for the person who moves a simulated chamber with no link."""
        super().__init__(name, chamber, clock, chamber.poll_period_s)
        self._chamber, self.table, self._operator = chamber, table, operator
        self._occupants: list[Occupant] = []
        self._lanes: set[str] = set()
        self._rewrite = False
        self._start_afresh()

    def join(self, channel: str) -> None:
        """A lane begins. The first one clears an old trip, which by then a person has released."""
        if not self._lanes:
            self._start_afresh()
        self._lanes.add(channel)

    def leave(self, channel: str) -> None:
        self.turns.release(channel, self.clock.now())
        self._lanes.discard(channel)

    def serves(self, channel: str, temperature_c: float) -> bool:
        """Whether it is that channel's turn, at that temperature."""
        return self.turns.holds(channel) and self.setpoint_c == temperature_c

    def set_occupants(self, occupants: list[Occupant]) -> None:
        self._occupants = occupants
        if self.objection(self.turns.target_c):
            self.turns.target_c = self.table.safe_temperature_c

    def objection(self, temperature_c: float | None, margin_c: float = 0.0) -> str | None:
        """Why the chamber must not go to that temperature, or None."""
        for each in self._occupants if temperature_c is not None else ():
            if not each.low_c - margin_c <= (temperature_c or 0.0) <= each.high_c + margin_c:
                return (
                    f"chamber {self.name} cannot go to {temperature_c:g} °C: it also holds cell "
                    f"{each.serial} on {each.channel}, which takes {each.low_c:g} to "
                    f"{each.high_c:g} °C. Once that cell's work has ended and it is out, go on"
                )
        return None

    def _start_afresh(self) -> None:
        self.turns = ChamberTurns(self.table.patience_s)
        self.trip: Trip | None = None
        self.fault: tuple[str, float | None] | None = None
        """What first went wrong with the chamber itself, and at what temperature."""
        self.setpoint_c: float | None = None
        """As confirmed by the chamber, or by its operator."""
        self._set_at, self._closest_c = self.clock.now(), math.inf

    def _reset(self) -> None:
        super()._reset()
        self._rewrite = True

    @property
    def stopped(self) -> bool:
        """Whether a trip or a fault is stopping its lanes. Afterwards, the database holds that."""
        return bool(self._lanes and (self.trip or self.fault))

    @property
    def overheated(self) -> bool:
        return self.trip is not None and self.trip.scope == Scope.THERMAL

    @property
    def wanted_c(self) -> float | None:
        target_c = self.turns.target_c
        unsafe = self.overheated or self.objection(target_c)
        return self.table.safe_temperature_c if unsafe else target_c

    @property
    def needs_operator(self) -> bool:
        manual = self.table.driver == "manual" and self._operator is None
        return manual and self.setpoint_c != self.wanted_c

    def confirm(self) -> None:
        """The chamber has been set to `wanted_c`."""
        self._set_at, self._closest_c = self.clock.now(), math.inf
        self.setpoint_c = self.wanted_c

    def stop_all(self, trip: Trip) -> None:
        if self.trip is None or (trip.scope == Scope.THERMAL and not self.overheated):
            self.trip = trip

    def _reconnect(self) -> None:
        super()._reconnect()
        self._rewrite = True  # it may have restarted

    def _read(self) -> float | None:
        self._send_setpoint()
        temperature_c, fault = self._chamber.read()
        if fault:
            self._fail(f"reports a fault: {fault}", temperature_c)
        return temperature_c

    def _measure(self) -> None:
        super()._measure()
        if self.turns.target_c is None and self.objection(self.temperature_c, _LEFT_OUTSIDE_K):
            self.turns.target_c = self.table.safe_temperature_c  # its last user left it there
        if self.temperature_c is not None and self.setpoint_c is not None:
            self._check_tracking(self.temperature_c, self.setpoint_c)

    def _send_setpoint(self) -> None:
        wanted_c = self.wanted_c
        if wanted_c is None or self.needs_operator:
            return
        if wanted_c != self.setpoint_c or self._rewrite:
            try:
                (self._operator or self._chamber.set_temperature)(wanted_c)
            except InstrumentError as error:
                self._fail(f"did not take {wanted_c:g} °C: {error}", wanted_c)
                return
            self._rewrite = False
            if wanted_c != self.setpoint_c:
                self.setpoint_c, self._set_at, self._closest_c = (
                    wanted_c,
                    self.clock.now(),
                    math.inf,
                )

    def _check_tracking(self, temperature_c: float, setpoint_c: float) -> None:
        away_c = abs(temperature_c - setpoint_c)
        self._closest_c = min(self._closest_c, away_c)
        allowed_c = self.table.max_deviation_c
        if away_c > self._closest_c + allowed_c:
            self._fail(
                f"has drifted to {temperature_c:.1f} °C from {setpoint_c:g} °C", temperature_c
            )
        elif away_c > allowed_c and self.read_at - self._set_at > self.table.max_move_s:
            self._fail(
                f"is at {temperature_c:.1f} °C and cannot reach {setpoint_c:g} °C", temperature_c
            )

    def _fail(self, what: str, value: float | None) -> None:
        self.fault = self.fault or (f"chamber {self.name} {what}", value)
