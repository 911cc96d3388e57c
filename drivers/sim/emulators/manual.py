"""A chamber with no link has nothing to emulate: `SimBench.set_air` plays its operator."""

from drivers.chambers.manual import Options
from drivers.sim.emulator import Emulator
from drivers.sim.wiring import Oven


def emulate(options: Options, oven: Oven) -> list[Emulator]:
    return []
