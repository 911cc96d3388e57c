"""The registers that the bench file maps."""

from functools import partial

from drivers.bms.modbus import Options, Value
from drivers.links.modbus import INT16
from drivers.sensors.modbus_sensor import TYPES
from drivers.sim.emulator import Emulator
from drivers.sim.modbus import ModbusEmulator, counts
from drivers.sim.monitor import Monitor, value_of

_POWER = -2


def emulate(options: Options, monitor: Monitor) -> list[Emulator]:
    host = ModbusEmulator(options.address, options.unit)
    sharing: dict[tuple[str, int], dict[str, Value]] = {}
    for name, place in options.places().items():
        sharing.setdefault((place.table, place.number), {})[name] = place

    def read(places: dict[str, Value]) -> float:
        values, raw = monitor.read(options), 0.0
        for name, place in places.items():
            found = place.found(name, value_of(values, name))
            if place.bit is not None:
                raw += bool(found) << place.bit
            else:
                raw = found if place.scale_register is None else found / 10**_POWER
        code, below, above = TYPES[place.type]
        if place.bit is not None and code.islower() and raw > above:
            raw += 2 * below  # the top bit is the sign
        return raw if code == "f" else counts(raw, 0 if code.isupper() else int(below), int(above))

    for places in sharing.values():
        for place in places.values():
            table = host.holding if place.table == "holding" else host.inputs
            host.field(place.number, partial(read, places), place.form, table=table)
            if place.scale_register is not None:
                host.field(place.scale_register, lambda: _POWER, INT16, table=table)
    return [host]
