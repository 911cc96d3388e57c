"""Any BMS on Modbus, by the user's register map."""

import math
from typing import Literal

from pydantic import Field, model_validator

from drivers.bms.mapping import MappedOptions, Place
from drivers.device import Device
from drivers.links.modbus import INT16, READ_HOLDING, READ_INPUT, Format, ModbusLink
from drivers.links.wire import Wire
from drivers.options import ModbusAddress, Register, Unit
from drivers.protocols import Identity
from drivers.sensors.modbus_sensor import TYPES, RegisterType

_LARGEST_POWER = 10


class Value(Place):
    """A register. `scale_register` holds a power of ten, as in SunSpec."""

    number: Register = Field(alias="register")
    table: Literal["holding", "input"] = "holding"
    type: RegisterType = "uint16"
    word_order: Literal["big", "little"] = "big"
    bit: int | None = Field(None, ge=0, le=31)
    scale_register: Register | None = None
    error_values: tuple[float, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: object) -> object:
        return given if isinstance(given, dict) else {"register": given}

    @model_validator(mode="after")
    def _has_the_bit(self) -> "Value":
        if self.bit is not None and (self.type == "float32" or self.bit >= 16 * self.form.count):
            raise ValueError(f"a {self.type} has no bit {self.bit}")
        return self

    @property
    def form(self) -> Format:
        return Format(TYPES[self.type][0], self.word_order)


class Options(MappedOptions[Value]):
    """A register map."""

    address: ModbusAddress
    unit: Unit = 1


class ModbusBms(Device):
    """Reads each mapped register once a poll."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ModbusLink(options.address, wire, options.timeout_s, options.unit)
        super().__init__(self._link)
        self._options, self._places = options, options.places()
        self.units = {name: place.measured_in for name, place in self._places.items()}

    def read(self) -> dict[str, float]:
        known: dict[tuple[int, int, int], bytes] = {}

        def fetch(place: Value, register: int, form: Format) -> float:
            key = (register, form.count, READ_INPUT if place.table == "input" else READ_HOLDING)
            if key not in known:
                known[key] = self._link.read(*key)
            return float(form.decode(known[key]))

        def value(name: str, place: Value) -> float:
            raw, (_, below, above) = fetch(place, place.number, place.form), TYPES[place.type]
            if raw in place.error_values or not (place.bit is not None or below < raw < above):
                return math.nan
            if place.bit is not None:
                raw = int(raw) >> place.bit & 1
            if place.scale_register is not None:
                power = fetch(place, place.scale_register, INT16)
                raw *= 10**power if abs(power) <= _LARGEST_POWER else math.nan
            return place.value(name, raw)

        return self._options.checked({n: value(n, place) for n, place in self._places.items()})

    def _identify(self) -> Identity:
        self.read()
        return Identity("", "Modbus BMS", "", simulated=self._link.in_process)


build = ModbusBms
