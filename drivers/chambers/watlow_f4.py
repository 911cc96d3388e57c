"""Watlow F4, over Modbus RTU. Values are signed, with a number of decimals that the unit states."""

import math
import struct
from typing import Annotated

from pydantic import Field

from drivers.chambers.base import BaseChamber, Status, from_celsius, to_celsius
from drivers.device import identity
from drivers.links.modbus import INT16, UINT32, ModbusLink
from drivers.links.wire import Wire
from drivers.options import ChamberOptions, ModbusAddress, Seconds, Unit
from drivers.protocols import Identity

_MODEL, _TEMPERATURE, _PROFILE, _SETPOINT, _LOWEST = 0, 100, 200, 300, 602
_DECIMALS, _UNITS, _EVENT_1 = 606, 901, 2000
_F4 = 5270
_PROFILE_ACTIVE = (2, 3)
_AFTER_WRITE_S = 0.1


class Options(ChamberOptions):
    """An F4's keys. `run_event` is the event output that starts the chamber."""

    address: ModbusAddress
    timeout_s: Seconds = 1.0
    unit: Unit = 1
    run_event: Annotated[int, Field(ge=1, le=8)] | None = None


class WatlowF4(BaseChamber):
    """The controller's first loop."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ModbusLink(options.address, wire, options.timeout_s, options.unit)
        super().__init__(options, self._link)
        self._event = options.run_event and _EVENT_1 + 10 * (options.run_event - 1)

    def _identify(self) -> Identity:
        data = self._link.read(_MODEL, 3)
        if (model := int.from_bytes(data[:2])) != _F4:
            raise self._error(f"its model is {model}, not an F4's {_F4}; check the address")
        return identity("Watlow", "F4", str(UINT32.decode(data[2:])))

    def _scale(self) -> tuple[int, bool]:
        """Counts to a degree, and whether that is Fahrenheit. The panel can change both."""
        decimals, units = self._link.integer(_DECIMALS), self._link.integer(_UNITS)
        if decimals > 3 or units > 1:
            raise self._error(f"its decimals read {decimals} and its units {units}")
        self._tolerance_c = 0.06 if decimals else 0.51
        return 10**decimals, units == 0

    def _status(self) -> Status:
        link = self._link
        per_degree, fahrenheit = self._scale()
        raw, input_error = struct.unpack(">hH", link.read(_TEMPERATURE, 2))
        return Status(
            math.nan if input_error else to_celsius(raw / per_degree, fahrenheit),
            to_celsius(link.integer(_SETPOINT, INT16) / per_degree, fahrenheit),
            running=not self._event or link.integer(self._event) == 1,
            program=link.integer(_PROFILE) in _PROFILE_ACTIVE,
        )

    def _run_at(self, temperature_c: float) -> None:
        link = self._link
        per_degree, fahrenheit = self._scale()
        raw = round(from_celsius(temperature_c, fahrenheit) * per_degree)
        # A set point below the lowest would switch the loop off.
        lowest, highest = struct.unpack(">hh", link.read(_LOWEST, 2))
        if not lowest <= raw <= highest:
            raise self._error(f"{temperature_c:g} °C is outside the controller's set point limits")
        link.write(_SETPOINT, raw, INT16)
        if self._event:
            link.write(self._event, 1)
        link.pause(_AFTER_WRITE_S)


build = WatlowF4
