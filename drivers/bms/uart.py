"""What the BMSs with a serial protocol of their own have in common."""

from drivers.bms import readings
from drivers.bms.readings import BmsOptions
from drivers.device import Device
from drivers.links.framed import FramedLink, SerialAddress
from drivers.links.wire import Wire
from drivers.options import Baud


class Options(BmsOptions):
    """Where its serial port is."""

    address: SerialAddress
    baud: Baud = 9600


class UartBms(Device):
    """It says itself how many cells it has, so most of its readings are known only once open."""

    counts_its_cells = True

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = FramedLink(options.address, wire, options.timeout_s, options.baud)
        super().__init__(self._link)
        self._options = options
        self.units = dict.fromkeys((readings.CHARGE_ALLOWED, readings.DISCHARGE_ALLOWED), "")
