"""Keithley DAQ6510, as a scanner."""

from drivers.sensors.scanner import Options as Options
from drivers.sensors.scanner import Scanner, listed


class Daq6510(Scanner):
    """Thermocouples use the card's own reference junction, and are checked for open leads."""

    model = "DAQ6510"

    def setup(self, functions: dict[int, str]) -> list[str]:
        commands = []
        for kind in sorted(set(functions.values())):
            settings = ["FUNC 'VOLT:DC'"]
            if kind:
                settings = ["FUNC 'TEMPerature'", "TEMP:TRAN TC", f"TEMP:TC:TYPE {kind}"]
                settings += ["TEMP:TC:RJUN:RSEL INT", "TEMP:ODET ON"]
            commands += [f"SENS:{setting},{listed(functions, kind)}" for setting in settings]
        return [*commands, f"ROUT:SCAN:CRE {listed(functions)}", "ROUT:SCAN:COUN:SCAN 1"]

    def scan(self, count: int) -> list[str]:
        return ["TRAC:CLE", "INIT", "*WAI", f'TRAC:DATA? 1, {count}, "defbuffer1", READ, CHAN']


build = Daq6510
