"""A Modbus server for emulators: TCP and RTU frames, a register map, and exceptions."""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from drivers.links import modbus
from drivers.links.address import parse_address
from drivers.links.modbus import EXCEPTION, REQUEST, RTU, TCP, UINT16, Format
from drivers.sim.emulator import Emulator

NO_SUCH_FUNCTION, NO_SUCH_REGISTER, BAD_VALUE = 1, 2, 3
_MOST_REGISTERS = 125
_WRITE_MANY = (15, modbus.WRITE_WORDS)


class ModbusError(Exception):
    """A request that the instrument refuses, with its exception code."""


class Field(NamedTuple):
    """A value in the register map, from `start` on."""

    start: int
    form: Format
    read: Callable[[], float]
    write: Callable[[Any], None] | None


class ModbusEmulator(Emulator):
    """An instrument with a register map."""

    def __init__(self, address: str, unit: int) -> None:
        super().__init__(parse_address(address), unit)
        self.framing = TCP if self.address.protocol == "modbus-tcp" else RTU
        self.state: dict[Any, Any] = {}
        self.holding: dict[int, Field] = {}
        self.inputs: dict[int, Field] = {}
        self._defaults: dict[Any, Any] = {}

    def power_on(self) -> None:
        self.state.update(self._defaults)
        self.refresh()

    def refresh(self) -> None:
        """Called after each change of `state`, to act on it."""

    def field(
        self,
        start: int,
        read: Callable[[], float],
        form: Format = UINT16,
        write: Callable[[Any], None] | None = None,
        table: dict[int, Field] | None = None,
    ) -> None:
        field = Field(start, form, read, write)
        registers = range(start, start + form.count)
        (self.holding if table is None else table).update(dict.fromkeys(registers, field))

    def constant(self, start: int, value: float, form: Format = UINT16) -> None:
        self.field(start, lambda: value, form)

    def text(self, start: int, count: int, text: str, per_register: int = 1) -> None:
        data = text.encode().ljust(count * per_register, b"\0")
        for index in range(count):
            at = index * per_register
            self.constant(start + index, int.from_bytes(data[at : at + per_register]))

    def setting(
        self, start: int, default: float, valid: Callable[[Any], bool], form: Format = UINT16
    ) -> None:
        """A register that is kept in `state[start]`."""
        self.state[start] = self._defaults[start] = default

        def store(value: float) -> None:
            if not valid(value):
                raise ModbusError(BAD_VALUE)
            self.state[start] = value
            self.refresh()

        self.field(start, lambda: self.state[start], form, store)

    def request_length(self, received: bytes) -> int:
        if len(received) < 8:
            return 0
        if self.framing is TCP:
            length = 6 + int.from_bytes(received[4:6])
        else:
            length = 9 + received[6] if received[1] in _WRITE_MANY else 8
        return length if len(received) >= length else 0

    def answer(self, request: bytes) -> bytes:
        encode, where, unit_at = self.framing
        pdu = request[where]
        if not pdu:
            return b""
        unit, transaction = request[unit_at], request[0] << 8 | request[1]
        try:
            if not self.accepts(unit, intact=request == encode(pdu, unit, transaction)):
                return b""
            reply = self.execute(pdu)
        except ModbusError as error:
            reply = bytes([pdu[0] | EXCEPTION, error.args[0]])
        return encode(reply, unit, transaction)

    def accepts(self, unit: int, intact: bool) -> bool:
        """A frame that is damaged, or is for another unit, gets no reply."""
        return intact and unit == self.unit

    def execute(self, pdu: bytes) -> bytes:
        if len(pdu) < REQUEST.size:
            raise ModbusError(BAD_VALUE)
        function, start, count = REQUEST.unpack_from(pdu)
        if function == modbus.READ_HOLDING:
            return self._read(function, self.holding, start, count)
        if function == modbus.READ_INPUT and self.inputs:
            return self._read(function, self.inputs, start, count)
        if function == modbus.WRITE_WORD:
            self._write(start, pdu[3:5])
        elif function == modbus.WRITE_WORDS:
            self._write(start, pdu[6:])
        else:
            raise ModbusError(NO_SUCH_FUNCTION)
        return pdu[: REQUEST.size]

    def garblings(self, reply: bytes) -> list[bytes]:
        """Apart from the first on RTU, each of these has a sound checksum or length."""
        encode, where, unit_at = self.framing
        pdu, unit, transaction = reply[where], reply[unit_at], int.from_bytes(reply[:2])
        altered = pdu[:2] + bytes(byte ^ 0x11 for byte in pdu[2:]) if pdu[2:] else pdu[:1] + b"\4"
        old = encode(altered, unit, transaction ^ 0x4000)
        return [
            old if self.framing is TCP else old[:-2] + reply[-2:],
            encode(altered, unit ^ 2, transaction),
            encode(bytes([pdu[0] ^ 7]) + altered[1:], unit, transaction),
            encode(struct.pack("BB", pdu[0], len(pdu)) + b"\x11\x11" + pdu[2:], unit, transaction),
            encode(altered, unit, transaction) + reply,
        ]

    def _read(self, function: int, table: dict[int, Field], start: int, count: int) -> bytes:
        if not 0 < count <= _MOST_REGISTERS:
            raise ModbusError(BAD_VALUE)
        data = b""
        at = start
        while at < start + count:
            if at not in table:
                raise ModbusError(NO_SUCH_REGISTER)
            first, form, read, _ = table[at]
            data += form.encode(read())[2 * (at - first) :]
            at = first + form.count
        return bytes((function, 2 * count)) + data[: 2 * count]

    def _write(self, start: int, data: bytes) -> None:
        field = self.holding.get(start)
        if field is None or field.write is None or field.start != start:
            raise ModbusError(NO_SUCH_REGISTER)
        if len(data) != 2 * field.form.count:
            raise ModbusError(BAD_VALUE)
        field.write(field.form.decode(data))


def counts(value: float, low: int, high: int) -> int:
    """As an integer register shows it: rounded, and pinned at the ends."""
    return low if value <= low else high if value >= high else round(value)
