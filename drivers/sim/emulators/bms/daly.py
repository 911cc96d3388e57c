"""A Daly BMS, which numbers its frames of cell voltages from 1 as real ones do."""

import struct

from drivers.bms import daly, readings
from drivers.sim.emulator import Emulator
from drivers.sim.emulators.bms.uart import UartEmulator, word
from drivers.sim.modbus import counts
from drivers.sim.monitor import Monitor


class DalyEmulator(UartEmulator):
    """Answers the commands that the driver sends."""

    request_bytes = daly.LENGTH
    most_cells = 255  # their number is one byte

    def answer(self, request: bytes) -> bytes:
        command = request[2]
        if request != daly.frame(daly.HOST, command):
            return b""
        return b"".join(daly.frame(daly.BMS, command, data) for data in self._data(command))

    def _data(self, command: int) -> list[bytes]:
        values, millivolts = self.measure()
        match command:
            case daly.TOTALS:
                volts, amperes = 10 * values[readings.VOLTAGE], 10 * values[readings.CURRENT]
                totals = (volts, amperes + daly.ZERO_A, 1000 * values[readings.SOC])
                return [struct.pack(">H2xHH", *map(word, totals))]
            case daly.TEMPERATURES:
                return [2 * bytes([counts(values["temperature_c"] + daly.ZERO_C, 0, 255), 1])]
            case daly.FETS:
                fets = (values[readings.CHARGE_ALLOWED], values[readings.DISCHARGE_ALLOWED])
                return [struct.pack(">x??xI", *fets, round(1000 * values["remaining_ah"]))]
            case daly.STATUS:
                return [bytes([len(millivolts), 1])]
            case daly.CELLS:
                padded = [*millivolts, 0, 0]
                firsts = range(0, len(millivolts), 3)
                return [struct.pack(">B3H", 1 + at // 3, *padded[at : at + 3]) for at in firsts]
            case daly.FAULTS:
                masks = (m for name, m in daly.ALARMS.items() if readings.ALARM + name in values)
                return [sum(mask & -mask for mask in masks).to_bytes(8, "little")]
        return []


def emulate(options: daly.Options, monitor: Monitor) -> list[Emulator]:
    return [DalyEmulator(options, monitor)]
