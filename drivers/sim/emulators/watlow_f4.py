"""Watlow F4, with one decimal, in Celsius, wired as the bench file says."""

import math

from drivers.chambers.watlow_f4 import Options
from drivers.device import SIMULATED_NUMBER
from drivers.links.modbus import INT16, UINT32
from drivers.sim.air import ROOM_C
from drivers.sim.emulator import Emulator
from drivers.sim.modbus import ModbusEmulator, counts
from drivers.sim.wiring import Oven

_SETPOINT, _DECIMALS, _UNITS, _EVENT_1 = 300, 606, 901, 2000


class WatlowF4(ModbusEmulator):
    """A Watlow F4 controller."""

    def __init__(self, options: Options, oven: Oven) -> None:
        super().__init__(options.address, options.unit)
        self._options, self._oven = options, oven
        self.inputs = self.holding
        self.constant(0, 5270)
        self.constant(1, SIMULATED_NUMBER, UINT32)
        self.field(100, lambda: self._raw(oven.temperature_c()), INT16)
        self.field(101, lambda: math.isinf(oven.temperature_c()))
        self.constant(200, 0)
        self.field(602, lambda: self._raw(options.min_temperature_c), INT16)
        self.field(603, lambda: self._raw(options.max_temperature_c), INT16)
        self.setting(_DECIMALS, 1, range(4).__contains__)
        self.setting(_UNITS, 1, range(2).__contains__)
        self.setting(_SETPOINT, round(ROOM_C * 10), self._not_too_hot, INT16)
        for event in range(8):
            self.setting(_EVENT_1 + 10 * event, 0, range(2).__contains__)

    def refresh(self) -> None:
        """A set point below the lowest switches the loop off."""
        degrees = self.state[_SETPOINT] / 10 ** self.state[_DECIMALS]
        event = self._options.run_event
        powered = not event or self.state[_EVENT_1 + 10 * (event - 1)] == 1
        in_range = self.state[_SETPOINT] >= self._raw(self._options.min_temperature_c)
        setpoint_c = degrees if self.state[_UNITS] else (degrees - 32) / 1.8
        self._oven.control(setpoint_c, powered and in_range)

    def _not_too_hot(self, raw: int) -> bool:
        return raw <= self._raw(self._options.max_temperature_c)

    def _raw(self, temperature_c: float) -> int:
        degrees = temperature_c if self.state[_UNITS] else temperature_c * 1.8 + 32
        return counts(degrees * 10 ** self.state[_DECIMALS], -0x8000, 0x7FFF)


def emulate(options: Options, oven: Oven) -> list[Emulator]:
    return [WatlowF4(options, oven)]
