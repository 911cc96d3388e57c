"""Watlow F4T, over Modbus or SCPI, wired as the bench file says. It starts in Fahrenheit."""

import math

from drivers.chambers.base import from_celsius, to_celsius
from drivers.chambers.watlow_f4t import Options
from drivers.device import SIMULATED_NUMBER
from drivers.links.address import parse_address
from drivers.links.modbus import Format
from drivers.sim.air import ROOM_C
from drivers.sim.emulator import Emulator
from drivers.sim.modbus import BAD_VALUE, ModbusEmulator, ModbusError
from drivers.sim.scpi import ScpiEmulator, within
from drivers.sim.wiring import Oven

_PART_NUMBER = "F4T1L4EAA1H1AAA"
_OFF, _ON, _CELSIUS, _FAHRENHEIT, _AUTO, _MANUAL = 62, 63, 15, 30, 10, 54
_EVENT_1 = 16594


def _in_range(options: Options, temperature_c: float) -> bool:
    return options.min_temperature_c - 0.01 <= temperature_c <= options.max_temperature_c + 0.01


class F4tModbus(ModbusEmulator):
    """A Watlow F4T at a Modbus address."""

    def __init__(self, options: Options, oven: Oven) -> None:
        super().__init__(options.address, options.unit)
        self._options, self._oven = options, oven
        self._setpoint_c = ROOM_C
        self._units = 6730 if self.address.protocol == "modbus-tcp" else 14080
        self._cascade_at = 200 * (options.loop - 1)
        self._mode = 4010 + self._cascade_at if options.cascade else 2730 + 160 * (options.loop - 1)
        self.constant(0, 124, Format("i", options.word_order))
        self.constant(12, SIMULATED_NUMBER, Format("i", options.word_order))
        self.text(16, 15, _PART_NUMBER)
        self.constant(90, 138)
        self.constant(16568, _OFF)
        for units in (1328, 6730, 14080):
            self.setting(units, _FAHRENHEIT, (_CELSIUS, _FAHRENHEIT).__contains__)
        for event in range(4):
            self.setting(_EVENT_1 + 2 * event, _OFF, (_OFF, _ON).__contains__)
        self._add_loop(160 * (options.loop - 1), Format("f", options.word_order))
        self._add_alarms()

    def power_on(self) -> None:
        self._setpoint_c = ROOM_C
        super().power_on()

    def refresh(self) -> None:
        event = self._options.run_event
        powered = not event or self.state[_EVENT_1 + 2 * (event - 1)] == _ON
        self._oven.control(self._setpoint_c, powered and self.state[self._mode] == _AUTO)

    def _add_loop(self, at: int, form: Format) -> None:
        options = self._options
        self.setting(self._mode, _AUTO, (_OFF, _AUTO, _MANUAL).__contains__)
        self.field(2814 + at, lambda: self.state[self._mode])
        self.field(2774 + at, lambda: self._degrees(options.min_temperature_c), form)
        self.field(2776 + at, lambda: self._degrees(options.max_temperature_c), form)
        self.field(2810 + at, lambda: self._degrees(self._setpoint_c), form)
        setpoint = 4042 + self._cascade_at if options.cascade else 2782 + at
        self.field(setpoint, lambda: self._degrees(self._setpoint_c), form, self._set)
        air = 4182 + self._cascade_at if options.cascade else 2820 + at
        for register in (air, options.temperature_register or 27586):
            self.field(register, lambda: self._degrees(self._oven.temperature_c()), form)

    def _add_alarms(self) -> None:
        for alarm in range(14):
            self.constant(1356 + 100 * alarm, 61)
        self.field(1356, lambda: 7 if self._oven.alarm() else 61)  # Any code but 12, 61 and 88.
        for slot in self._options.limit_slots:
            at = 60 * (slot - 1)
            self.field(11250 + at, lambda: 28 if self._oven.alarm() else 61)
            self.constant(11264 + at, 61)
            self.constant(11288 + at, 61)

    def _degrees(self, temperature_c: float) -> float:
        return from_celsius(temperature_c, self.state[self._units] == _FAHRENHEIT)

    def _set(self, degrees: float) -> None:
        setpoint_c = to_celsius(degrees, self.state[self._units] == _FAHRENHEIT)
        if not _in_range(self._options, setpoint_c):
            raise ModbusError(BAD_VALUE)
        self._setpoint_c = setpoint_c
        self.refresh()


class F4tScpi(ScpiEmulator):
    """Long forms only, and no error queue: what it refuses, it ignores."""

    switch_words = ("OFF", "ON")

    def __init__(self, options: Options, oven: Oven) -> None:
        super().__init__(options.address)
        self._options, self._oven = options, oven
        self.query("*IDN?", lambda: f'"Watlow Electric","{_PART_NUMBER}",{SIMULATED_NUMBER},"4.08"')
        self.choice("UNIT:TEMPERATURE", "units", "F", "C")
        for event in range(1, 5):
            self.switch(f"OUTPUT{event}:STATE", f"event {event}")
        loop = f"SOURCE:{'CASCADE' if options.cascade else 'CLOOP'}{options.loop}"
        self.setting(f"{loop}:SPOINT", "setpoint_c", ROOM_C, self._accept, self._degrees)
        for value in ("INNER:PVALUE", "OUTER:PVALUE") if options.cascade else ("PVALUE",):
            self.query(f"{loop}:{value}?", lambda: self._degrees(oven.temperature_c()))
        if not options.cascade:
            self.choice(f"{loop}:RACTION", "ramp", "OFF", "SETPOINT")
            self.query(f"{loop}:ERROR?", self._sensor_error)

    def refresh(self) -> None:
        event = self._options.run_event
        self._oven.control(self.state["setpoint_c"], not event or self.state[f"event {event}"])

    def _sensor_error(self) -> str:
        return "ERROR" if math.isinf(self._oven.temperature_c()) else "NONE"

    def _degrees(self, temperature_c: float) -> str:
        return f"{min(from_celsius(temperature_c, self.state['units'] == 'F'), 99999.0):.2f}"

    def _accept(self, text: str) -> float:
        setpoint_c = to_celsius(within(text, -1e4, 1e4), self.state["units"] == "F")
        return setpoint_c if _in_range(self._options, setpoint_c) else self.state["setpoint_c"]


def emulate(options: Options, oven: Oven) -> list[Emulator]:
    return [(F4tModbus if parse_address(options.address).modbus else F4tScpi)(options, oven)]
