"""Keysight 34970A and 34972A, as scanners."""

from drivers.sensors.scanner import Options as Options
from drivers.sensors.scanner import Scanner, listed


class Keysight34970A(Scanner):
    """Voltages are read on the 10 V range."""

    model = "3497[02]A"

    def setup(self, functions: dict[int, str]) -> list[str]:
        commands = []
        for kind in sorted(set(functions.values())):
            inputs = listed(functions, kind)
            volts = [f"CONF:VOLT:DC 10,{inputs}", f"VOLT:DC:NPLC 1,{inputs}"]
            commands += [f"CONF:TEMP TC,{kind},{inputs}"] if kind else volts
        # Every CONF replaces the scan list and clears the format, so these come last.
        return [*commands, f"ROUT:SCAN {listed(functions)}", "FORM:READ:CHAN ON"]

    def scan(self, count: int) -> list[str]:
        return ["READ?"]


build = Keysight34970A
