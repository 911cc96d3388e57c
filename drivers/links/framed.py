"""Binary frames over a serial port, or over a socket that stands for one."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

from pydantic import AfterValidator

from drivers.links.address import Address, parse_address
from drivers.links.link import Link
from drivers.links.wire import Port, Wire

_MOST_LEFTOVERS = 16


def parse_serial(text: str) -> Address:
    """A port's own name or `socket://HOST:PORT`, or either as a VISA resource."""
    resource = text
    if found := re.fullmatch(r"(?:socket|tcp)://([^:/]+):(\d+)", text):
        resource = f"TCPIP::{found[1]}::{found[2]}::SOCKET"
    elif found := re.fullmatch(r"(?i)(?:serial://)?(/[^:?]+|COM\d+)", text):
        resource = f"ASRL{found[1]}::INSTR"
    try:
        address = parse_address(resource)
    except ValueError:
        address = None
    if address is None or address.modbus or not (address.device or address.port):
        raise ValueError(
            f"{text!r:.100} is no serial port; use /dev/ttyUSB0, COM3 or socket://HOST:PORT"
        )
    return address


def _serial_address(text: str) -> str:
    parse_serial(text)
    return text


SerialAddress = Annotated[str, AfterValidator(_serial_address)]


class FramedLink(Link):
    """The driver says when a reply is whole, and must check that it answers the request."""

    def __init__(self, address: str, wire: Wire, timeout_s: float, baud: int) -> None:
        super().__init__(replace(parse_serial(address), baud=baud), wire, timeout_s, 0.0)
        self._whole: Callable[[bytes], bool] = bool

    def ask(self, request: bytes, is_whole: Callable[[bytes], bool]) -> bytes:
        """Whatever has come since the last reply is dropped: some units send frames to spare."""
        with self._line.turn:
            self._whole, port = is_whole, self._line.port
            try:
                for _ in range(_MOST_LEFTOVERS):
                    if not (port and (leftover := port.receive(0.0))):
                        break
                    self._trace("<", leftover)
            except OSError as error:
                raise self.fail(str(error)) from error
            return self.exchange(request)

    def _is_whole(self, reply: bytes) -> bool:
        return self._whole(reply)

    def _dialler(self) -> Callable[[Address], Port]:
        from drivers.links.visa_port import open_visa

        return partial(open_visa, timeout_s=self._timeout_s, library=self._wire.visa_library)
