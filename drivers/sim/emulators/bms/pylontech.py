"""A battery that speaks Pylontech's CAN frames."""

from drivers.bms.pylontech import Options
from drivers.links.can import Frame
from drivers.sim.emulator import Emulator
from drivers.sim.emulators.bms.slcan import SlcanEmulator
from drivers.sim.modbus import counts
from drivers.sim.monitor import Monitor, value_of

_LENGTHS = {0x351: 8, 0x355: 4, 0x356: 6, 0x359: 4, 0x35C: 2}


def emulate(options: Options, monitor: Monitor) -> list[Emulator]:
    fields = options.fields()

    def frames() -> list[Frame]:
        values, words = monitor.read(options), dict.fromkeys(_LENGTHS, 0)
        for name, (frame, first, bits, step, signed) in fields.items():
            low, mask = -(signed << bits - 1), (1 << bits) - 1
            words[frame] |= (counts(value_of(values, name) / step, low, low + mask) & mask) << first
        return [Frame(n, False, word.to_bytes(_LENGTHS[n], "little")) for n, word in words.items()]

    return [SlcanEmulator(options.address, frames)]
