"""A chamber with no link: an operator sets it, and only a sensor on the cell can confirm it."""

from drivers.chambers.base import check_range
from drivers.links.wire import Wire
from drivers.options import ChamberOptions
from drivers.protocols import ChamberReading, Identity

Options = ChamberOptions


class Manual:
    """Checks the range of a set point, and reads no temperature."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self.poll_period_s = options.poll_period_s
        self._options = options
        self._in_process = wire.local is not None

    def open(self) -> Identity:
        return Identity("", "manual chamber", "", simulated=self._in_process)

    def reconnect(self) -> None:
        """There is no link."""

    def close(self) -> None:
        """There is no link."""

    def set_temperature(self, temperature_c: float) -> None:
        check_range(self._options, temperature_c)

    def read(self) -> ChamberReading:
        return ChamberReading(None)


build = Manual
