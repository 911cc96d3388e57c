"""Binder's MB1 controller (MK53), which speaks Modbus RTU even over TCP."""

from drivers.chambers.base import BaseChamber, Status
from drivers.device import SIMULATED
from drivers.links.modbus import FLOAT32_LOW_FIRST, ModbusLink
from drivers.links.wire import Wire
from drivers.options import ChamberOptions, RtuAddress, Seconds, Unit
from drivers.protocols import Identity

_TEMPERATURE, _MANUAL_SETPOINT, _BASIC_SETPOINT, _MODE = 0x11A9, 0x1581, 0x156F, 0x1A22
_ALARM, _ALARM_TEXT, _TEXT_LENGTH = 0x123D, 0x1228, 20
_MAKER, _DOOR = 0x0013, 0x1007
_MANUAL, _PROGRAM = 0x0800, 0x0400


class Options(ChamberOptions):
    """A Binder chamber's keys."""

    address: RtuAddress
    timeout_s: Seconds = 1.0
    unit: Unit = 1


class Binder(BaseChamber):
    """Runs the chamber in manual mode."""

    def __init__(self, options: Options, wire: Wire) -> None:
        reasons = {4: "not ready", 5: "writing is denied"}
        self._link = ModbusLink(
            options.address, wire, options.timeout_s, options.unit, reasons=reasons
        )
        super().__init__(options, self._link)

    def _identify(self) -> Identity:
        """There is no serial number, so an emulator's mark is in its alarm text."""
        if (maker := self._link.text(_MAKER, 3)) != "Binder":
            raise self._error(f"this is {maker!r}, not a Binder MB1; check the address and unit")
        text = self._link.text(_ALARM_TEXT, _TEXT_LENGTH)
        return Identity("Binder", "MB1", "", simulated=text.startswith(SIMULATED))

    def _status(self) -> Status:
        link = self._link
        mode = link.integer(_MODE)
        return Status(
            link.number(_TEMPERATURE, FLOAT32_LOW_FIRST),
            link.number(_MANUAL_SETPOINT, FLOAT32_LOW_FIRST),
            running=bool(mode & _MANUAL),
            alarm=self._alarm(),
            program=bool(mode & _PROGRAM),
        )

    def _alarm(self) -> str | None:
        link = self._link
        if link.integer(_ALARM):
            return f"alarm: {link.text(_ALARM_TEXT, _TEXT_LENGTH)}"
        return "the door is open" if link.integer(_DOOR) & 1 else None

    def _run_at(self, temperature_c: float) -> None:
        for register in (_MANUAL_SETPOINT, _BASIC_SETPOINT):
            self._link.write(register, temperature_c, FLOAT32_LOW_FIRST)
        self._link.write(_MODE, _MANUAL)


build = Binder
