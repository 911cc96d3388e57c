"""A DAQ6510 with multiplexer cards."""

import re
from functools import partial

from drivers.sensors.scanner import Options
from drivers.sim.scanner import ScannerEmulator, wire_up
from drivers.sim.scpi import OUT_OF_RANGE, ScpiError


class Daq6510(ScannerEmulator):
    """Scans pile up in its buffer until that is cleared."""

    def __init__(self, options: Options) -> None:
        super().__init__(options, "KEITHLEY INSTRUMENTS,MODEL DAQ6510")
        self._buffer: list[tuple[str, int]] = []
        self.command("SENSe:FUNCtion", lambda text: self.set_function(text, "TEMP" in text.upper()))
        for setting in ("TRANsducer", "TCouple:TYPE", "TCouple:RJUNction:RSELect", "ODETector"):
            self.command(f"SENSe:TEMPerature:{setting}", self.accept)
        self.command("ROUTe:SCAN:CREate", self.set_scan_list)
        self.number("ROUTe:SCAN:COUNt:SCAN", "count", 1, 1, 1)
        self.action("TRACe:CLEar", self._buffer.clear)
        self.action("INITiate", lambda: self._buffer.extend(self.scan()))
        self.action("*WAI", lambda: None)
        self.command("TRACe:DATA?", self._data)

    def power_on(self) -> None:
        self._buffer.clear()
        super().power_on()

    def _data(self, argument: str) -> str:
        found = re.match(r" *(\d{1,6}), *(\d{1,6})", argument)
        if not found or not 1 <= int(found[1]) <= int(found[2]) <= len(self._buffer):
            raise ScpiError(*OUT_OF_RANGE)
        form = "{},{}" if "CHAN" in argument.upper() else "{}"
        rows = self._buffer[int(found[1]) - 1 : int(found[2])]
        return ",".join(form.format(*row) for row in rows)


emulate = partial(wire_up, Daq6510)
