"""A JBD BMS with two thermometers."""

import struct

from drivers.bms import jbd, readings
from drivers.sim.emulator import Emulator
from drivers.sim.emulators.bms.uart import UartEmulator, word
from drivers.sim.modbus import counts
from drivers.sim.monitor import Monitor

_REFUSED = 0x80


class JbdEmulator(UartEmulator):
    """Answers commands 03 and 04."""

    request_bytes = 7
    most_cells = 127  # two bytes each, and a reply's length is one byte

    def answer(self, request: bytes) -> bytes:
        command = request[2]
        if request != jbd.frame(jbd.READ, command):
            return b""
        values, millivolts = self.measure()
        if command == jbd.CELLS:
            return jbd.frame(command, 0, struct.pack(f">{len(millivolts)}H", *millivolts))
        if command != jbd.BASICS:
            return jbd.frame(command, _REFUSED)
        data = jbd.BASIC_FIELDS.pack(
            word(100 * values[readings.VOLTAGE]),
            counts(100 * values[readings.CURRENT], -0x8000, 0x7FFF),
            word(100 * values["remaining_ah"]),
            sum(1 << bit for bit, name in enumerate(jbd.ALARMS) if readings.ALARM + name in values),
            round(100 * values[readings.SOC]),
            int(values[readings.CHARGE_ALLOWED] + 2 * values[readings.DISCHARGE_ALLOWED]),
            len(millivolts),
            2,
        )
        kelvins = word(10 * values["temperature_c"] + jbd.ZERO_C).to_bytes(2)
        return jbd.frame(command, 0, data + 2 * kelvins)


def emulate(options: jbd.Options, monitor: Monitor) -> list[Emulator]:
    return [JbdEmulator(options, monitor)]
