"""What the emulated scanners share: inputs that are wired to probes, and a scan list."""

import re
from collections.abc import Callable

from drivers.links.address import parse_address
from drivers.sensors.scanner import Options
from drivers.sim.emulator import Emulator
from drivers.sim.scpi import ILLEGAL_VALUE, OUT_OF_RANGE, OVERFLOW, ScpiEmulator, ScpiError
from drivers.sim.wiring import Probe

_INPUTS_A_SLOT = 40
_THERMOCOUPLE_V_PER_K = 41e-6


class ScannerEmulator(ScpiEmulator):
    """Every input starts as a voltmeter, so a thermocouple that is not set up reads microvolts."""

    def __init__(self, options: Options, model: str) -> None:
        super().__init__(options.address, options.baud)
        self.wired: dict[int, tuple[Options, Probe]] = {}
        self.thermocouples: set[int] = set()
        self.scan_list: list[int] = []
        self.scans = 0
        self.query("*IDN?", lambda: f"{model},{self.serial},1")
        self.error_queue()

    def power_on(self) -> None:
        self.thermocouples, self.scan_list = set(), []
        super().power_on()

    def inputs(self, argument: str) -> list[int]:
        if not (found := re.search(r"\(@(\d{3}(?:[,:]\d{3})*)\)", argument)):
            raise ScpiError(*ILLEGAL_VALUE)
        spans = [list(map(int, part.split(":"))) for part in found[1].split(",")]
        numbers = sorted({n for span in spans for n in range(span[0], span[-1] + 1)})
        if not all(1 <= number % 100 <= _INPUTS_A_SLOT for number in numbers):
            raise ScpiError(*OUT_OF_RANGE)
        return numbers

    def set_function(self, argument: str, thermocouple: bool) -> None:
        inputs = set(self.inputs(argument))
        self.thermocouples = self.thermocouples - inputs | (inputs if thermocouple else set())

    def set_scan_list(self, argument: str) -> None:
        self.scan_list = self.inputs(argument)

    def accept(self, argument: str) -> None:
        """A setting that changes nothing here."""
        self.inputs(argument)

    def scan(self) -> list[tuple[str, int]]:
        self.scans += 1
        return [(f"{self._read(number):+.8E}", number) for number in self.scan_list]

    def _read(self, number: int) -> float:
        if number not in self.wired:
            return OVERFLOW if number in self.thermocouples else 0.0
        options, probe = self.wired[number]
        raw = (probe.read() - options.offset) / options.scale
        if options.function and number not in self.thermocouples:
            raw *= _THERMOCOUPLE_V_PER_K
        elif number in self.thermocouples and not options.function:
            raw = OVERFLOW
        return max(min(raw, OVERFLOW), -OVERFLOW)


def wire_up(
    make: Callable[[Options], ScannerEmulator],
    options: Options,
    probe: Probe,
    others: list[Emulator],
) -> list[Emulator]:
    key = parse_address(options.address).key
    there = (each for each in others if isinstance(each, ScannerEmulator))
    scanner = next((each for each in there if each.address.key == key), None) or make(options)
    scanner.wired[options.input] = options, probe
    return [scanner]
