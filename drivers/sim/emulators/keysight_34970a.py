"""A 34970A with multiplexer cards."""

from functools import partial

from drivers.sensors.scanner import Options
from drivers.sim.scanner import ScannerEmulator, wire_up
from drivers.sim.scpi import CONFLICT, ScpiError


class Keysight34970A(ScannerEmulator):
    """Every CONF replaces the scan list and clears the reading format."""

    def __init__(self, options: Options) -> None:
        super().__init__(options, "HEWLETT-PACKARD,34970A")
        self.command("CONFigure:VOLTage:DC", partial(self._configure, False))
        self.command("CONFigure:TEMPerature", partial(self._configure, True))
        self.command("[SENSe]:VOLTage:DC:NPLC", self.accept)
        self.command("ROUTe:SCAN", self.set_scan_list)
        self.switch("FORMat:READing:CHANnel", "numbered")
        self.query("READ?", self._readings)

    def _configure(self, thermocouple: bool, argument: str) -> None:
        self.set_function(argument, thermocouple)
        self.set_scan_list(argument)
        self.state["numbered"] = False

    def _readings(self) -> str:
        if not self.scan_list:
            raise ScpiError(*CONFLICT)
        form = "{},{}" if self.state["numbered"] else "{}"
        return ",".join(form.format(*pair) for pair in self.scan())


emulate = partial(wire_up, Keysight34970A)
