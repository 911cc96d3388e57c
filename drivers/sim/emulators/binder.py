"""Binder MB1. It starts idle."""

from drivers.chambers.binder import Options
from drivers.links.modbus import FLOAT32_LOW_FIRST
from drivers.sim.air import ROOM_C
from drivers.sim.emulator import Emulator
from drivers.sim.modbus import ModbusEmulator
from drivers.sim.wiring import Oven

_MANUAL_SETPOINT, _BASIC_SETPOINT, _MODE = 0x1581, 0x156F, 0x1A22
_IDLE, _MANUAL = 0, 0x0800


class Binder(ModbusEmulator):
    """A Binder chamber's controller."""

    def __init__(self, options: Options, oven: Oven) -> None:
        super().__init__(options.address, options.unit)
        self._options, self._oven = options, oven
        self.field(0x11A9, oven.temperature_c, FLOAT32_LOW_FIRST)
        self.field(0x1077, lambda: self.state[_MANUAL_SETPOINT], FLOAT32_LOW_FIRST)
        for register in (_MANUAL_SETPOINT, _BASIC_SETPOINT):
            self.setting(register, ROOM_C, self._in_range, FLOAT32_LOW_FIRST)
        self.setting(_MODE, _IDLE, (_IDLE, _MANUAL).__contains__)
        self.field(0x123D, oven.alarm)
        self.door_open = False
        for register in (0x123E, 0x1007):
            self.field(register, lambda: self.door_open)
        self.text(0x0013, 3, "Binder", per_register=2)
        self.text(0x1228, 20, "SIMULATED CHAMBER")

    def refresh(self) -> None:
        self._oven.control(self.state[_MANUAL_SETPOINT], self.state[_MODE] == _MANUAL)

    def _in_range(self, setpoint_c: float) -> bool:
        options = self._options
        return options.min_temperature_c - 0.01 <= setpoint_c <= options.max_temperature_c + 0.01


def emulate(options: Options, oven: Oven) -> list[Emulator]:
    return [Binder(options, oven)]
