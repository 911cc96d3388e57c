"""EA PSB 9000 and 10000 bidirectional supplies, over Modbus TCP, Modbus RTU or SCPI."""

from drivers.links.address import parse_address
from drivers.links.wire import Wire
from drivers.testers.ea_psb.common import EaPsb, Options
from drivers.testers.ea_psb.modbus import EaModbus
from drivers.testers.ea_psb.scpi import EaScpi

__all__ = ["IF_PC_DIES", "Options", "build"]

IF_PC_DIES = (
    "Over SCPI the EA's watchdog switches the output off; over Modbus it has none, so the step "
    "goes on until the cell reaches the step's voltage bound, and the cell is then held there."
)


def build(options: Options, wire: Wire) -> EaPsb:
    return (EaModbus if parse_address(options.address).modbus else EaScpi)(options, wire)
