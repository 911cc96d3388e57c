"""What the rig asks of a cycler's channel that it follows."""

import math
import secrets
from abc import abstractmethod
from enum import StrEnum
from typing import ClassVar, NamedTuple

from drivers.cyclers.link import CyclerLink
from drivers.device import Device
from drivers.links.wire import Wire
from drivers.protocols import BadReadingError, Identity, InstrumentError, LinkError, Ratings

_LOOK_AGAIN_S = 0.25
_ABSURD = 1e5


class State(StrEnum):
    """What a channel is doing, in words that suit every maker."""

    RUNNING = "running"
    PAUSED = "paused"
    STOPPED = "stopped"
    FINISHED = "finished"
    FAULT = "fault"


class Sample(NamedTuple):
    """A reading as the cycler gives it. The current's sign is the cycler's own, if it has one."""

    voltage_v: float
    current_a: float
    direction: int | None
    """By the channel's state: 1 charge, -1 discharge, 0 rest. None where that does not say."""
    step: tuple[int, int]
    """The cycle and the step."""
    step_s: float
    clock_s: float
    """A live reading's test time; a record's calendar time, to the second."""
    step_ah: float | None = None
    """A magnitude, which starts again with each step."""
    totals_ah: tuple[float, float] | None = None
    """Charged and discharged, since the schedule last cleared them."""


class Status(NamedTuple):
    """A channel now. `words` give its state as the maker does."""

    state: State
    words: str
    sample: Sample
    reachable: bool = True
    """False if the cycler's PC has lost the channel, whose output may then still be on."""


class ScheduleRunningError(InstrumentError):
    """The channel is taken by a test of the cycler's own."""


class Cycler(Device):
    """One channel. Opening and closing it change nothing, so its schedule outlives the rig."""

    ratings = Ratings(math.inf, math.inf, math.inf, math.inf, 1e-4, 0.0, watchdog=True)
    """The schedule is held to the channel's ratings by the cycler, and needs no PC of ours."""
    lag_s: ClassVar[float] = 2.0
    """How long a change may take to show."""
    keeps_records: ClassVar[bool] = False
    """Whether its samples are records, which are signed, and can be fetched later."""
    active: ClassVar[tuple[State, ...]] = (State.RUNNING, State.PAUSED)
    """The states that a stop must leave."""

    def __init__(self, link: CyclerLink, wire: Wire) -> None:
        super().__init__(link)
        self._shared, self._clock = link, wire.clock
        self._where = f"{link.address.text}, channel {link.options.channel_number}"

    def poll_hz(self, channels: int | None = None, request_s: float = 0.0) -> float:
        """Each one's share of the budget, for that many channels or for those now in use."""
        budget = self._shared.options.polls_per_s(request_s)
        return budget / (channels or self._shared.users) / (1 + self.keeps_records)

    @property
    def linked(self) -> bool:
        """False once the connection that this channel last identified the cycler on is lost."""
        return self._shared.is_known

    def status(self) -> Status:
        status = self._status()
        self._check(status.sample)
        return status

    @abstractmethod
    def test_name(self) -> str:
        """What tells the channel's present or latest test from any other."""

    @abstractmethod
    def check_schedule(self, schedule: str) -> None:
        """Raise `ValueError` for a name that the protocol cannot carry. Does no I/O."""

    @abstractmethod
    def start(self, schedule: str, serial: str) -> None:
        """Start a schedule that is on the cycler's PC, on the cell of that serial number."""

    @abstractmethod
    def go_on(self) -> None:
        """Continue a schedule that was stopped."""

    def record_count(self) -> int:
        return 0

    def records(self, test: str, after: int) -> tuple[list[Sample], bool]:
        """Some of those that follow the first `after`, and whether more are waiting."""
        return [], False

    def off(self) -> None:
        """Stop the schedule, and raise unless the channel then shows that."""
        repeated = False
        try:
            refusal = self._stop()
        except LinkError:
            self._shared.connect()
            refusal, repeated = self._stop(), True  # It may refuse because the first stop acted.
        give_up_at = self._clock.now() + self.lag_s
        while (status := self._status()).state in self.active:
            late = self._clock.now() > give_up_at
            if refusal and (late or not repeated):
                raise self._error(f"the cycler refused to stop: {refusal}")
            if late:
                raise self._error(f"the cycler was told to stop, but shows {status.words}")
            self._clock.sleep(_LOOK_AGAIN_S)
        if not status.reachable:
            problem = f"the stop cannot be confirmed, since the channel shows {status.words}"
            raise self._error(problem)

    @abstractmethod
    def _status(self) -> Status: ...

    @abstractmethod
    def _stop(self) -> str | None:
        """Gives the cycler's reason, if it refuses."""

    def _connect(self) -> Identity:
        self._shared.mark_known(False)
        found = super()._connect()
        self._shared.mark_known(True)
        return found

    def _check(self, sample: Sample) -> None:
        check_reading(self._where, sample.voltage_v, sample.current_a)

    def _check_number(self, channels: int) -> None:
        if self._shared.options.channel_number > channels:
            raise self._error(f"the cycler has {channels} channels; check channel_number")


def check_reading(where: str, voltage_v: float, current_a: float) -> None:
    if not (abs(voltage_v) < _ABSURD and abs(current_a) < _ABSURD):
        problem = f"the reading is out of range ({voltage_v:g} V, {current_a:g} A)"
        raise BadReadingError(f"{where}: {problem}")


def new_test_name(prefix: str = "cellrig-") -> str:
    """A cycler takes each name once."""
    return prefix + secrets.token_hex(5)
