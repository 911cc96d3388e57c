"""ESPEC P300, SCP-220 and PR-3J. Their ASCII protocol is not SCPI: every command is answered."""

import re
from typing import Annotated

from pydantic import Field

from drivers.chambers.base import BaseChamber, Status
from drivers.device import SIMULATED
from drivers.links.text import TextLink
from drivers.links.wire import Wire
from drivers.options import Baud, ChamberOptions, Seconds, VisaAddress
from drivers.protocols import Identity

_DEGREES = r" ?(-?\d+\.\d+)"
_TYPE = re.compile(r"(?:[^,]+,){1,2} ?([^,]+), ?-?\d+\.?\d*")
_MONITOR = re.compile(rf"{_DEGREES},(?: ?\d*,)? ?([A-Z][A-Z ]*), ?(\d+)")
_TEMPERATURES = re.compile(",".join([_DEGREES] * 4))
_AFTER_QUERY_S, _AFTER_SETTING_S = 0.2, 0.5


class Options(ChamberOptions):
    """An ESPEC chamber's keys. `unit` is its number on a shared line."""

    address: VisaAddress
    timeout_s: Seconds = 1.0
    baud: Baud = 19_200
    unit: Annotated[int, Field(ge=1, le=99)] | None = None


class Espec(BaseChamber):
    """Runs the chamber in constant mode."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = TextLink(
            options.address, wire, options.timeout_s, options.baud, _AFTER_QUERY_S, "\r\n"
        )
        super().__init__(options, self._link)
        self._prefix = f"{options.unit}," if options.unit else ""

    def _identify(self) -> Identity:
        """The protocol has no serial number, so an emulator's mark is in its firmware text."""
        kind = self._link.query_twice(f"{self._prefix}TYPE?")
        if not (found := _TYPE.fullmatch(kind)):
            raise self._error(f"TYPE? gives {kind!r:.100}; check the address and the unit")
        firmware = self._link.query_twice(f"{self._prefix}ROM?")
        return Identity("ESPEC", found[1], "", firmware, firmware.startswith(SIMULATED))

    def _status(self) -> Status:
        temperature, mode, alarms = self._link.match(f"{self._prefix}MON?", _MONITOR)
        _, setpoint, _, _ = self._link.match(f"{self._prefix}TEMP?", _TEMPERATURES)
        return Status(
            float(temperature),
            float(setpoint),
            running=mode == "CONSTANT",
            alarm=f"the chamber reports {alarms} alarm(s)" if int(alarms) else None,
            program="RUN" in mode,
        )

    def _run_at(self, temperature_c: float) -> None:
        self._command(f"TEMP, S{temperature_c:.1f}")
        self._command("MODE,CONSTANT")

    def _command(self, command: str) -> None:
        reply = self._link.query(self._prefix + command)
        self._link.pause(_AFTER_SETTING_S)
        if reply.startswith("NA:"):
            raise self._error(f"the chamber refused {command!r}: {reply[3:]}")
        if not (reply.startswith("OK:") and reply.endswith(command)):
            raise self._link.garbled(reply)


build = Espec
