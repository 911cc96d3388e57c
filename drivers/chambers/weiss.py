"""Weiss and Vötsch chambers, over SimServ. Second-hand: the commands come from open drivers."""

import re
from functools import partial
from typing import Annotated

from pydantic import AfterValidator

from drivers.chambers.base import BaseChamber, Status
from drivers.device import SIMULATED
from drivers.links.tcp import TcpLink, checked_tcp, tcp_address
from drivers.links.wire import Wire
from drivers.options import ChamberOptions, Seconds
from drivers.protocols import Identity

PORT = 2049
SEPARATOR = "¶"
"""One byte on the wire, 0xB6."""
RUNNING, ALARM = 2, 8
_REFUSALS = {"-5": "unknown command", "-6": "bad parameters", "-8": "unreadable"}
_DEGREES = rf"{SEPARATOR}(-?\d+\.\d+)"


class Options(ChamberOptions):
    """A SimServ chamber's keys."""

    address: Annotated[str, AfterValidator(partial(checked_tcp, PORT))]
    timeout_s: Seconds = 1.0


class _SimServLink(TcpLink):
    """Replies are lines."""

    def _is_whole(self, reply: bytes) -> bool:
        return reply.endswith(b"\r\n")


class Weiss(BaseChamber):
    """Chamber 1 of a controller, and its first control value, the temperature."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = _SimServLink(tcp_address(options.address, PORT), wire, options.timeout_s, 0.0)
        super().__init__(options, self._link)

    def _identify(self) -> Identity:
        """The protocol has no serial number, so an emulator's mark is in its model."""
        model, again = (self._ask(rf"{SEPARATOR}([^\x00-\x1f]+)", "99997") for _ in range(2))
        if model != again:
            raise self._link.garbled(again)
        return Identity("Weiss", model, "", simulated=model.startswith(f"{SIMULATED} "))

    def _status(self) -> Status:
        status = int(self._ask(rf"{SEPARATOR}(\d{{1,3}})", "10012"))
        return Status(
            float(self._ask(_DEGREES, "11004")),
            float(self._ask(rf"{SEPARATOR}(-?\d+(?:\.\d+)?)", "11002")),
            running=bool(status & RUNNING),
            alarm="the chamber reports an alarm" if status & ALARM else None,
        )

    def _run_at(self, temperature_c: float) -> None:
        self._ask("()", "11001", f"{temperature_c:.1f}")
        self._ask("()", "14001", "1")

    def _ask(self, form: str, command: str, *values: str) -> str:
        request = SEPARATOR.join([command, "1", "1", *values]) + "\r"
        reply = self._link.exchange(request.encode("latin-1"))[:-2].decode("latin-1")
        if re.fullmatch(r"-\d", reply):
            raise self._error(f"the chamber refused {command}: {_REFUSALS.get(reply, reply)}")
        if not (found := re.fullmatch(f"1{form}", reply)):
            raise self._link.garbled(reply)
        return found[1]


build = Weiss
