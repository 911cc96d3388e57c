"""A VISA resource as a port, around the traps of pyvisa-py."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode

from drivers.links.address import Address
from drivers.links.tcp import TcpPort
from drivers.links.wire import Port

_OWN_LIBRARY = "@py"
_MANAGER = pyvisa.ResourceManager(_OWN_LIBRARY)
_POLL_S = 0.001
_HINTS = {
    "USB": "for USB, install cellrig[usb], or name your VISA library with visa_library",
    "GPIB": 'for GPIB, install your adapter\'s VISA library and set visa_library = "@ivi"',
}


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

    def __init__(
        self, name: str, timeout_s: float, manager: Any = _MANAGER, **settings: Any
    ) -> None:
        timeout_ms = round(timeout_s * 1000)
        with _as_os_error():
            self._resource: Any = manager.open_resource(
                name, open_timeout=timeout_ms, timeout=timeout_ms, **settings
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
    """Polls, since a change of the port's time-out corrupts bytes in transit on USB adapters."""

    def _read(self, timeout_s: float) -> bytes:
        deadline_s = time.perf_counter() + timeout_s
        while not (waiting := self._resource.bytes_in_buffer):
            if time.perf_counter() >= deadline_s:
                return b""
            time.sleep(_POLL_S)
        return bytes(self._resource.read_bytes(waiting))


def open_visa(address: Address, timeout_s: float, library: str) -> Port:
    if address.port:  # pyvisa-py spins when the peer has closed, and cannot set TCP_NODELAY.
        return TcpPort(address, timeout_s)
    if address.device:
        # On Windows pyvisa-py puts "COM" before the name itself.
        name = re.sub(r"(?i)^ASRL(?:\\\\\.\\)?COM(?=\d)", "ASRL", address.text)
        return _SerialPort(name, timeout_s, baud_rate=address.baud)
    try:
        manager = pyvisa.ResourceManager(library)
    except Exception as error:
        raise OSError(f"the visa_library {library!r} does not load: {error}") from error
    try:
        return VisaPort(address.text, timeout_s, manager)
    except OSError as error:
        hints = [hint for bus, hint in _HINTS.items() if address.text.upper().startswith(bus)]
        if hints and library == _OWN_LIBRARY:
            raise OSError(f"{hints[0]} ({' '.join(str(error).split())})") from error
        raise
