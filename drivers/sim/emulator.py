"""What the bench asks of an emulated instrument."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from drivers.device import SIMULATED
from drivers.links.address import Address
from drivers.sim.faults import Fault, FaultKind


class Agenda(Protocol):
    """Simulated time, for an instrument that acts by itself."""

    time_s: float

    def at(self, time_s: float, event: Callable[[], None]) -> None: ...


class Emulator(ABC):
    """An instrument that answers requests as the real one would."""

    idle_limit_s: float | None = None
    """The instrument closes a socket that has been silent for this long."""
    own_faults: tuple[FaultKind, ...] = ()
    """Those that it has besides the faults of a link."""
    part: str | None = None
    """Which it is, where a tester is two instruments."""
    reply_s = 0.0
    speaks_first = False
    """It sends unasked, so as time passes it is given empty requests."""

    def __init__(self, address: Address, unit: int | None = None) -> None:
        self.address = address
        self.unit = unit
        """Its number on a shared cable."""
        self.faults: list[Fault] = []
        """The faults in force on its link."""
        self.heard_s = 0.0
        self.serial = f"{SIMULATED}{zlib.crc32(address.text.encode()) % 100_000:05}"

    @property
    def output_on(self) -> bool:
        return False

    @abstractmethod
    def power_on(self) -> None:
        """Go to the state that follows a power cycle."""

    @abstractmethod
    def request_length(self, received: bytes) -> int:
        """The length of the first request in these bytes, or 0 until all of it is there."""

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """Act on one request. Gives the reply, which may be empty."""

    @abstractmethod
    def garblings(self, reply: bytes) -> list[bytes]:
        """Ways in which this reply may be spoilt."""

    def plug_in(self, neighbours: "list[Emulator]", agenda: Agenda) -> None:  # noqa: B027
        """Called once. `neighbours` are all at its address, itself and later ones included."""

    def hang_up(self) -> None:  # noqa: B027
        """Its client has gone."""

    def leave_settings(self) -> None:  # noqa: B027
        """Take on whatever a last user could have left that would spoil a test."""

    def supervise(self, silent_s: float) -> None:  # noqa: B027
        """Called as time passes, to run the protections and the watchdog."""
