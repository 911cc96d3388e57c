"""What the emulated cyclers share: a channel that runs a schedule on its cell, and counts."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple, Protocol, Self

from drivers.cyclers.base import State
from drivers.links.address import Address
from drivers.sim.emulator import Agenda, Emulator
from drivers.sim.wiring import Terminals

TICK_S = 0.1
_FEWEST_CHANNELS = 16
_NOISE_V, _NOISE_C = 5e-5, 2e-5


class StepDemand(NamedTuple):
    """What a schedule asks for now: its step, and the source as `Terminals.drive` takes it."""

    step: int
    source: tuple[float, float, float]
    holding: bool = False


class Schedule(Protocol):
    """A schedule at work."""

    def advance(
        self, time_s: float, voltage_v: float, current_a: float, net_ah: float, net_wh: float
    ) -> StepDemand | None:
        """None at its end."""

    def resume(self) -> None: ...

    def position(self) -> Any: ...


@dataclass
class Test:
    """A channel's present or latest test, as plain data."""

    name: str = ""
    schedule: str = ""
    number: int = 0
    state: State = State.STOPPED
    time_s: float = 0.0
    step: int = 0
    step_s: float = 0.0
    step_ah: float = 0.0
    charged_ah: float = 0.0
    discharged_ah: float = 0.0
    net_wh: float = 0.0
    direction: int = 0
    holding: bool = False
    records: int = 0


class CyclerChannel(Emulator):
    """One channel. All at one address hear each request, and the one that it concerns answers."""

    own_faults = ("refused-stop",)
    positive: Literal["charge", "discharge", "none"] = "charge"

    def __init__(self, address: Address, number: int, terminals: Terminals) -> None:
        super().__init__(address, number)
        self.number, self.terminals, self.test = number, terminals, Test()
        self.library: Callable[[str, Any], Schedule | None] = lambda name, position: None
        """Gives the schedule of that name, at a position or its start."""
        self.password: str | None = None
        """The first channel's is the cycler's. None takes any."""
        self.logged_in = False
        self._schedule: Schedule | None = None
        self._ticking = False
        self._counted = (0.0, 0.0)
        terminals.sense(regulates_at_cell=True, reads_at_cell=True)

    @property
    def output_on(self) -> bool:
        return self.test.state == State.RUNNING

    @property
    def channels(self) -> list[Self]:
        return [each for each in self._neighbours if isinstance(each, type(self))]

    @property
    def channel_count(self) -> int:
        return max(_FEWEST_CHANNELS, *(each.number for each in self.channels))

    @property
    def refuses_stop(self) -> bool:
        return any(fault.kind == "refused-stop" for fault in self.faults)

    def plug_in(self, neighbours: list[Emulator], agenda: Agenda) -> None:
        self._neighbours, self._agenda = neighbours, agenda

    def hang_up(self) -> None:
        self.logged_in = False

    def power_on(self) -> None:
        if self.output_on:
            self.halt(State.FAULT)

    def concerns_me(self, unit: object) -> bool:
        """The first channel answers for the cycler, and for channels that have no cell."""
        if unit == self.unit:
            return True
        return self is self._neighbours[0] and all(each.unit != unit for each in self._neighbours)

    def begin(self, schedule: str, name: str) -> bool:
        """False if the cycler has no such schedule."""
        if (found := self.library(schedule, None)) is None:
            return False
        self._schedule, self.test = found, Test(name, schedule, self.test.number + 1)
        self._run()
        return True

    def halt(self, state: State = State.STOPPED) -> None:
        if self.output_on and self._schedule:
            self._count()
            self._at_edge()
        self.test.state, self.test.direction = state, 0
        self.terminals.disconnect()

    def go_on(self) -> bool:
        if not self._schedule or self.test.state not in (State.STOPPED, State.PAUSED):
            return False
        self._schedule.resume()
        self._run()
        return True

    def reading(self, live: bool = False) -> tuple[float, float, int]:
        """The voltage, the current as this cycler signs it, and the direction that it shows.

        Unless it is `live`, it is as old as the refresh time makes it.
        """
        terminals = self.terminals
        sensed = terminals.present() if live else terminals.sensed
        voltage_v = terminals.voltmeter.read(sensed.voltage_v, _NOISE_V)
        current_a = terminals.ammeter.read(sensed.current_a, _NOISE_C * terminals.cell.capacity_ah)
        direction = self.test.direction
        if self.output_on and abs(current_a) > 0.005 * terminals.cell.capacity_ah:
            direction = 1 if current_a > 0 else -1  # it is as old as the reading
        positive = terminals.flaws.current_sign or self.positive
        signed_a = {"charge": current_a, "discharge": -current_a, "none": abs(current_a)}[positive]
        return min(voltage_v, 9.9e37), max(min(signed_a, 9.9e37), -9.9e37), direction

    def state(self) -> dict[str, Any]:
        if self.output_on and self._schedule:
            self._count()
        return {"test": asdict(self.test), "at": self._schedule and self._schedule.position()}

    def restore(self, data: dict[str, Any]) -> None:
        self.test = Test(**data["test"] | {"state": State(data["test"]["state"])})
        self._schedule = data["at"] and self.library(self.test.schedule, data["at"])
        if self.output_on and self._schedule:
            self._schedule.resume()
            self._run()
        elif self.output_on:  # direct mode ended with its controller
            self.halt(State.PAUSED)

    def _at_edge(self) -> None:
        """Called as a step begins or ends."""

    def _in_step(self) -> None:
        """Called at every other tick."""

    def _run(self) -> None:
        self.test.state = State.RUNNING
        self._counted = self._agenda.time_s, self.terminals.cell.net_ah
        self._obey()
        if not self._ticking:
            self._tick_later()

    def _tick_later(self) -> None:
        self._ticking = True
        self._agenda.at((math.floor(self._agenda.time_s / TICK_S + 0.01) + 1) * TICK_S, self._tick)

    def _tick(self) -> None:
        self._ticking = False
        if self.output_on and self._schedule:
            self._count()
            self._obey()
            self._tick_later()

    def _count(self) -> None:
        test, cell, (then_s, then_ah) = self.test, self.terminals.cell, self._counted
        self._counted = self._agenda.time_s, cell.net_ah
        dt_s, moved_ah = self._agenda.time_s - then_s, cell.net_ah - then_ah
        test.time_s, test.step_s = test.time_s + dt_s, test.step_s + dt_s
        test.step_ah += moved_ah
        test.net_wh += moved_ah * cell.voltage_v
        test.charged_ah += max(moved_ah, 0.0)
        test.discharged_ah += max(-moved_ah, 0.0)

    def _obey(self) -> None:
        assert self._schedule
        test, cell = self.test, self.terminals.cell
        counted = (test.charged_ah - test.discharged_ah, test.net_wh)
        demand = self._schedule.advance(test.time_s, cell.voltage_v, cell.current_a, *counted)
        if demand is None:
            self.halt(State.FINISHED)
            return
        if (new := demand.step != test.step) and test.step:
            self._at_edge()
        self.terminals.drive(*demand.source)
        _, charge_a, discharge_a = demand.source
        charging = charge_a and not (discharge_a and cell.current_a < 0)
        test.direction, test.holding = 1 if charging else -1 if discharge_a else 0, demand.holding
        if new:
            test.step, test.step_s, test.step_ah = demand.step, 0.0, 0.0
            self._at_edge()
        else:
            self._in_step()
