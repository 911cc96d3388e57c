"""A CAN bus that is only listened to. Its port carries frames as the lines of slcan."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, NamedTuple
from urllib.parse import parse_qsl

from pydantic import AfterValidator

from drivers.links.address import Address
from drivers.links.link import Link
from drivers.links.wire import Port, Wire
from drivers.protocols import BadReadingError, LinkError

LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
OPEN = b"O\r"
_ADDRESS = re.compile(r"(?P<interface>\w{1,30})://(?P<channel>[^?]+)(?:\?(?P<query>.*))?")
_SOCKET = re.compile(r"(?:socket://)?(?P<host>[\w.-]+):(?P<port>\d{1,5})")
_LINE = re.compile(rb"(?:[td]([0-9A-F]{3})|[TD]([0-9A-F]{8}))([0-9A-F])((?:[0-9A-F]{2})*)")
_GARBAGE = b"?\r"
_QUIET_S, _LONGEST_DRAIN_S = 0.005, 0.2
_MOST_BACKLOG = 4000
"""Bytes in an adapter's buffer. Frames that have waited behind more would pass for fresh."""


class Frame(NamedTuple):
    """A data frame."""

    identifier: int
    extended: bool
    data: bytes

    def line(self) -> bytes:
        kind = "t" if len(self.data) <= 8 else "d"
        start = (
            f"{kind.upper()}{self.identifier:08X}"
            if self.extended
            else f"{kind}{self.identifier:03X}"
        )
        code = next(code for code, length in enumerate(LENGTHS) if length >= len(self.data))
        return f"{start}{code:X}{self.data.ljust(LENGTHS[code], bytes(1)).hex().upper()}\r".encode()


def parse_can(text: str) -> Address:
    """`INTERFACE://CHANNEL?bitrate=500000`, with any of python-can's interfaces and settings."""
    found = _ADDRESS.fullmatch(text) if len(text) <= 500 and text.isprintable() else None
    if not found:
        raise ValueError(
            f"{text!r:.100} is no CAN address; use slcan:///dev/ttyACM0?bitrate=500000, "
            "socketcan://can0 or another of python-can's interfaces"
        )
    interface, channel = found["interface"].lower(), found["channel"]
    if interface != "slcan":
        return Address(text, "can")
    if not (socket := _SOCKET.fullmatch(channel)):
        return Address(text, "can", device=channel.partition("@")[0])
    if not 0 < int(socket["port"]) < 65536:
        raise ValueError(f"{text!r} needs a port from 1 to 65535")
    return Address(
        text, "can", socket["host"].replace("localhost", "127.0.0.1"), int(socket["port"])
    )


def _can_address(text: str) -> str:
    return parse_can(text).text


def _check_interface(text: str) -> None:
    try:
        from can.interfaces import VALID_INTERFACES
    except ImportError:
        raise ValueError("a CAN bus needs python-can: pip install 'cellrig[can]'") from None
    if (interface := text.partition(":")[0].lower()) not in VALID_INTERFACES:
        known = ", ".join(sorted(VALID_INTERFACES))
        raise ValueError(f"python-can has no interface '{interface}'; choose from {known}")


CanAddress = Annotated[str, AfterValidator(_can_address)]


class CanLink(Link):
    """Gives the frames that have arrived."""

    def __init__(self, address: str, wire: Wire, timeout_s: float) -> None:
        _check_interface(address)
        super().__init__(parse_can(address), wire, timeout_s, 0.0)
        self._rest = b""

    def claim(self, tester: bool = True) -> None:
        """Two listeners on one port would each get half of the frames."""
        super().claim(tester)

    def frames(self) -> list[Frame]:
        """A damaged line casts doubt on those around it, so it costs them all."""
        line = self._line
        with line.turn:
            if not (port := line.port):
                raise LinkError(f"{self.address.text}: link down ({line.problem})")
            try:
                if self.in_process:
                    port.send(OPEN)  # An emulator in this process has no thread to speak from.
                received = port.receive(0.0)
                while self.in_process and (more := port.receive(0.0)):
                    received += more
            except OSError as error:
                self._rest = b""
                raise self.fail(str(error)) from error
        *lines, self._rest = (self._rest + received).split(b"\r")
        return [self._parse(text) for text in lines if text]

    def _parse(self, text: bytes) -> Frame:
        self._trace("<", text)
        found = _LINE.fullmatch(text)
        if not found or len(found[4]) != 2 * LENGTHS[int(found[3], 16)]:
            raise BadReadingError(f"{self.address.text}: garbage on the bus")
        return Frame(int(found[1] or found[2], 16), not found[1], bytes.fromhex(found[4].decode()))

    def _is_whole(self, reply: bytes) -> bool:
        return reply.endswith(b"\r")

    def _dialler(self) -> Callable[[Address], Port]:
        return BusPort


class BusPort:
    """A python-can bus as a port."""

    def __init__(self, address: Address) -> None:
        import can

        interface, _, rest = address.text.partition("://")
        channel, _, query = rest.partition("?")
        settings = {key: _typed(value) for key, value in parse_qsl(query)}
        if interface.lower() == "slcan":
            settings = {"sleep_after_open": 0} | settings
        if address.port:
            channel = f"socket://{address.host}:{address.port}"
        try:
            self._bus: Any = can.Bus(
                _typed(channel), interface.lower(), ignore_config=True, **settings
            )
        except Exception as error:  # Each interface fails in its own way.
            raise OSError(str(error)) from error

    def send(self, data: bytes) -> None:
        raise OSError("this bus is only listened to")

    def receive(self, timeout_s: float) -> bytes:
        received, until_s = b"", time.monotonic() + _LONGEST_DRAIN_S
        try:
            while message := self._bus.recv(max(timeout_s, _QUIET_S)):
                data = bytes(message.data)
                if message.is_error_frame or not (
                    message.is_remote_frame or len(data) >= message.dlc
                ):
                    received += _GARBAGE
                elif not message.is_remote_frame:
                    received += Frame(message.arbitration_id, message.is_extended_id, data).line()
                if time.monotonic() > until_s:
                    return self._flush() if self._backlog() > _MOST_BACKLOG else received
        except Exception as error:
            if isinstance(error.__cause__ or error, ValueError | IndexError):
                return self._flush()
            raise OSError(str(error)) from error
        return received

    def close(self) -> None:
        with suppress(Exception):  # An adapter that is unplugged fails here too.
            self._bus.shutdown()

    def _backlog(self) -> int:
        serial = getattr(self._bus, "serialPortOrig", None)
        return int(serial.in_waiting) if serial else 0

    def _flush(self) -> bytes:
        """One byte that is not text jams slcan until this is done."""
        with suppress(Exception):
            self._bus.flush()
        return _GARBAGE


def _typed(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"\d+\.\d+", text):
        return float(text)
    return int(text) if text.isdecimal() else text
