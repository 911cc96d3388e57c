"""A processor on a serial port, which is sent each sample and answers it."""

import errno
import random
import struct
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import serial

from estimators import EstimatorError
from estimators.errors import unknown
from rig.estimation.external import SERIAL, frames
from rig.estimation.external.code import OUTPUTS, SHARED_SETTINGS, number
from rig.estimation.external.frames import Frame
from rig.estimation.step_time import StepTime

TRIES = 5
"""Of one request, and of opening the port: a board may still be starting."""

_DEFAULTS = {"baud": 115200, "timeout_s": 1.0}
_POLL_S = 0.02
_LONGEST_FRAME = 512
_UNTIMED = 0xFFFFFFFF
_REFUSALS = {
    1: "the processor has restarted, and lost its state",
    2: "the processor is out of step; is another run or program using it?",
    3: f"the processor does not know this request, of protocol version {frames.VERSION}",
}


class Processor:
    """The port is opened only by `start`, so a check does not disturb a run that is using it."""

    def __init__(self, name: str, settings: Mapping[str, Any], alive: Callable[[], None]) -> None:
        if strays := sorted(settings.keys() - _DEFAULTS.keys()):
            hint = str(unknown("setting", strays[0], [*_DEFAULTS, *SHARED_SETTINGS]))
            raise EstimatorError(hint.partition(", initial_soc_scale")[0] + ", and signals' scales")
        chosen = _DEFAULTS | dict(settings)
        self._timeout_s = number("timeout_s", chosen["timeout_s"], 0.05, 5)
        baud = round(number("baud", chosen["baud"], 50, 50e6))
        self._port = _port(name.removeprefix(SERIAL), baud, self._timeout_s)
        self._alive = alive
        # A random first number keeps a late reply to an earlier run from being taken for ours.
        self._sequence = random.randrange(2**16)
        self._received, self._usual_length = b"", 0
        self._heard = self._period_us = 0
        self.step_time: StepTime | None = None

    def start(self, soc0: float, capacity_ah: float) -> None:
        self._open()
        request = struct.pack("<Bff", frames.VERSION, soc0, capacity_ah)
        reply = self._ask(frames.START, request, frames.STARTED)
        if len(reply) != 8:
            raise EstimatorError(f"its reply to the start holds {len(reply)} bytes, not 8")
        status, self._period_us = struct.unpack("<iI", reply)
        if status:
            raise EstimatorError(
                f"the processor refused to start from an SOC of {soc0:g} and a capacity of "
                f"{capacity_ah:g}, with status {status}"
            )

    def period_s(self) -> float:
        return self._period_us / 1e6

    def step(self, dt_s: float, inputs: list[float]) -> dict[str, float]:
        reply = self._ask(frames.STEP, struct.pack("<4f", dt_s, *inputs), frames.ESTIMATE)
        if len(reply) < 8 or len(reply) % 4:
            raise EstimatorError(f"its estimate holds {len(reply)} bytes, not a time and floats")
        took_ns, *values = struct.unpack(f"<I{len(reply) // 4 - 1}f", reply)
        if took_ns != _UNTIMED:
            self.step_time = (self.step_time or StepTime()).including(took_ns / 1e9)
        self._usual_length = len(reply) + 7
        return dict(zip(OUTPUTS, values, strict=False))

    def save(self) -> None:
        """The protocol carries no state."""

    def restore(self, state: bytes) -> None:
        """There is none."""

    def _open(self) -> None:
        for tries_left in reversed(range(TRIES)):
            try:
                self._port.open()
                return
            except (OSError, ValueError) as error:
                if not tries_left:
                    raise EstimatorError(f"its port cannot be opened: {_cause(error)}") from None
            self._alive()
            time.sleep(self._timeout_s)

    def _ask(self, kind: bytes, payload: bytes, answer: bytes) -> bytes:
        """A repeat has the same number, so the processor answers it without stepping again."""
        self._sequence = (self._sequence + 1) % 2**16
        request, self._heard = frames.encode(Frame(kind, self._sequence, payload)), 0
        for _ in range(TRIES):
            try:
                self._send(request)
                reply = self._await(answer)
            except OSError as error:
                raise EstimatorError(f"its port was lost: {_cause(error)}") from None
            if reply and reply.kind == frames.REFUSED:
                code = int.from_bytes(reply.payload[:1])
                raise EstimatorError(_REFUSALS.get(code, f"the processor refused with code {code}"))
            if reply:
                return reply.payload
            self._alive()
        tries = f"{TRIES} tries of {self._timeout_s:g} s"
        if self._heard:
            raise EstimatorError(
                f"the processor sent {self._heard:,} bytes but no valid reply in {tries}; "
                "check the baud rate, and that its firmware speaks the serial protocol"
            )
        raise EstimatorError(
            f"the processor did not answer in {tries}; "
            "it has hung, is not connected, or is busy with another run"
        )

    def _send(self, request: bytes) -> None:
        try:
            self._port.write(request)
        except serial.SerialTimeoutException:
            self._alive()  # If it was this process that stalled, the request has gone out even so.

    def _await(self, answer: bytes) -> Frame | None:
        deadline = time.monotonic() + self._timeout_s
        # Asking for a whole reply at once saves a system call for each byte.
        wanted = self._usual_length
        while time.monotonic() < deadline:
            data = self._port.read(max(wanted, self._port.in_waiting, 1))
            self._heard, wanted = self._heard + len(data), wanted - len(data)
            *whole, rest = (self._received + data).split(frames.END)
            self._received = rest[-_LONGEST_FRAME:]
            for frame in filter(None, map(frames.decode, whole)):
                if frame.sequence == self._sequence and frame.kind in (answer, frames.REFUSED):
                    return frame
                if (frame.sequence + 1) % 2**16 == self._sequence:  # late, but not garbled
                    self._heard = len(rest)
        return None


def _port(url: str, baud: int, timeout_s: float) -> Any:
    examples = f"as in {SERIAL}/dev/ttyACM0, {SERIAL}COM3 or {SERIAL}socket://127.0.0.1:5555"
    if not url:
        raise EstimatorError(f"name the port too, {examples}")
    if url.startswith("/") and not Path(url).exists():
        raise EstimatorError(f"there is no port {url}")
    try:
        port = serial.serial_for_url(url, baud, timeout=_POLL_S, exclusive=True, do_not_open=True)
        if url.lower().startswith("socket://"):
            port.from_url(url)
    except (OSError, ValueError, TypeError, KeyError):
        raise EstimatorError(f"{url} is not a port; write it {examples}") from None
    if not url.lower().startswith("rfc2217://"):  # which has no such limit
        port.write_timeout = timeout_s
    return port


def _cause(error: Exception) -> str:
    """pyserial wraps the system's error in a longer one."""
    inner = error.__context__
    if isinstance(inner, OSError) and inner.errno == errno.EWOULDBLOCK:
        return "another run or program is using it"
    return (isinstance(inner, OSError) and inner.strerror) or str(error)
