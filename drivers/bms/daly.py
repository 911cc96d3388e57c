"""A Daly BMS on its UART or RS-485 port. Only read commands are ever sent."""

import struct
from functools import partial

from drivers.bms import readings
from drivers.bms.uart import Options as Options
from drivers.bms.uart import UartBms
from drivers.protocols import Identity

START, HOST, BMS, LENGTH = 0xA5, 0x40, 0x01, 13
TOTALS, TEMPERATURES, FETS, STATUS, CELLS, FAULTS = 0x90, 0x92, 0x93, 0x94, 0x95, 0x98
ZERO_A, ZERO_C = 30_000, 40
# Masks of the fault bytes, read as one little-endian number. Both levels of an alarm count as one.
ALARMS = {
    "over_voltage": 0x33,
    "under_voltage": 0xCC,
    "hot": 0x33 << 8,
    "cold": 0xCC << 8,
    "charge_current": 0x03 << 16,
    "discharge_current": 0x0C << 16,
    "soc": 0xF0 << 16,
    "imbalance": 0x0F << 24,
    "fet": 0xFF << 32,
    "hardware": 0x0FFF << 40,
}


def frame(sender: int, command: int, data: bytes = b"") -> bytes:
    body = bytes([START, sender, command, 8]) + data.ljust(8, b"\0")
    return body + bytes([sum(body) & 0xFF])


def _answer(command: int, count: int, reply: bytes) -> list[bytes]:
    """The data of `count` sound frames, once all are there. Frames of old replies are skipped."""
    windows = (reply[at : at + LENGTH] for at in range(len(reply) - LENGTH + 1))
    found = [each[4:-1] for each in windows if each == frame(BMS, command, each[4:-1])]
    if command != CELLS:
        return found[-1:]
    # Daly's document numbers the frames from 0, and real units from 1.
    numbers = bytes(data[0] for data in found)
    for first in (0, 1):
        if (at := numbers.rfind(bytes(range(first, first + count)))) >= 0:
            return found[at : at + count]
    return []


class DalyBms(UartBms):
    """The sign of its current differs from unit to unit."""

    _cells = 0

    def read(self) -> dict[str, float]:
        volts, amperes, soc = struct.unpack(">H2xHH", *self._ask(TOTALS))
        hottest, coldest = struct.unpack(">BxB5x", *self._ask(TEMPERATURES))
        charge, discharge, remaining = struct.unpack(">x??xI", *self._ask(FETS))
        faults = int.from_bytes(self._ask(FAULTS)[0], "little")
        values = {
            readings.VOLTAGE: volts / 10,
            readings.CURRENT: (amperes - ZERO_A) / 10,
            readings.SOC: soc / 1000,
            "remaining_ah": remaining / 1000,
            "temperature_max_c": float(hottest - ZERO_C),
            "temperature_min_c": float(coldest - ZERO_C),
            readings.CHARGE_ALLOWED: float(charge),
            readings.DISCHARGE_ALLOWED: float(discharge),
        }
        frames = self._ask(CELLS, -(-self._cells // 3))
        millivolts = [raw for data in frames for raw in struct.unpack(">x3Hx", data)]
        for name, raw in zip(readings.cell_names(self._cells), millivolts, strict=False):
            values[name] = raw / 1000
        alarms = {readings.ALARM + name: float(faults & mask > 0) for name, mask in ALARMS.items()}
        return self._options.checked(values | alarms)

    def _ask(self, command: int, count: int = 1) -> list[bytes]:
        answer = partial(_answer, command, count)
        return answer(self._link.ask(frame(HOST, command), lambda reply: bool(answer(reply))))

    def _identify(self) -> Identity:
        (status,) = self._ask(STATUS)
        if not (cells := status[0]):
            raise self._link.garbled(status)
        self._cells = cells
        self.units = dict.fromkeys(self.read(), "")
        return Identity("Daly", f"BMS of {cells} cells", "", simulated=self._link.in_process)


build = DalyBms
