"""The CAN frames that Pylontech, BYD and many other batteries send to an inverter."""

from typing import NamedTuple

from drivers.bms import readings
from drivers.bms.can import DRAIN_PERIOD_S
from drivers.bms.readings import ALARM, BmsOptions
from drivers.device import Device
from drivers.links.can import CanAddress, CanLink
from drivers.links.wire import Wire
from drivers.options import Positive, Seconds
from drivers.protocols import Identity


class Field(NamedTuple):
    """Bits of a little-endian frame."""

    frame: int
    first_bit: int
    bits: int
    step: float = 1.0
    signed: bool = False


class Options(BmsOptions):
    """Some makes count the voltage in steps of 0.1 V."""

    address: CanAddress
    voltage_step_v: Positive = 0.01
    poll_period_s: Seconds = DRAIN_PERIOD_S

    def fields(self) -> dict[str, Field]:
        return {
            "charge_limit_v": Field(0x351, 0, 16, 0.1),
            "charge_limit_a": Field(0x351, 16, 16, 0.1, signed=True),
            "discharge_limit_a": Field(0x351, 32, 16, 0.1, signed=True),
            "discharge_limit_v": Field(0x351, 48, 16, 0.1),
            readings.SOC: Field(0x355, 0, 16, 0.01),
            readings.SOH: Field(0x355, 16, 16, 0.01),
            readings.VOLTAGE: Field(0x356, 0, 16, self.voltage_step_v, signed=True),
            readings.CURRENT: Field(0x356, 16, 16, 0.1, signed=True),
            "temperature_1_c": Field(0x356, 32, 16, 0.1, signed=True),
            ALARM + "over_voltage": Field(0x359, 1, 1),
            ALARM + "under_voltage": Field(0x359, 2, 1),
            ALARM + "hot": Field(0x359, 3, 1),
            ALARM + "cold": Field(0x359, 4, 1),
            ALARM + "discharge_current": Field(0x359, 7, 1),
            ALARM + "charge_current": Field(0x359, 8, 1),
            readings.DISCHARGE_ALLOWED: Field(0x35C, 6, 1),
            readings.CHARGE_ALLOWED: Field(0x35C, 7, 1),
        }


class PylontechBms(Device):
    """Listens only: it sends no inverter's keep-alive."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = CanLink(options.address, wire, options.timeout_s)
        super().__init__(self._link)
        self._options, self._fields = options, options.fields()
        self.units = dict.fromkeys(self._fields, "")

    def read(self) -> dict[str, float]:
        latest = {number: data for number, extended, data in self._link.frames() if not extended}
        values = {}
        for name, (frame, first, bits, step, signed) in self._fields.items():
            if 8 * len(data := latest.get(frame, b"")) >= first + bits:
                raw = int.from_bytes(data, "little") >> first & (1 << bits) - 1
                values[name] = round(step * (raw - (signed * raw >> bits - 1 << bits)), 9)
        return self._options.checked(values)

    def _identify(self) -> Identity:
        return Identity("", "Pylontech CAN BMS", "", simulated=self._link.in_process)


build = PylontechBms
