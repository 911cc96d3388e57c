"""A plain TCP socket as a port, and its address."""

import re
import select
import socket
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from drivers.links.address import Address, parse_address
from drivers.links.link import Link
from drivers.links.wire import Port

_PIECE = 65536


def tcp_address(text: str, usual_port: int) -> Address:
    """`tcp://HOST`, `tcp://HOST:PORT`, or a socket as a VISA resource."""
    whole = f"{text}:{usual_port}" if re.fullmatch(r"tcp://[^:/]+", text) else text
    try:
        address = parse_address(whole)
    except ValueError:
        address = None
    if address is None or not address.port or address.protocol == "modbus-rtu":
        raise ValueError(f"{text!r:.100} is not a socket; use tcp://HOST:{usual_port}")
    return replace(address, protocol="text")


def checked_tcp(usual_port: int, text: str) -> str:
    """For a key of the bench file."""
    tcp_address(text, usual_port)
    return text


class TcpPort:
    """A connected socket."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        self._socket = socket.create_connection((address.host, address.port), timeout_s)
        # Without this, a write and then a query take 44 ms.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # With a time limit, Python would poll once more before each call.
        self._socket.setblocking(False)
        if sys.platform != "win32":  # Elsewhere, `select` takes no descriptor above 1023.
            self._poll = select.poll()
            self._poll.register(self._socket, select.POLLIN)

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def receive(self, timeout_s: float) -> bytes:
        if sys.platform == "win32":
            ready = select.select([self._socket], [], [], timeout_s)[0]
        else:
            ready = self._poll.poll(1000 * timeout_s)
        if not ready:
            return b""
        if not (data := self._socket.recv(_PIECE)):
            raise ConnectionError("the instrument closed the connection; has it another client?")
        return data

    def close(self) -> None:
        self._socket.close()


class TcpLink(Link):
    """A link whose protocol is the instrument's own."""

    def _dialler(self) -> Callable[[Address], Port]:
        return partial(TcpPort, timeout_s=self._timeout_s)
