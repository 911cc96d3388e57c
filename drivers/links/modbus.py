"""Modbus TCP and RTU. A reply counts only if it is, byte for byte, a frame for this request."""

import struct
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from drivers.links.address import Address, parse_address
from drivers.links.link import Link
from drivers.links.modbus_port import ModbusSerialPort
from drivers.links.tcp import TcpPort
from drivers.links.wire import Port, Wire
from drivers.protocols import InstrumentError

READ_COIL, READ_HOLDING, READ_INPUT, WRITE_COIL, WRITE_WORD, WRITE_WORDS = 1, 3, 4, 5, 6, 16
EXCEPTION = 0x80
REQUEST = struct.Struct(">BHH")
"""Function, register, and a count or a value."""

_REASONS = {1: "no such function", 2: "no such register", 3: "bad value", 4: "cannot execute"}


class Framing(NamedTuple):
    """How TCP or RTU wraps a PDU."""

    encode: Callable[[bytes, int, int], bytes]
    """From the PDU, the unit and the transaction number."""
    pdu: slice
    unit_at: int


TCP = Framing(FramerSocket(DecodePDU(False)).encode, slice(7, None), 6)
RTU = Framing(FramerRTU(DecodePDU(False)).encode, slice(1, -2), 0)


class Format:
    """How a number lies in one or two registers."""

    def __init__(self, code: str, word_order: Literal["big", "little"] = "big") -> None:
        self._struct = struct.Struct(">" + code)
        self._swapped = word_order == "little"
        self.count = self._struct.size // 2

    def decode(self, data: bytes) -> Any:
        return self._struct.unpack(data[2:] + data[:2] if self._swapped else data)[0]

    def encode(self, value: float) -> bytes:
        data = self._struct.pack(value)
        return data[2:] + data[:2] if self._swapped else data


UINT16, INT16, UINT32, FLOAT32 = Format("H"), Format("h"), Format("I"), Format("f")
FLOAT32_LOW_FIRST = Format("f", "little")


class RefusedError(InstrumentError):
    """A Modbus exception reply."""


class ModbusLink(Link):
    """A link to one Modbus unit."""

    def __init__(
        self,
        address: str,
        wire: Wire,
        timeout_s: float,
        unit: int,
        gap_s: float = 0.0,
        reasons: Mapping[int, str] | None = None,
    ) -> None:
        """`reasons` are the instrument's own meanings of exception codes."""
        super().__init__(parse_address(address), wire, timeout_s, gap_s)
        self._unit = unit
        self._framing = TCP if self.address.protocol == "modbus-tcp" else RTU
        self._reasons = {**_REASONS, **(reasons or {})}
        self._transaction = 0

    def read(self, register: int, count: int, function: int = READ_HOLDING) -> bytes:
        reply = self._ask(REQUEST.pack(function, register, count))
        if len(reply) != 2 + 2 * count or reply[1] != 2 * count:
            raise self.garbled(reply)
        return reply[2:]

    def integer(self, register: int, form: Format = UINT16) -> int:
        return int(form.decode(self.read(register, form.count)))

    def number(self, register: int, form: Format) -> float:
        return float(form.decode(self.read(register, form.count)))

    def text(self, register: int, count: int) -> str:
        """ASCII with one or two characters to a register."""
        return self.read(register, count).replace(b"\0", b"").decode("ascii", "replace").strip()

    def coil(self, register: int) -> bool:
        reply = self._ask(REQUEST.pack(READ_COIL, register, 1))
        # EA answers with two data bytes, FF00 or 0000, where the standard has one.
        if reply[1:] not in (b"\1\0", b"\1\1", b"\1\xff", b"\2\0\0", b"\2\xff\0"):
            raise self.garbled(reply)
        return reply[2] != 0

    def write(self, register: int, value: float, form: Format = UINT16) -> None:
        data = form.encode(value)
        if form.count == 1:
            self._write(struct.pack(">BH", WRITE_WORD, register) + data)
        else:
            self._write(REQUEST.pack(WRITE_WORDS, register, form.count) + bytes([len(data)]) + data)

    def write_coil(self, register: int, on: bool) -> None:
        self._write(REQUEST.pack(WRITE_COIL, register, 0xFF00 if on else 0))

    def write_coils_blind(self, *coils: tuple[int, bool]) -> bool:
        """See `send_blind`."""
        requests = (REQUEST.pack(WRITE_COIL, coil, 0xFF00 if on else 0) for coil, on in coils)
        frames = [self._framing.encode(request, self._unit, 0) for request in requests]
        return self.send_blind(frames, answered=True)

    def _write(self, request: bytes) -> None:
        reply = self._ask(request)
        if reply != request[: REQUEST.size]:
            raise self.garbled(reply)

    def _ask(self, request: bytes) -> bytes:
        encode, pdu, _ = self._framing
        self._transaction = transaction = self._transaction % 0xFFFF + 1
        frame = self.exchange(encode(request, self._unit, transaction))
        reply = frame[pdu]
        if len(reply) >= 2 and frame == encode(reply, self._unit, transaction):
            if reply[0] == request[0]:
                return reply
            if reply[0] == request[0] | EXCEPTION and len(reply) == 2:
                raise RefusedError(
                    f"{self.address.text} refused register {int.from_bytes(request[1:3])}: "
                    f"{self._reasons.get(reply[1], 'unknown reason')} (exception {reply[1]})"
                )
        raise self.garbled(frame)

    def _is_whole(self, reply: bytes) -> bool:
        if len(reply) < 5:
            return False
        if self._framing is TCP:
            return len(reply) > 6 and len(reply) >= 6 + reply[5]
        if reply[1] & EXCEPTION:
            return True
        return len(reply) >= (5 + reply[2] if reply[1] <= READ_INPUT else 8)

    def _dialler(self) -> Callable[[Address], Port]:
        port = TcpPort if self.address.host else ModbusSerialPort
        return partial(port, timeout_s=self._timeout_s)
