"""A JBD (Jiabaida, Xiaoxiang) BMS on its UART. Only the two read commands are ever sent."""

import struct

from drivers.bms import readings
from drivers.bms.uart import Options as Options
from drivers.bms.uart import UartBms
from drivers.protocols import Identity

START, READ, END = 0xDD, 0xA5, 0x77
BASICS, CELLS = 3, 4
BASIC_FIELDS = struct.Struct(">HhH10xHxBBBB")
"""Voltage, current, remaining charge, protection bits, SOC, FETs, cells and thermometers."""
ZERO_C = 2731
ALARMS = (
    *("over_voltage", "under_voltage", "pack_over_voltage", "pack_under_voltage"),
    *("charge_hot", "charge_cold", "discharge_hot", "discharge_cold"),
    *("charge_current", "discharge_current", "short_circuit"),
)


def frame(second: int, third: int, data: bytes = b"") -> bytes:
    body = bytes([third, len(data)]) + data
    return bytes([START, second]) + body + (-sum(body) & 0xFFFF).to_bytes(2) + bytes([END])


class JbdBms(UartBms):
    """It also says how many thermometers it has."""

    def read(self) -> dict[str, float]:
        basics, cells = self._ask(BASICS), self._ask(CELLS)
        try:
            fields = BASIC_FIELDS.unpack_from(basics)
            volts, amperes, remaining, alarms, soc, fets, count, thermometers = fields
            kelvins = struct.unpack_from(f">{thermometers}H", basics, BASIC_FIELDS.size)
            millivolts = struct.unpack(f">{count}H", cells)
        except struct.error:
            raise self._link.garbled(basics + cells) from None
        values = {
            readings.VOLTAGE: volts / 100,
            readings.CURRENT: amperes / 100,
            readings.SOC: soc / 100,
            "remaining_ah": remaining / 100,
            readings.CHARGE_ALLOWED: float(fets & 1),
            readings.DISCHARGE_ALLOWED: float(fets >> 1 & 1),
        }
        for name, raw in zip(readings.cell_names(count), millivolts, strict=True):
            values[name] = raw / 1000
        for name, raw in zip(readings.temperature_names(thermometers), kelvins, strict=True):
            values[name] = (raw - ZERO_C) / 10
        return self._options.checked(values | readings.alarm_flags(ALARMS, alarms))

    def _ask(self, command: int) -> bytes:
        reply = self._link.ask(frame(READ, command), lambda r: len(r) > 3 and len(r) >= 7 + r[3])
        if reply != frame(command, 0, reply[4 : 4 + reply[3]]):
            raise self._link.garbled(reply)
        return reply[4:-3]

    def _identify(self) -> Identity:
        self.units = dict.fromkeys(self.read(), "")
        return Identity("JBD", "BMS", "", simulated=self._link.in_process)


build = JbdBms
