"""EA PSB. It speaks the one protocol that its address names."""

from drivers.links.address import parse_address
from drivers.sim.emulator import Emulator
from drivers.sim.emulators.ea_psb.modbus import EaModbus
from drivers.sim.emulators.ea_psb.scpi import EaScpi
from drivers.sim.wiring import Terminals
from drivers.testers.ea_psb import Options


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    return [(EaModbus if parse_address(options.address).modbus else EaScpi)(options, terminals)]
