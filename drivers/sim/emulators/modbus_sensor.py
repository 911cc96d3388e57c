"""The register that the bench file describes, on a module of its own or on another instrument."""

from drivers.links.address import parse_address
from drivers.links.modbus import Format
from drivers.sensors.modbus_sensor import TYPES, Options
from drivers.sim.emulator import Emulator
from drivers.sim.modbus import ModbusEmulator, counts
from drivers.sim.wiring import Probe


def emulate(options: Options, probe: Probe, others: list[Emulator]) -> list[Emulator]:
    place = (parse_address(options.address).key, options.unit)
    hosts = (each for each in others if isinstance(each, ModbusEmulator))
    host = next((each for each in hosts if (each.address.key, each.unit) == place), None)
    host = host or ModbusEmulator(options.address, options.unit)
    code, below, above = TYPES[options.type]

    def read() -> float:
        raw = (probe.read() - options.offset) / options.scale
        if options.type == "float32":
            return raw if below < raw < above else above * 10
        return counts(raw, 0 if code.isupper() else int(below), int(above))

    table = host.holding if options.table == "holding" else host.inputs
    host.field(options.value_register, read, Format(code, options.word_order), table=table)
    return [host]
