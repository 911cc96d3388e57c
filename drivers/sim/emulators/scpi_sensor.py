"""The query that the bench file describes, on a meter of its own or on another instrument."""

from drivers.links.address import parse_address
from drivers.sensors.scpi_sensor import Options
from drivers.sim.emulator import Emulator
from drivers.sim.scpi import OVERFLOW, ScpiEmulator
from drivers.sim.wiring import Probe


class Multimeter(ScpiEmulator):
    """A meter that answers the queries that the bench file describes."""

    def __init__(self, options: Options) -> None:
        super().__init__(options.address, options.baud)
        self.query("*IDN?", lambda: f"cellrig,Multimeter,{self.serial},1")
        self.error_queue()


def emulate(options: Options, probe: Probe, others: list[Emulator]) -> list[Emulator]:
    key = parse_address(options.address).key
    hosts = (each for each in others if isinstance(each, ScpiEmulator))
    host = next((each for each in hosts if each.address.key == key), None) or Multimeter(options)

    def read() -> str:
        raw = max(min((probe.read() - options.offset) / options.scale, OVERFLOW), -OVERFLOW)
        return f"{raw:.0f}" if options.whole_numbers else f"{raw:+.8E}"

    fields = host.custom.setdefault(options.query, [lambda: "+0.0E+00"] * options.fields)
    if len(fields) != options.fields:
        raise ValueError(f"two sensors disagree on how many fields {options.query!r} gives")
    fields[options.field - 1] = read
    for command in options.setup:
        host.custom[command] = []
    return [host]
