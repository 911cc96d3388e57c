"""Serves emulators on loopback sockets and pseudo-terminals, from one thread."""

import ipaddress
import os
import selectors
import socket
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from drivers.sim.endpoint import Endpoint
from drivers.sim.timeline import Timeline

_PHYSICS_PERIOD_S = 0.05
_SHORTEST_STEP_S, _STEP_S_A_CELL = 0.002, 1e-4
_LONGEST_REQUEST = 4096
_BITS_PER_BYTE = 10
_RTU_FRAME_GAP_S = 0.05


class _Door(ABC):
    """Where an endpoint's bytes come in and go out."""

    def __init__(self, endpoint: Endpoint, selector: selectors.BaseSelector) -> None:
        self.endpoint = endpoint
        self._selector = selector
        self._received = b""
        self._received_s = 0.0

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    def tend(self, now_s: float) -> None:
        outbox = self.endpoint.outbox
        if self.endpoint.emulators[0].speaks_first:
            self.endpoint.deliver(b"", now_s)
        while outbox and outbox[0][0] <= now_s:
            with suppress(OSError):  # A client that does not read loses its replies.
                self._write(outbox.popleft()[1])

    def _take(self, data: bytes, now_s: float) -> None:
        self._received += data
        self._received_s = now_s
        while length := self.endpoint.emulators[0].request_length(self._received):
            request, self._received = self._received[:length], self._received[length:]
            self.endpoint.deliver(request, now_s)
        if len(self._received) > _LONGEST_REQUEST:
            self._received = b""


class _SocketDoor(_Door):
    """A listening socket that takes one client at a time."""

    def __init__(self, endpoint: Endpoint, selector: selectors.BaseSelector) -> None:
        super().__init__(endpoint, selector)
        self._client: socket.socket | None = None
        self._listener = socket.create_server((endpoint.address.host, endpoint.address.port))
        self._listener.setblocking(False)
        selector.register(self._listener, selectors.EVENT_READ, (self, self._accept))

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def tend(self, now_s: float) -> None:
        limit_s = self.endpoint.emulators[0].idle_limit_s
        idle = limit_s is not None and now_s - self._received_s > limit_s
        if self._client and (idle or self.endpoint.client is not self):
            self._hang_up()
        super().tend(now_s)

    def _accept(self, now_s: float) -> None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        while self._read(now_s):  # The last client may be gone, with its farewell still unread.
            pass
        if self.endpoint.client is self or self.endpoint.unplugged:
            client.close()
            return
        self._hang_up()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(client, selectors.EVENT_READ, (self, self._read))
        self._client, self._received_s, self.endpoint.client = client, now_s, self

    def _read(self, now_s: float) -> bool:
        try:
            data = self._client.recv(_LONGEST_REQUEST) if self._client else b""
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if data and self.endpoint.client is self:
            self._take(data, now_s)
            return True
        self._hang_up()
        return False

    def _write(self, data: bytes) -> None:
        if self._client:
            self._client.send(data)

    def _hang_up(self) -> None:
        if self._client:
            self._selector.unregister(self._client)
            self._client.close()
        self._client, self._received = None, b""
        self.endpoint.hang_up()


class _SerialDoor(_Door):
    """A pseudo-terminal, with the address's path linked to it."""

    def __init__(self, endpoint: Endpoint, selector: selectors.BaseSelector) -> None:
        super().__init__(endpoint, selector)
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals; give it a socket address")
        import tty

        self._path = Path(endpoint.address.key)
        if not self._path.is_absolute():
            raise OSError("give it the path of a new file, such as /tmp/oven")
        # Our own hold on the far side keeps the terminal alive between clients.
        self._near, self._far = os.openpty()
        try:
            tty.setraw(self._far)
            os.set_blocking(self._near, False)
            self._link(Path(os.ttyname(self._far)))
        except OSError:
            self._close_terminal()
            raise
        selector.register(self._near, selectors.EVENT_READ, (self, self._read))

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        self._close_terminal()

    def _close_terminal(self) -> None:
        os.close(self._near)
        os.close(self._far)

    def _link(self, terminal: Path) -> None:
        path = self._path
        if path.is_symlink() and (aim := path.readlink()).parent == terminal.parent:
            left_by_a_killed_server = aim == terminal or not aim.exists()
            if left_by_a_killed_server:
                path.unlink()
        path.symlink_to(terminal)

    def _read(self, now_s: float) -> None:
        endpoint = self.endpoint
        if endpoint.address.modbus and now_s - self._received_s > _RTU_FRAME_GAP_S:
            self._received = b""
        data, waiting = os.read(self._near, _LONGEST_REQUEST), len(endpoint.outbox)
        self._take(data, now_s)
        # A pseudo-terminal has no baud rate, so each reply is held back for its time on the wire.
        sent = len(data)
        for index in range(waiting, len(endpoint.outbox)):
            due_s, reply = endpoint.outbox[index]
            sent += len(reply)
            endpoint.outbox[index] = (due_s + sent * _BITS_PER_BYTE / endpoint.address.baud, reply)

    def _write(self, data: bytes) -> None:
        os.write(self._near, data)


@contextmanager
def serving(endpoints: list[Endpoint], timeline: Timeline) -> Iterator[None]:
    for endpoint in endpoints:
        _check_local(endpoint)
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        doors = []
        for endpoint in endpoints:
            doors.append(_open_door(endpoint, selector))
            stack.callback(doors[-1].close)
        stop = threading.Event()
        thread = threading.Thread(
            target=_serve, args=(selector, doors, timeline, stop), name="emulators", daemon=True
        )
        timeline.advance()
        timeline.hears_silence = True
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            timeline.hears_silence = False


def _check_local(endpoint: Endpoint) -> None:
    address = endpoint.address
    with suppress(ValueError):
        if address.device or (address.port and ipaddress.ip_address(address.host).is_loopback):
            return
    raise ValueError(
        f"cannot serve {address.text}: an emulator needs a local address, which is a socket on "
        "127.0.0.1 or the path of a serial port"
    )


def _open_door(endpoint: Endpoint, selector: selectors.BaseSelector) -> _Door:
    try:
        return (_SerialDoor if endpoint.address.device else _SocketDoor)(endpoint, selector)
    except OSError as error:
        raise ValueError(f"cannot serve {endpoint.address.text}: {error}") from error


def _serve(
    selector: selectors.BaseSelector, doors: list[_Door], timeline: Timeline, stop: threading.Event
) -> None:
    """Every door is tended once a period. In between, only those with work are."""
    busy: set[_Door] = set()
    step_s = max(_SHORTEST_STEP_S, _STEP_S_A_CELL * len(timeline.terminals))
    round_s = 0.0
    while doors and not stop.is_set():
        dues_s = [door.endpoint.outbox[0][0] for door in busy if door.endpoint.outbox]
        ready = selector.select(max(min([round_s, *dues_s]) - timeline.now_s(), 0.0))
        with timeline.lock:
            now_s = timeline.now_s()
            # The requests of many channels come in a burst, which one step of physics can serve.
            if now_s - timeline.time_s >= step_s:
                timeline.advance()
            for key, _ in ready:
                door, handle = key.data
                handle(now_s)
                busy.add(door)
            if now_s >= round_s:
                busy, round_s = set(doors), now_s + _PHYSICS_PERIOD_S
            for door in busy:
                door.tend(now_s)
            busy = {door for door in busy if door.endpoint.outbox}
