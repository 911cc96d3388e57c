"""An Arbin channel on CTI. It answers nothing before a login, and nothing with a bad sum."""

import struct
from typing import Any

from drivers.cyclers import arbin
from drivers.cyclers.arbin import HEAD, Command, Options, checksum, wide_text
from drivers.cyclers.base import State
from drivers.links.tcp import tcp_address
from drivers.sim.cycler import CyclerChannel
from drivers.sim.emulator import Emulator
from drivers.sim.wiring import Terminals

SET_VARIABLE = Command(0xBB150001, 0xBB510001, struct.Struct("<Iii16xif16x"))
_COMMANDS = {
    each.code: each
    for each in (
        *(arbin.LOGIN, arbin.READ, arbin.ASSIGN, arbin.START, arbin.STOP, arbin.RESUME),
        SET_VARIABLE,
    )
}
_CODES = {
    State.STOPPED: arbin.IDLE,
    State.PAUSED: 0x12,
    State.FINISHED: arbin.FINISHED,
    State.FAULT: arbin.UNSAFE,
}
_RUNNING = {
    1: (arbin.CHARGE, "Charge"),
    -1: (arbin.DISCHARGE, "Discharge"),
    0: (arbin.REST, "Rest"),
}
_NO_SUCH_CHANNEL = 0x10


class Arbin(CyclerChannel):
    """The fault `refused-stop` is someone at its monitor window."""

    def __init__(self, options: Options, terminals: Terminals) -> None:
        address = tcp_address(options.address, arbin.PORT)
        super().__init__(address, options.channel_number, terminals)
        self._assigned = ""

    def request_length(self, received: bytes) -> int:
        if len(received) < HEAD.size:
            return 0
        length: int = HEAD.unpack_from(received)[1] + arbin.UNCOUNTED
        return length if len(received) >= length else 0

    def answer(self, request: bytes) -> bytes:
        command = _COMMANDS.get(int.from_bytes(request[12:16], "little"))
        if command is None or len(request) != HEAD.size + command.arguments.size + 2:
            return b""
        arguments = command.arguments.unpack_from(request, HEAD.size)
        index = -1 if command is arbin.LOGIN else arguments[2 if command is arbin.START else 0]
        if not self.concerns_me(index + 1):
            return b""
        if not request.startswith(arbin.TOKEN) or request[-2:] != checksum(request[:-2]):
            return b""
        if command is arbin.LOGIN:
            return self._log_in(arguments[1])
        if not self.channels[0].logged_in:
            return b""
        ours = index + 1 == self.number
        if command is arbin.READ:
            empty = (1, max(index, 0), arbin.IDLE, 0, b"", b"", b"", *[0.0] * 7)
            return _frame(command, arbin.CHANNEL.pack(*(self._fields() if ours else empty)))
        result = self._act(command, arguments) if ours else _NO_SUCH_CHANNEL
        shown = -1 if command is arbin.START and not result else min(index, 0xFFFF)
        return _frame(command, arbin.RESULT.pack(shown, result))

    def garblings(self, reply: bytes) -> list[bytes]:
        return [reply[1:], reply[:24] + bytes([reply[24] ^ 1]) + reply[25:], reply + reply[-2:]]

    def _log_in(self, password: bytes) -> bytes:
        result = 3 if self.logged_in else 1
        self.logged_in = self.password in (None, password.rstrip(b"\0").decode("utf-8", "replace"))
        fields = (result if self.logged_in else 2, self.serial.encode(), 1, self.channel_count)
        return _frame(arbin.LOGIN, arbin.LOGGED_IN.pack(*fields))

    def _fields(self) -> tuple[object, ...]:
        test, (voltage_v, current_a, direction) = self.test, self.reading()
        code, word = _RUNNING[direction]
        names = (name.encode("utf-16-le") for name in (test.schedule or self._assigned, test.name))
        return (
            *(1, self.number - 1, _CODES.get(test.state, code), 0, *names),
            f"[1] {test.step}: Step_{test.step}, {word}".encode(),
            *(test.time_s, test.step_s, voltage_v, current_a),
            max(min(voltage_v * current_a, 9.9e37), -9.9e37),
            *(test.charged_ah, test.discharged_ah),
        )

    def _act(self, command: Command, arguments: tuple[Any, ...]) -> int:
        if command is SET_VARIABLE:
            return 0 if self.output_on else 0x12
        if self.refuses_stop:
            return arbin.MONITOR_IN_USE
        if command is arbin.STOP:
            for channel in self.channels if arguments[1] else [self]:
                if channel.test.state != State.FINISHED:
                    channel.halt()
            return 0
        if command is arbin.RESUME:
            return 0 if self.go_on() else 0x12
        if self.output_on:
            return 0x14 if command is arbin.ASSIGN else 0x12
        if command is arbin.START:
            return 0 if self.begin(self._assigned, wide_text(arguments[0])) else 0x15
        if not self.library(name := wide_text(arguments[2]), None):
            return 0x13
        self._assigned = name
        return 0


def _frame(command: Command, fields: bytes) -> bytes:
    head = HEAD.pack(arbin.TOKEN, command.reply_length, command.reply, 0)
    frame = (head + fields[HEAD.size :]).ljust(command.reply_length - 2, b"\0")
    return frame + checksum(frame)


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    return [Arbin(options, terminals)]
