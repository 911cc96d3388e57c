"""Watlow F4T, over Modbus (data map 1) or SCPI. The chamber's builder decides the wiring."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.chambers.base import BaseChamber, Status, from_celsius, to_celsius
from drivers.device import identity
from drivers.links.address import parse_address
from drivers.links.modbus import Format, ModbusLink
from drivers.links.scpi import ScpiLink
from drivers.links.wire import Wire
from drivers.options import AnyAddress, ChamberOptions, Register, Seconds, Unit
from drivers.protocols import Identity

_HARDWARE_ID, _SERIAL, _PART_NUMBER, _HEALTH = 0, 12, 16, 90
_ETHERNET_UNITS, _SERIAL_UNITS = 6730, 14080
_SETPOINT, _ACTIVE_MODE, _PROCESS_VALUE, _LOOP_STRIDE = 2782, 2814, 2820, 160
_CASCADE_SETPOINT, _CASCADE_MODE, _CASCADE_AIR, _CASCADE_STRIDE = 4042, 4010, 4182, 200
_PROFILE, _EVENT_1, _ALARM_1 = 16568, 16594, 1356
_LIMIT_STATE, _LIMIT_STATUS, _LIMIT_ERROR, _SLOT_STRIDE = 11250, 11264, 11288, 60

_F4T, _HEALTHY, _AUTO, _ON, _CELSIUS, _FAHRENHEIT = 124, 138, 10, 63, 15, 30
_PROFILE_ACTIVE = (146, 149)
_ALARM_INACTIVE = (12, 61, 88)
_AFTER_SETTING_S = 0.5


class Options(ChamberOptions):
    """An F4T's keys. The address chooses between Modbus and SCPI."""

    address: AnyAddress
    timeout_s: Seconds = 1.0
    loop: int = Field(1, ge=1, le=4)
    cascade: bool = False
    run_event: Annotated[int, Field(ge=1, le=4)] | None = None
    unit: Unit = 1
    word_order: Literal["little", "big"] = "little"
    temperature_register: Register | None = None
    alarms: tuple[Annotated[int, Field(ge=1, le=14)], ...] = (1,)
    limit_slots: tuple[Annotated[int, Field(ge=1, le=6)], ...] = ()

    @model_validator(mode="after")
    def _keys_suit_the_protocol(self) -> Self:
        modbus_only = ("unit", "word_order", "temperature_register", "alarms", "limit_slots")
        for key in () if parse_address(self.address).modbus else modbus_only:
            if getattr(self, key) != Options.model_fields[key].default:
                raise ValueError(f"{key} needs a Modbus address")
        return self


class F4tModbus(BaseChamber):
    """One loop, with the alarms and limit modules that the bench file names."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ModbusLink(options.address, wire, options.timeout_s, options.unit)
        super().__init__(options, self._link)
        self._options = options
        self._float = Format("f", options.word_order)
        first, stride = (_SETPOINT, _ACTIVE_MODE, _PROCESS_VALUE), _LOOP_STRIDE
        if options.cascade:
            first, stride = (_CASCADE_SETPOINT, _CASCADE_MODE, _CASCADE_AIR), _CASCADE_STRIDE
        self._setpoint, self._mode, air = (at + stride * (options.loop - 1) for at in first)
        self._temperature = options.temperature_register or air
        self._event = options.run_event and _EVENT_1 + 2 * (options.run_event - 1)

    def _identify(self) -> Identity:
        link, int32 = self._link, Format("i", self._options.word_order)
        if (hardware := link.integer(_HARDWARE_ID, int32)) != _F4T:
            raise self._error(
                f"its hardware id is {hardware}, not an F4T's {_F4T}; check the address, "
                "word_order, and that the controller uses data map 1"
            )
        return identity("Watlow", link.text(_PART_NUMBER, 15), str(link.integer(_SERIAL, int32)))

    def _fahrenheit(self) -> bool:
        """Each interface has its own units, and they can change under us."""
        ethernet = self._link.address.protocol == "modbus-tcp"
        units = self._link.integer(_ETHERNET_UNITS if ethernet else _SERIAL_UNITS)
        if units not in (_CELSIUS, _FAHRENHEIT):
            raise self._error(f"its temperature units read {units}, neither °C nor °F")
        return units == _FAHRENHEIT

    def _status(self) -> Status:
        link, fahrenheit = self._link, self._fahrenheit()
        in_auto = link.integer(self._mode) == _AUTO
        return Status(
            to_celsius(link.number(self._temperature, self._float), fahrenheit),
            to_celsius(link.number(self._setpoint, self._float), fahrenheit),
            running=in_auto and (not self._event or link.integer(self._event) == _ON),
            alarm=self._alarm(),
            program=link.integer(_PROFILE) in _PROFILE_ACTIVE,
        )

    def _alarm(self) -> str | None:
        read = self._link.integer
        if read(_HEALTH) != _HEALTHY:
            return "the controller reports a failure"
        for alarm in self._options.alarms:
            if read(_ALARM_1 + 100 * (alarm - 1)) not in _ALARM_INACTIVE:
                return f"alarm {alarm} is active"
        for slot in self._options.limit_slots:
            at = (slot - 1) * _SLOT_STRIDE
            tripped = read(_LIMIT_STATE + at) == 28 or read(_LIMIT_STATUS + at) == 32
            if tripped or read(_LIMIT_ERROR + at) != 61:
                return f"the limit module in slot {slot} has tripped"
        return None

    def _run_at(self, temperature_c: float) -> None:
        degrees = from_celsius(temperature_c, self._fahrenheit())
        self._link.write(self._setpoint, degrees, self._float)
        if self._event:
            self._link.write(self._event, _ON)


class F4tScpi(BaseChamber):
    """The F4T takes long forms only, one to a message, and has no error queue."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ScpiLink(options.address, wire, options.timeout_s)
        super().__init__(options, self._link)
        self._cascade = options.cascade
        self._loop = f":SOURCE:{'CASCADE' if options.cascade else 'CLOOP'}{options.loop}"
        self._event = f":OUTPUT{options.run_event}:STATE" if options.run_event else None

    def _identify(self) -> Identity:
        return identity(*self._link.identify("Watlow", "^F4T"))

    def _word(self, query: str, choices: str) -> str:
        return self._link.match(query, re.compile(f"({choices})"))[0]

    def _fahrenheit(self) -> bool:
        return self._word(":UNIT:TEMPERATURE?", "C|F") == "F"

    def _status(self) -> Status:
        link, loop, fahrenheit = self._link, self._loop, self._fahrenheit()
        if self._cascade:
            degrees = link.measure(f"{loop}:INNER:PVALUE?")
        elif self._word(f"{loop}:ERROR?", "ERROR|NONE") == "NONE":
            degrees = link.measure(f"{loop}:PVALUE?")
        else:
            degrees = math.nan
        return Status(
            to_celsius(degrees, fahrenheit),
            to_celsius(link.measure(f"{loop}:SPOINT?"), fahrenheit),
            running=not self._event or link.switch(f"{self._event}?"),
        )

    def _run_at(self, temperature_c: float) -> None:
        # During a ramp the query gives the moving set point, and nothing could be read back.
        commands = [] if self._cascade else [f"{self._loop}:RACTION OFF"]
        degrees = from_celsius(temperature_c, self._fahrenheit())
        commands.append(f"{self._loop}:SPOINT {degrees:.2f}")
        if self._event:
            commands.append(f"{self._event} ON")
        for command in commands:
            self._link.write(command)
            self._link.pause(_AFTER_SETTING_S)


def build(options: Options, wire: Wire) -> BaseChamber:
    return (F4tModbus if parse_address(options.address).modbus else F4tScpi)(options, wire)
