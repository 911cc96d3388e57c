"""What the BMSs with a UART of their own have in common."""

from dataclasses import replace

from drivers.bms.readings import cell_names
from drivers.bms.uart import Options
from drivers.links.framed import parse_serial
from drivers.sim.emulator import Emulator
from drivers.sim.modbus import counts
from drivers.sim.monitor import Monitor


class UartEmulator(Emulator):
    """It takes read requests, which are all of one length."""

    request_bytes: int
    most_cells: int

    def __init__(self, options: Options, monitor: Monitor) -> None:
        super().__init__(replace(parse_serial(options.address), baud=options.baud))
        self._options, self._monitor = options, monitor

    def power_on(self) -> None:
        """It has no settings."""

    def request_length(self, received: bytes) -> int:
        return self.request_bytes if len(received) >= self.request_bytes else 0

    def garblings(self, reply: bytes) -> list[bytes]:
        return [reply[:5] + bytes([reply[5] ^ 0x11]) + reply[6:], reply[:-2], b"\xff" * len(reply)]

    def measure(self) -> tuple[dict[str, float], list[int]]:
        """The readings, with the BMS's own sign of current, and the cells in millivolts."""
        values = self._monitor.read(self._options)
        count = min(self._monitor.cell_count, self.most_cells)
        return values, [word(1000 * values[name]) for name in cell_names(count)]


def word(value: float) -> int:
    return counts(value, 0, 0xFFFF)
