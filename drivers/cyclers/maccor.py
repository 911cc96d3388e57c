"""Maccor's MacNet, in its JSON form: the messages, and a channel that runs a procedure."""

import json
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator

from drivers.cyclers.base import Cycler, Sample, State, Status, new_test_name
from drivers.cyclers.link import Budget, CyclerLink, CyclerOptions, Variable
from drivers.device import identity
from drivers.links.tcp import checked_tcp
from drivers.links.wire import Wire
from drivers.options import Positive, Seconds
from drivers.protocols import Identity, InstrumentError

PORT = 57570
Function = tuple[int, int]
VERSION, SYSTEM, RATINGS, NAMES, READ = (1, 1), (1, 2), (3, 1), (4, 6), (4, 7)
START, SUSPEND, RESUME, RESET = (6, 2), (6, 3), (6, 4), (6, 5)
START_DIRECT, SET_OUTPUT, SAFETY, LOGIN = (6, 7), (6, 8), (6, 10), (8, 1)

AVAILABLE, ACTIVE, SUSPENDED, COMPLETED, PROBLEM, POWER_FAILURE = 0, 2, 3, 4, 5, 9
UNAVAILABLE, NO_CONTROLLER = 6, 10
NORMAL_END, VOLTAGE_SAFETY = 193, 253
_STATES = {
    AVAILABLE: (State.STOPPED, "available"),
    1: (State.STOPPED, "selected"),
    ACTIVE: (State.RUNNING, "active"),
    SUSPENDED: (State.PAUSED, "suspended"),
    COMPLETED: (State.FINISHED, "completed"),
    PROBLEM: (State.FAULT, "problem"),
    UNAVAILABLE: (State.FAULT, "unavailable"),
    7: (State.STOPPED, "reset"),
    8: (State.RUNNING, "starting"),
    POWER_FAILURE: (State.FAULT, "power failure"),
    NO_CONTROLLER: (State.FAULT, "no controller"),
    12: (State.RUNNING, "starting"),
}
_FAULTS = {*range(189, 192), *range(194, 199), *range(252, 256)}
_FAULT_NAMES = {VOLTAGE_SAFETY: "voltage safety", 254: "lost current control"}
_DIRECTIONS = {1: 1, 19: 1, 2: -1, 20: -1, 4: 0, 5: 0}
_READ_FIELDS = ("Stat", "RF1", "RF2", "Cycle", "Step")
_READ_VALUES = ("Voltage", "Current", "StepTime", "TestTime", "Capacity")
_START_DEFAULTS = {
    **{"StartCycle": 0, "TotCycles": 0, "Mass": 1, "VGain": 0, "AbsTRepAlign": 0},
    **{"ParallelR": 0, "VDivHiR": 0, "VDivLoR": 0, "CANpos": -1, "CANprof": "", "RegimeName": ""},
}
_ID = 1987
"""That of the manual's examples. A reply is matched by its class, function and channel."""


class Options(CyclerOptions):
    """A Maccor channel's keys. The ratings serve direct mode, until the channel gives its own."""

    address: Annotated[str, AfterValidator(partial(checked_tcp, PORT))]
    timeout_s: Seconds = 0.5
    requests_per_s: Budget = 29.0
    username_env: Variable = "MACCOR_USERNAME"
    password_env: Variable = "MACCOR_PASSWORD"
    max_voltage_v: Positive = 5.0
    max_current_a: Positive = 5.0
    current_step_a: Positive | None = None


def encode(function: Function, **fields: object) -> bytes:
    params = {"FClass": function[0], "FNum": function[1], **fields}
    message = {"jsonrpc": "2.0", "method": "MacNet", "params": params, "id": _ID}
    return json.dumps(message, separators=(",", ":")).encode()


class MacNet(CyclerLink):
    """The requests of one channel."""

    usual_port = PORT

    def call(self, function: Function, **fields: object) -> dict[str, Any]:
        if function[0] != SYSTEM[0]:
            fields = {"Chan": self.options.channel_number - 1} | fields
        return self._result(self.ask(encode(function, **fields)), function, fields.get("Chan"))

    def refusal(self, function: Function, **fields: object) -> str | None:
        """Give a command. The wording of refusals is not documented, so all but OK is one."""
        result = self.text(self.call(function, **fields), "Result")
        return None if result == "OK" else f"{result:.100}" or "no reason"

    def command(self, what: str, function: Function, **fields: object) -> None:
        if refusal := self.refusal(function, **fields):
            raise InstrumentError(f"the cycler refused to {what}: {refusal} ({self.address.text})")

    def suspend_blind(self) -> bool:
        """See `send_blind`."""
        line, (user, password) = self._line, self._credentials()
        with line.turn:
            fresh = False
            if user and not (line.port and line.logged_in is line.port):
                with self._hidden():
                    fresh = self.send_blind([encode(LOGIN, UserID=user, Password=password)], True)
            request = encode(SUSPEND, Chan=self.options.channel_number - 1)
            return self.send_blind([request], answered=True) or fresh

    def numbers(self, result: dict[str, Any], *names: str) -> list[float]:
        values = [result.get(name) for name in names]
        if not all(type(value) in (int, float) and abs(value or 0) < 1e300 for value in values):
            raise self.garbled(result)
        return [float(value or 0) for value in values]

    def text(self, result: dict[str, Any], name: str) -> str:
        if not isinstance(value := result.get(name), str):
            raise self.garbled(result)
        return value.strip()

    def identify(self) -> tuple[Identity, int, int]:
        """Also the system's type, and how many channels it has."""
        system, version = self.call(SYSTEM), self.call(VERSION)
        kind, channels = map(int, self.numbers(system, "SystemType", "TestChannels"))
        parts = (f"MacTest32EXEversion{part}" for part in ("Major", "Minor", "Build"))
        firmware = ".".join(f"{number:g}" for number in self.numbers(version, *parts))
        return identity("Maccor", "MacNet", self.text(system, "SystemID"), firmware), kind, channels

    def status(self) -> Status:
        result = self.call(READ)
        stat, mode, end, cycle, step = map(int, self.numbers(result, *_READ_FIELDS))
        voltage_v, current_a, step_s, test_s, step_ah = self.numbers(result, *_READ_VALUES)
        # A state that is not known must not pass for an output that is off.
        state, words = _STATES.get(stat, (State.RUNNING, f"state {stat}"))
        if state in (State.PAUSED, State.FINISHED, State.FAULT) and end in _FAULTS:
            state, words = State.FAULT, _FAULT_NAMES.get(end, f"fault {end}")
        direction = _DIRECTIONS.get(mode) if state == State.RUNNING else 0
        times = (step_s, test_s)
        sample = Sample(voltage_v, current_a, direction, (cycle, step), *times, abs(step_ah))
        return Status(state, words, sample, reachable=stat not in (UNAVAILABLE, NO_CONTROLLER))

    def test_name(self) -> str:
        return self.text(self.call(NAMES), "TestName")

    def _log_in(self) -> None:
        user, password = self._credentials()
        if user:
            reply = self._paced(encode(LOGIN, UserID=user, Password=password))
            try:
                passed = self._result(reply, LOGIN, None).get("Result") == "PASSED"
            except InstrumentError:
                passed = False
            if not passed:
                raise self._login_refused()

    def _result(self, reply: bytes, function: Function, channel: object) -> dict[str, Any]:
        try:
            message = json.loads(reply.decode("latin-1"))
            if "error" in message and message["jsonrpc"]:
                problem = f"the cycler refused {function}: {message['error']!s:.100}"
                raise InstrumentError(f"{problem} ({self.address.text})")
            result: dict[str, Any] = message["result"]
            asked = (result["FClass"], result["FNum"]) == function
            if asked and (channel is None or result["Chan"] == channel):
                return result
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise self.garbled(reply)

    def _is_whole(self, reply: bytes) -> bool:
        """A reply may span lines."""
        return reply.endswith(b"}\r\n") and reply.count(b"{") <= reply.count(b"}")


class MaccorCycler(Cycler):
    """A channel that runs a procedure. To stop it is to suspend it."""

    active = (State.RUNNING,)

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = MacNet(options, wire)
        super().__init__(self._link, wire)

    def test_name(self) -> str:
        return self._link.test_name()

    def check_schedule(self, schedule: str) -> None:
        if not schedule.isascii() or len(schedule) > 250:
            raise ValueError("a Maccor procedure's name has at most 250 characters, all ASCII")

    def start(self, schedule: str, serial: str) -> None:
        if self._status().state == State.FINISHED:
            self._link.command("reset the channel", RESET)
        test = {
            "TestName": new_test_name(),
            "ProcName": schedule.removesuffix(".000"),
            "Comment": serial.encode("ascii", "replace").decode()[:80],
            "Crate": 1,
            "ChamberNum": 0,
        }
        self._link.command(f"start {schedule!r}", START, **test, **_START_DEFAULTS)

    def go_on(self) -> None:
        self._link.command("resume", RESUME)

    def _identify(self) -> Identity:
        found, _, channels = self._link.identify()
        self._check_number(channels)
        return found

    def _status(self) -> Status:
        return self._link.status()

    def _stop(self) -> str | None:
        return self._link.refusal(SUSPEND)
