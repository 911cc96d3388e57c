"""A CAN bus with a BMS on it, behind an slcan adapter."""

from collections.abc import Callable

from drivers.links.can import Frame, parse_can
from drivers.sim.emulator import Emulator

_PERIOD_S = 1.0


class SlcanEmulator(Emulator):
    """While the adapter's channel is open, the BMS sends all its frames once a second."""

    speaks_first = True

    def __init__(self, address: str, frames: Callable[[], list[Frame]]) -> None:
        super().__init__(parse_can(address))
        self._frames = frames
        self._open, self._due_s = False, 0.0

    def power_on(self) -> None:
        self._due_s = 0.0

    def request_length(self, received: bytes) -> int:
        return received.find(b"\r") + 1

    def answer(self, request: bytes) -> bytes:
        if request in (b"O\r", b"L\r", b"C\r"):
            self._open = request != b"C\r"
        if not self._open or self.heard_s < self._due_s:
            return b""
        self._due_s = self.heard_s + _PERIOD_S - 1e-6
        return b"".join(frame.line() for frame in self._frames())

    def garblings(self, reply: bytes) -> list[bytes]:
        first = reply.partition(b"\r")[0]
        return [b"t\xff\xfe\r", first[:-2] + b"\r", first[:-2] + b"ZZ\r", b"t3\r"]
