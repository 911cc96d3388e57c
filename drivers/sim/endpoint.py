"""The far end of one address: its emulators, the replies on their way, and the link's faults."""

from collections import deque
from collections.abc import Callable
from random import Random

from drivers.links.address import Address
from drivers.sim.emulator import Emulator
from drivers.sim.faults import DEFAULT_DELAY_S

_UNPLUGGED = {"dropped-link", "reboot"}
_DEAF = {"timeout", *_UNPLUGGED}


class Endpoint:
    """Gives each request to the emulators at its address, and holds their replies until due."""

    def __init__(self, address: Address, random: Random) -> None:
        self.address = address
        self.emulators: list[Emulator] = []
        self.client: object = None
        """A socket takes one at a time."""
        self.outbox: deque[tuple[float, bytes]] = deque()
        """When each reply is due. None overtakes another."""
        self._garbled = random.randrange(60)

    @property
    def unplugged(self) -> bool:
        return any(fault.kind in _UNPLUGGED for each in self.emulators for fault in each.faults)

    def hang_up(self) -> None:
        """Late replies die with a socket, but stay on a serial cable."""
        self.client = None
        for emulator in self.emulators:
            emulator.hang_up()
        if self.address.host:
            self.outbox.clear()

    def deliver(self, request: bytes, now_s: float) -> None:
        for emulator in self.emulators:
            if emulator.faults and is_deaf(emulator):
                continue
            emulator.heard_s = now_s
            if not (reply := emulator.answer(request)):
                continue
            if emulator.faults:
                self._post_spoilt(emulator, reply, now_s + emulator.reply_s)
            else:
                self.outbox.append((now_s + emulator.reply_s, reply))

    def _post_spoilt(self, emulator: Emulator, reply: bytes, due_s: float) -> None:
        for fault in emulator.faults:
            if fault.kind == "garbage":
                self._garbled += 1
                garblings = emulator.garblings(reply)
                reply = garblings[self._garbled % len(garblings)]
        for fault in emulator.faults:
            if fault.kind == "split-reply":
                self.outbox.append((due_s, reply[:3] if len(reply) > 3 else reply[:1]))
                reply = reply[len(self.outbox[-1][1]) :]
            if fault.kind in ("late-reply", "split-reply"):
                due_s += fault.value or DEFAULT_DELAY_S
        self.outbox.append((due_s, reply))


def is_deaf(emulator: Emulator) -> bool:
    return any(fault.kind in _DEAF for fault in emulator.faults)


class LocalPort:
    """A connection in process. It never waits: a reply due within the time limit is there now."""

    def __init__(self, endpoint: Endpoint, advance: Callable[[], float]) -> None:
        self._now_s = advance()
        if endpoint.unplugged or endpoint.client is not None:
            raise ConnectionRefusedError("the connection is refused")
        endpoint.client = self
        self._endpoint = endpoint
        self._outbox = endpoint.outbox
        self._advance = advance

    def send(self, data: bytes) -> None:
        self._now_s = self._advance()
        if self._endpoint.client is not self:
            raise ConnectionResetError("the connection is lost")
        self._endpoint.deliver(data, self._now_s)

    def receive(self, timeout_s: float) -> bytes:
        if self._outbox and self._outbox[0][0] <= self._now_s + timeout_s:
            return self._outbox.popleft()[1]
        return b""

    def close(self) -> None:
        if self._endpoint.client is self:
            self._endpoint.hang_up()


class SlowPort(LocalPort):
    """The same to an instrument with a reply time, which passes on the simulation's clock."""

    def __init__(
        self, endpoint: Endpoint, advance: Callable[[], float], sleep: Callable[[float], None]
    ) -> None:
        super().__init__(endpoint, advance)
        self._sleep = sleep
        self._reply_s = max(emulator.reply_s for emulator in endpoint.emulators)

    def receive(self, timeout_s: float) -> bytes:
        if reply := super().receive(timeout_s):
            self._sleep(max(self._now_s + self._reply_s - self._advance(), 0.0))
        return reply
