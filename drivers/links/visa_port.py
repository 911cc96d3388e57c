"""A VISA resource as a port, around the traps of pyvisa-py."""

import select
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from drivers.links.address import Address

_MANAGER = pyvisa.ResourceManager("@py")


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # pyvisa-py raises even plain `Exception`.
        raise OSError(str(error)) from error


class VisaPort:
    """A resource that carries whole messages: VXI-11, USBTMC or GPIB."""

    def __init__(self, address: Address, timeout_s: float, **settings: Any) -> None:
        self._timeout_ms = round(timeout_s * 1000)
        with _as_os_error():
            self._resource: Any = _MANAGER.open_resource(
                address.text, open_timeout=self._timeout_ms, timeout=self._timeout_ms, **settings
            )

    def send(self, data: bytes) -> None:
        with _as_os_error():
            self._resource.write_raw(data)

    def receive(self, timeout_s: float) -> bytes:
        with _as_os_error():
            try:
                return self._read(timeout_s)
            except pyvisa.VisaIOError as error:
                if error.error_code == StatusCode.error_timeout:
                    return b""
                raise

    def close(self) -> None:
        with _as_os_error():
            self._resource.close()

    def _read(self, timeout_s: float) -> bytes:
        return bytes(self._resource.read_raw()) if timeout_s else b""


class _SerialPort(VisaPort):
    def _read(self, timeout_s: float) -> bytes:
        if waiting := self._resource.bytes_in_buffer:
            return bytes(self._resource.read_bytes(waiting))
        if not timeout_s:
            return b""
        self._resource.timeout = max(timeout_s * 1000, 1)
        try:
            return bytes(self._resource.read_bytes(1))
        finally:
            self._resource.timeout = self._timeout_ms


class _SocketPort(VisaPort):
    """Waits on the session's own socket, since pyvisa-py spins when the peer has closed."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        super().__init__(address, timeout_s)
        session = self._resource.visalib.sessions[self._resource.session]
        self._socket: socket.socket = session.interface
        # A write and then a query take 44 ms without this, and the VISA attribute cannot be set.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _read(self, timeout_s: float) -> bytes:
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return b""
        waiting = len(self._socket.recv(4096, socket.MSG_PEEK))
        if not waiting:
            raise ConnectionError("the instrument closed the connection; has it another client?")
        return bytes(self._resource.read_bytes(waiting))


def open_visa(address: Address, timeout_s: float, baud: int) -> VisaPort:
    if address.port:
        return _SocketPort(address, timeout_s)
    if address.device:
        return _SerialPort(address, timeout_s, baud_rate=baud)
    return VisaPort(address, timeout_s)
