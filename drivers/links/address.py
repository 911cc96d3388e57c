"""Addresses as the bench file writes them. Parsing does no I/O."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import parse_qsl

_HOST = r"(?P<host>[A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*)"
_VISA_SOCKET = re.compile(rf"TCPIP\d*::{_HOST}::(?P<port>\d+)::SOCKET", re.IGNORECASE)
_VISA_SERIAL = re.compile(r"ASRL(?P<device>[^:]+)(?:::INSTR)?", re.IGNORECASE)
_MODBUS_SOCKET = re.compile(rf"(?P<scheme>tcp|rtu\+tcp)://{_HOST}(?::(?P<port>\d+))?/?")
_MODBUS_SERIAL = re.compile(r"rtu://(?P<device>(?:(?!://)[^?])+)(?:\?(?P<query>.*))?")
_FORMS = (
    "tcp://HOST:PORT, rtu+tcp://HOST:PORT or rtu://PORT?baud=9600 for Modbus, "
    "or a VISA resource such as TCPIP::HOST::5025::SOCKET"
)


@dataclass(frozen=True)
class Address:
    """Where an instrument is, and which protocol it speaks."""

    text: str
    protocol: Literal["text", "modbus-tcp", "modbus-rtu", "can"]
    host: str = ""
    port: int = 0
    """0 unless the address is a plain socket."""
    device: str = ""
    """The serial port, if the address is one."""
    baud: int = 9600
    parity: str = "N"
    stop_bits: int = 1

    @property
    def modbus(self) -> bool:
        return self.protocol.startswith("modbus")

    @property
    def key(self) -> str:
        """The same for every spelling of one socket or port."""
        if self.host:
            return f"{self.host}:{self.port}"
        if port := re.fullmatch(r"(?:\\\\\.\\)?(?:COM)?(\d+)", self.device, re.IGNORECASE):
            return f"COM{port[1]}"
        if self.device:
            return str(Path(self.device).absolute())
        return self.text.upper()


def parse_address(text: str) -> Address:
    """Raises `ValueError`, with the accepted forms, for anything else."""
    if len(text) > 500 or not text.isprintable():
        raise ValueError(f"an address is one line of at most 500 characters; use {_FORMS}")
    if found := _VISA_SOCKET.fullmatch(text):
        return Address(text, "text", _host(found["host"]), _port(text, found["port"]))
    if found := _VISA_SERIAL.fullmatch(text):
        return Address(text, "text", device=found["device"])
    if found := _MODBUS_SOCKET.fullmatch(text):
        host = _host(found["host"])
        if found["scheme"] == "tcp":
            return Address(text, "modbus-tcp", host, _port(text, found["port"] or "502"))
        return Address(text, "modbus-rtu", host, _port(text, found["port"] or "0"))
    if found := _MODBUS_SERIAL.fullmatch(text):
        return _serial_rtu(text, found["device"], found["query"] or "")
    return _other_visa(text)


def _host(name: str) -> str:
    return "127.0.0.1" if name.lower() == "localhost" else name.lower()


def _port(text: str, digits: str) -> int:
    if not 0 < int(digits) < 65536:
        raise ValueError(f"{text!r} needs a port from 1 to 65535")
    return int(digits)


def _serial_rtu(text: str, device: str, query: str) -> Address:
    allowed = {"baud": r"[1-9][0-9]{2,6}", "parity": "[NEO]", "stop_bits": "[12]"}
    line = {"baud": "9600", "parity": "N", "stop_bits": "1"}
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name not in allowed or not re.fullmatch(allowed[name], value):
            raise ValueError(
                f"{text!r}: cannot use {name}={value}; a serial port takes baud=9600, "
                "parity=N, E or O, and stop_bits=1 or 2"
            )
        line[name] = value
    baud, stop_bits = int(line["baud"]), int(line["stop_bits"])
    return Address(
        text, "modbus-rtu", device=device, baud=baud, parity=line["parity"], stop_bits=stop_bits
    )


def _other_visa(text: str) -> Address:
    from pyvisa import rname

    try:
        resource = rname.parse_resource_name(text)
    except ValueError:
        resource = None
    if resource is None or resource.resource_class == "SOCKET" or "://" in text:
        raise ValueError(f"{text!r} is not an address; use {_FORMS}")
    return Address(text, "text", _host(getattr(resource, "host_address", "")))
