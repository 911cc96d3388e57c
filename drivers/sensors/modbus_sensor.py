"""A value from any Modbus register."""

from typing import Literal

from drivers.device import Device
from drivers.links.modbus import READ_HOLDING, READ_INPUT, Format, ModbusLink
from drivers.links.wire import Wire
from drivers.options import ModbusAddress, Register, SensorOptions, Unit
from drivers.protocols import BadReadingError, Identity

RegisterType = Literal["int16", "uint16", "int32", "uint32", "float32"]
# Each type's struct code and its two ends, where modules put their marks for a failed input.
TYPES = {
    "int16": ("h", -0x8000, 0x7FFF),
    "uint16": ("H", -1, 0xFFFF),
    "int32": ("i", -0x8000_0000, 0x7FFF_FFFF),
    "uint32": ("I", -1, 0xFFFF_FFFF),
    "float32": ("f", -1e30, 1e30),
}


class Options(SensorOptions):
    """Where the register is, and how its value is encoded."""

    address: ModbusAddress
    unit: Unit = 1
    value_register: Register = 0
    table: Literal["holding", "input"] = "holding"
    type: RegisterType = "float32"
    word_order: Literal["big", "little"] = "big"
    error_values: tuple[float, ...] = ()


class ModbusSensor(Device):
    """Reads one register, and refuses the values that mark a failed input."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ModbusLink(options.address, wire, options.timeout_s, options.unit)
        super().__init__(self._link)
        self._options = options
        code, self._below, self._above = TYPES[options.type]
        self._format = Format(code, options.word_order)
        self._function = READ_HOLDING if options.table == "holding" else READ_INPUT

    def read(self) -> float:
        raw, options = self._raw(), self._options
        if not self._below < raw < self._above or raw in options.error_values:
            raise BadReadingError(
                f"{self._where}: register {options.value_register} reads {raw:g}, an error mark"
            )
        return raw * options.scale + options.offset

    def _raw(self) -> float:
        data = self._link.read(self._options.value_register, self._format.count, self._function)
        return float(self._format.decode(data))

    def _identify(self) -> Identity:
        """A register has no identity, so over a real link an emulator cannot be told."""
        self._raw()
        model = f"Modbus register {self._options.value_register}"
        return Identity("", model, "", simulated=self._link.in_process)


build = ModbusSensor
