"""A Maccor channel on MacNet. It gives currents as magnitudes; the refusals' words are ours."""

import json
import math
import struct
from dataclasses import replace
from functools import lru_cache
from typing import Any

from drivers.cyclers import maccor
from drivers.cyclers.base import State
from drivers.cyclers.maccor import Options
from drivers.links.tcp import tcp_address
from drivers.sim.cycler import CyclerChannel, Test
from drivers.sim.emulator import Emulator
from drivers.sim.wiring import Terminals
from drivers.testers.maccor import SAFETY_NAMES

Fields = dict[str, Any]

_BINARY_PORT = 57560
_SPACING_S = 0.1
_RANGE_SHARES = (3e-5, 1e-3, 0.03, 1.0)
_STATUSES, _AUXILIARY, _VARIABLE, _CHECK = (4, 1), (4, 4), (6, 9), (6, 11)
_OUTPUT_RESULTS = ("OK", "Wrong system type", "Not active", "Too soon", "Not in direct mode")
_STATS = {
    State.STOPPED: (maccor.AVAILABLE, 0, 128),
    State.PAUSED: (maccor.SUSPENDED, 30, 192),
    State.FINISHED: (maccor.COMPLETED, 31, maccor.NORMAL_END),
    State.FAULT: (maccor.POWER_FAILURE, 29, 128),
}


class Maccor(CyclerChannel):
    """Runs procedures, and direct mode."""

    positive = "none"

    def __init__(self, options: Options, terminals: Terminals) -> None:
        address = tcp_address(options.address, maccor.PORT)
        super().__init__(address, options.channel_number, terminals)
        self.watchdog_s = 0.0
        """MacNetDirectModeWD, which is off unless the lab has set it."""
        self._most_v, self._most_a = options.max_voltage_v, options.max_current_a
        self._names: set[str] = set()
        self._direct, self._fault, self._commanded_s = False, 0, -math.inf
        self._bounded = (True, True)
        most_w = self._most_v * self._most_a
        widest = (self._most_v, 0.0, self._most_a, self._most_a, most_w, most_w)
        self.safety = dict(zip(SAFETY_NAMES, widest, strict=True))

    def halt(self, state: State = State.PAUSED) -> None:
        super().halt(state)

    def request_length(self, received: bytes) -> int:
        """Requests have no terminator."""
        try:
            text = received.decode("latin-1")
            return json.JSONDecoder().raw_decode(text, len(text) - len(text.lstrip()))[1]
        except ValueError:
            return 0

    def answer(self, request: bytes) -> bytes:
        number, fields = _parsed(request)
        index = fields.get("Chan")
        if not self.concerns_me(index + 1 if isinstance(index, int) else None):
            return b""
        echo = {key: fields[key] for key in ("FClass", "FNum", "Chan") if key in fields}
        try:
            body: Fields = {"result": echo | self._act((fields["FClass"], fields["FNum"]), fields)}
        except NotImplementedError as error:
            body = {"error": {"code": -32602, "message": str(error)}}
        except (KeyError, TypeError, ValueError, IndexError):
            body = {"error": {"code": -32602, "message": "Illegal value"}}
        text = json.dumps({"jsonrpc": "2.0", **body, "id": number}, separators=(",", ":"))
        return text.replace('},"id"', '}\r\n,"id"').encode() + b"\r\n"

    def garblings(self, reply: bytes) -> list[bytes]:
        wrong = reply.replace(b'"FNum":', b'"FNum":1')
        return [reply[9:], reply[:20] + b"\xfe\0" + reply[20:], wrong, wrong + reply, b"{}\r\n"]

    def supervise(self, silent_s: float) -> None:
        if not self.output_on:
            return
        cell, safety = self.terminals.cell, self.safety
        if not safety["VSafeMin"] <= cell.voltage_v <= safety["VSafeMax"]:
            self._trip(maccor.VOLTAGE_SAFETY)
        elif not -safety["ISafeDis"] <= cell.current_a <= safety["ISafeChg"]:
            self._trip(252)
        elif self._direct and 0 < self.watchdog_s < self._agenda.time_s - self._commanded_s:
            self.halt()

    def set_output(self, fields: Fields) -> int:
        """Gives the result's number."""
        if not self.output_on or not self._direct:
            return 4 if self.output_on else 2
        if self._agenda.time_s - self._commanded_s < _SPACING_S - 1e-9:
            return 3
        self._drive(fields)
        return 0

    def _trip(self, code: int) -> None:
        self.halt(State.FAULT)
        self._fault = code

    def _act(self, function: maccor.Function, fields: Fields) -> Fields:
        cycler = self.channels[0]
        if function == maccor.LOGIN:
            cycler.logged_in = cycler.password in (None, fields["Password"])
            return {"Result": "PASSED" if cycler.logged_in else "FAILED"}
        if cycler.password and not cycler.logged_in:
            raise NotImplementedError("Not logged in")
        if function == maccor.VERSION:
            parts = {"Major": 3, "Minor": 2, "Build": 18}
            return {f"MacTest32EXEversion{part}": value for part, value in parts.items()}
        if function == maccor.SYSTEM:
            return {"SystemID": self.serial, "SystemType": 0, "TestChannels": self.channel_count}
        if function == _STATUSES:
            known = {each.number - 1: each._codes(each.test.direction) for each in self.channels}
            wanted = range(fields["Chan"], fields["Chan"] + min(fields["Len"], 128))
            empty = {"RF1": 0, "RF2": 128, "Stat": maccor.UNAVAILABLE}
            return {"Len": len(wanted), "Status": [known.get(index, empty) for index in wanted]}
        if fields["Chan"] + 1 != self.number:
            raise NotImplementedError("No cell is simulated on that channel")
        if function[0] == maccor.START[0] and function != maccor.SAFETY:
            return {"Result": self._command(function, fields)}
        return self._tell(function, fields)

    def _tell(self, function: maccor.Function, fields: Fields) -> Fields:
        test = self.test
        if function == maccor.READ:
            voltage_v, current_a, direction = self.reading()
            return self._codes(direction) | {
                **{"LastRecNum": int(test.time_s), "Cycle": 0, "Step": test.step},
                **{"TestTime": round(test.time_s, 2), "StepTime": round(test.step_s, 2)},
                **{"Capacity": abs(test.step_ah), "Energy": abs(test.step_ah) * voltage_v},
                **{"Current": current_a, "Voltage": voltage_v, "TesterTime": "2000-01-01T00:00:00"},
            }
        if function == maccor.NAMES:
            return {"TestName": test.name, "ProcName": test.schedule}
        if function == maccor.RATINGS:
            ranges = {
                f"IR{number}{way}": share * self._most_a
                for number, share in enumerate(_RANGE_SHARES, 1)
                for way in ("Chg", "Dis")
            }
            return {"Vmax": self._most_v, "Vmin": 0.0} | ranges | self.safety
        if function == maccor.SAFETY:
            self.safety = {name: float(fields[name]) for name in SAFETY_NAMES}
            return self.safety
        if function == _AUXILIARY:
            return {"Len": 1, "AuxValues": [round(self.terminals.cell.temperature_c, 2)]}
        raise NotImplementedError("Invalid FNum")

    def _codes(self, direction: int) -> Fields:
        running = (maccor.ACTIVE, {1: 1, -1: 2, 0: 4}[direction], 128)
        stat, mode, end = _STATS.get(self.test.state, running)
        if self._fault:
            stat, end = maccor.PROBLEM, self._fault
        return {"RF1": mode, "RF2": end, "Stat": stat}

    def _command(self, function: maccor.Function, fields: Fields) -> str:
        if function == maccor.SET_OUTPUT:
            # As seen in 2022, a rest over JSON does nothing.
            return "OK" if fields["ChMode"] == "R" else _OUTPUT_RESULTS[self.set_output(fields)]
        if function in (maccor.START, maccor.START_DIRECT, _CHECK):
            return self._start(function, fields)
        if function == maccor.RESUME:
            return "OK" if self.go_on() else "Not suspended"
        if function == _VARIABLE:
            return "OK" if 1 <= fields["VarNum"] <= 15 else "No such variable"
        if function not in (maccor.SUSPEND, maccor.RESET):
            raise NotImplementedError("Invalid FNum")
        if self.refuses_stop or (function == maccor.SUSPEND and not self.output_on):
            return "Cannot suspend"
        self.halt()
        if function == maccor.RESET:
            self.test, self._schedule, self._fault = Test(number=self.test.number), None, 0
        return "OK"

    def _start(self, function: maccor.Function, fields: Fields) -> str:
        name = str(fields["TestName"])
        if self.test.state != State.STOPPED:
            return "Channel not available"
        if name in self._names:
            return "Test name is in use"
        if function == _CHECK:
            return "OK" if self.library(str(fields["ProcName"]), None) else "No such procedure"
        self._direct = function == maccor.START_DIRECT
        if self._direct:
            self._bounded = (True, True)
            self._drive(fields)
            self._bounded = self._in_range(fields)  # a limit that starts off stays off
            self.test = Test(name, state=State.RUNNING, step=1, direction=self.test.direction)
        elif not self.begin(str(fields["ProcName"]), name):
            return "No such procedure"
        self._names |= {name} - {"Random"}
        return "OK"

    def _in_range(self, fields: Fields) -> tuple[bool, bool]:
        most_a = self._most_a * _RANGE_SHARES[fields["CurrentRange"] - 1]
        return 0 <= fields["Current"] <= most_a, 0 <= fields["Voltage"] <= self._most_v

    def _drive(self, fields: Fields) -> None:
        """A value outside the range switches its limit off."""
        direction = {"C": 1, "D": -1, "R": 0}[fields["ChMode"]]
        amps_on, volts_on = map(min, self._bounded, self._in_range(fields))
        current_a = fields["Current"] if amps_on else self._most_a
        voltage_v = fields["Voltage"] if volts_on else self._most_v * (direction > 0)
        self._commanded_s, self.test.direction = self._agenda.time_s, direction
        self.terminals.drive(voltage_v, current_a * (direction > 0), current_a * (direction < 0))


class BinaryPort(Emulator):
    """The one binary message that other clients need: the output, with a rest that works."""

    _HEAD, _OUTPUT = struct.Struct("<4H"), struct.Struct("<4fBc")

    def __init__(self, channel: Maccor, port: int) -> None:
        text = f"tcp://{channel.address.host}:{port}"
        super().__init__(replace(channel.address, text=text, port=port), channel.number)
        self._channel = channel

    def power_on(self) -> None:
        """It has no state of its own."""

    def request_length(self, received: bytes) -> int:
        length = self._HEAD.size + int.from_bytes(received[6:8], "little")
        return length if len(received) >= length else 0

    def answer(self, request: bytes) -> bytes:
        group, number, index, length = self._HEAD.unpack_from(request)
        if not self._channel.concerns_me(index + 1):
            return b""
        result = 2
        ours = index + 1 == self._channel.number and length == self._OUTPUT.size
        if ours and (group, number) == maccor.SET_OUTPUT:
            amps, volts, _, _, span, mode = self._OUTPUT.unpack_from(request, self._HEAD.size)
            if mode in b"CDR" and 1 <= span <= len(_RANGE_SHARES):
                limits = {"Current": amps, "Voltage": volts, "CurrentRange": span}
                result = self._channel.set_output(limits | {"ChMode": mode.decode()})
        return struct.pack("<5H", group, number, index, 2, result)

    def garblings(self, reply: bytes) -> list[bytes]:
        return [reply[1:]]


@lru_cache(maxsize=256)
def _parsed(request: bytes) -> tuple[object, Fields]:
    try:
        message = json.loads(request.decode("latin-1"))
        return message["id"], dict(message["params"])
    except (ValueError, KeyError, TypeError):
        return None, {}


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    channel = Maccor(options, terminals)
    port = terminals.flaws.binary_port or (channel.address.port == maccor.PORT and _BINARY_PORT)
    return [channel, BinaryPort(channel, port)] if port else [channel]
