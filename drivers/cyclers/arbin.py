"""An Arbin channel, over CTI."""

import re
import struct
from functools import partial
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator

from drivers.cyclers.base import Cycler, Sample, State, Status, new_test_name
from drivers.cyclers.link import Budget, CyclerLink, CyclerOptions, Variable
from drivers.device import identity
from drivers.links.tcp import checked_tcp
from drivers.links.wire import Wire
from drivers.options import Seconds
from drivers.protocols import BadReadingError, Identity

IF_PC_DIES = "The cycler goes on with its own schedule."
PORT = 9031
TOKEN = b"\xdd" * 7 + b"\x11"
HEAD = struct.Struct("<8sIII")
UNCOUNTED = 12
"""A request's length leaves this many bytes out. A reply's does not."""


class Command(NamedTuple):
    """Its code, its reply's code, its arguments, and the least length of its reply."""

    code: int
    reply: int
    arguments: struct.Struct
    reply_length: int = 128


LOGIN = Command(0xEEAB0001, 0xEEBA0001, struct.Struct("<32s32s"), 8678)
READ = Command(0xEEAB0003, 0xEEBA0003, struct.Struct("<hhI32x"), 1779)
ASSIGN = Command(0xBB210001, 0xBB120001, struct.Struct("<iB400sf144s16f32x"))
START = Command(0xBB320004, 0xBB230004, struct.Struct("<144sIH"))
STOP = Command(0xBB310001, 0xBB130001, struct.Struct("<IB101x"))
RESUME = Command(0xBB310002, 0xBB130002, STOP.arguments)

# The fields of replies, from the start of the frame.
LOGGED_IN = struct.Struct("<20xI4x16s8616xII")
"""Result, serial number, whether control is allowed, channels."""
CHANNEL = struct.Struct("<20xIIhB400s144s100x64s946xdd5f")
"""Count, channel, status, link failure, schedule, test, step text, test time, step time, volts,
amps, watts, charged and discharged Ah."""
RESULT = struct.Struct("<20xiB")

IDLE, CHARGE, DISCHARGE, REST, UNSAFE, FINISHED = 0x00, 0x02, 0x03, 0x04, 0x08, 0x0F
MONITOR_IN_USE = 0x11
_STATES = {
    IDLE: (State.STOPPED, "idle"),
    CHARGE: (State.RUNNING, "charge"),
    DISCHARGE: (State.RUNNING, "discharge"),
    REST: (State.RUNNING, "rest"),
    UNSAFE: (State.FAULT, "unsafe"),
    0x0E: (State.FAULT, "error"),
    FINISHED: (State.FINISHED, "finished"),
    0x12: (State.PAUSED, "pause"),
    0x14: (State.STOPPED, "idle"),
    0x1A: (State.RUNNING, "stopping"),
    0x1D: (State.FAULT, "memory unsafe"),
}
_DIRECTIONS = {CHARGE: 1, DISCHARGE: -1, REST: 0}
_ANY_REFUSAL = {0x10: "no such channel", MONITOR_IN_USE: "someone is using the monitor window"}
_REFUSALS = {
    ASSIGN: {0x13: "no such schedule", 0x14: "the channel is running"},
    START: {
        0x12: "the channel is running or unsafe",
        0x15: "no schedule is assigned",
        0x21: "the schedule is still downloading",
        0x23: "bad test name",
        0x26: "the schedule's safety check failed",
    },
}
_DOWNLOADING, _DOWNLOAD_TRIES = _REFUSALS[START][0x21], 20
_STEP_TEXT = re.compile(rb"\[(\d+)\] *(\d+)")
_TEXT = "utf-16-le"


class Options(CyclerOptions):
    """An Arbin channel's keys."""

    address: Annotated[str, AfterValidator(partial(checked_tcp, PORT))]
    timeout_s: Seconds = 10.0
    requests_per_s: Budget = 50.0
    username_env: Variable = "ARBIN_CTI_USERNAME"
    password_env: Variable = "ARBIN_CTI_PASSWORD"


def checksum(data: bytes) -> bytes:
    return (sum(data) & 0xFFFF).to_bytes(2, "little")


def encode(command: Command, *arguments: object) -> bytes:
    body = command.arguments.pack(*arguments)
    frame = HEAD.pack(TOKEN, HEAD.size + len(body) + 2 - UNCOUNTED, command.code, 0) + body
    return frame + checksum(frame)


def wide_text(field: bytes) -> str:
    return field.decode(_TEXT, "replace").partition("\0")[0]


class Cti(CyclerLink):
    """Frames, checked by their length, code and sum."""

    usual_port = PORT

    def call(self, command: Command, *arguments: object) -> bytes:
        return self._checked(command, self.ask(encode(command, *arguments)))

    def login_reply(self) -> tuple[str, bool, int]:
        """The serial number, whether this user may control, and how many channels there are."""
        self.log_in()
        if not self._line.shared:
            raise self.fail("the connection was lost before the login")
        _, serial, allowed, channels = LOGGED_IN.unpack_from(self._line.shared)
        return serial.partition(b"\0")[0].decode("latin-1"), bool(allowed), channels

    def _log_in(self) -> None:
        fields = [text.encode("utf-8", "replace") for text in self._credentials()]
        if max(map(len, fields)) > 32:
            raise self._login_refused("an Arbin's user and password have at most 32 bytes")
        reply = self._checked(LOGIN, self._paced(encode(LOGIN, *fields)))
        if LOGGED_IN.unpack_from(reply)[0] not in (1, 3):
            raise self._login_refused()
        self._line.shared = reply

    def _checked(self, command: Command, reply: bytes) -> bytes:
        if (
            len(reply) < command.reply_length
            or HEAD.unpack_from(reply)[:3] != (TOKEN, len(reply), command.reply)
            or reply[-2:] != checksum(reply[:-2])
        ):
            raise self.garbled(reply)
        return reply

    def _is_whole(self, reply: bytes) -> bool:
        if len(reply) < HEAD.size:
            return False
        token, length = HEAD.unpack_from(reply)[:2]
        return bool(token != TOKEN or len(reply) >= length)


class Arbin(Cycler):
    """No command names more than this one channel."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link, self._index = Cti(options, wire), options.channel_number - 1
        super().__init__(self._link, wire)

    def test_name(self) -> str:
        return wide_text(self._read()[5])

    def check_schedule(self, schedule: str) -> None:
        if len(schedule.encode(_TEXT)) >= 400:
            raise ValueError("an Arbin schedule's name has at most 199 characters")

    def start(self, schedule: str, serial: str) -> None:
        # MITS 8 ignores all that follows the name. These are the values that others have sent.
        rest = (1.0, b"", *[1.0] * 16)
        refusal = self._refusal(ASSIGN, self._index, 0, schedule.encode(_TEXT), *rest)
        if not refusal:
            for _ in range(_DOWNLOAD_TRIES):
                refusal = self._refusal(START, new_test_name().encode(_TEXT), 1, self._index)
                if refusal != _DOWNLOADING:
                    break
                self._clock.sleep(0.25)
        if refusal:
            raise self._error(f"the cycler refused to start {schedule!r}: {refusal}")

    def go_on(self) -> None:
        if refusal := self._refusal(RESUME, self._index, 0):
            raise self._error(f"the cycler refused to resume: {refusal}")

    def _identify(self) -> Identity:
        serial, allowed, channels = self._link.login_reply()
        self._check_number(channels)
        if not allowed:
            raise self._error("this CTI user may not control, so a trip could not stop the channel")
        return identity("Arbin", "CTI", serial)

    def _read(self) -> tuple[Any, ...]:
        fields = CHANNEL.unpack_from(self._link.call(READ, self._index, 1, 0))
        if fields[1] != self._index:
            raise self._link.garbled(f"for channel {fields[1] + 1}")
        return fields

    def _status(self) -> Status:
        _, _, code, cut_off, _, _, text, test_s, step_s, volts, amps, _, *totals = self._read()
        if cut_off:
            raise BadReadingError(f"{self._where}: the cycler's PC has lost touch with the channel")
        state, words = _STATES.get(code, (State.RUNNING, f"status {code:#04x}"))
        found = _STEP_TEXT.match(text)
        step = (int(found[1]), int(found[2])) if found else (0, 0)
        direction = _DIRECTIONS.get(code) if state == State.RUNNING else 0
        moved = (abs(totals[0]), abs(totals[1]))
        return Status(
            state, words, Sample(volts, amps, direction, step, step_s, test_s, None, moved)
        )

    def _stop(self) -> str | None:
        return self._refusal(STOP, self._index, 0)

    def _refusal(self, command: Command, *arguments: object) -> str | None:
        channel, result = RESULT.unpack_from(self._link.call(command, *arguments))
        if channel not in (self._index, -1):
            raise self._link.garbled(f"for channel {channel + 1}")
        reasons = _ANY_REFUSAL | _REFUSALS.get(command, {})
        return reasons.get(result, f"code {result:#04x}") if result else None


build = Arbin
