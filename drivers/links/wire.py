"""What a driver needs in order to reach its instrument."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from drivers.links.address import Address
from drivers.protocols import Clock


class Port(Protocol):
    """An open byte stream. Failures are `OSError`."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """Whatever arrives first, or nothing once the time is up."""

    def close(self) -> None: ...


class RealClock:
    """The PC's own time."""

    # Not time.monotonic: before Python 3.13 it moves in 16 ms steps on Windows.
    now = staticmethod(time.perf_counter)

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)


@dataclass(frozen=True)
class Wire:
    """The clock, the log of messages, and whether the instruments are emulated in process."""

    clock: Clock = field(default_factory=RealClock)
    """Paces the messages."""
    trace: Callable[[str, str, bytes], None] | None = None
    """Is given the address, the direction (`>` sent, `<` received) and the bytes."""
    local: Callable[[Address], Port] | None = None
    """Connects in process, to emulators. Then nothing waits and no lock file is taken."""
    visa_library: str = "@py"
    """For resources other than sockets and serial ports, as pyvisa names it."""
