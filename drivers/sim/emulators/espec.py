"""ESPEC P300 without humidity. It starts in standby."""

import re
from dataclasses import replace

from drivers.chambers.espec import Options
from drivers.links.address import parse_address
from drivers.sim.air import ROOM_C
from drivers.sim.emulator import Emulator
from drivers.sim.text import TextEmulator
from drivers.sim.wiring import Oven

_TEMPERATURES = re.compile(r"TEMP," + "".join(rf"(?:{key}(-?\d+\.?\d*))?" for key in "SHL"))
_MODE = re.compile(r"MODE,(CONSTANT|STANDBY|OFF)")


class Espec(TextEmulator):
    """An ESPEC chamber's controller."""

    terminator = "\r\n"

    def __init__(self, options: Options, oven: Oven) -> None:
        super().__init__(replace(parse_address(options.address), baud=options.baud), options.unit)
        self._options, self._oven = options, oven
        self.power_on()

    def power_on(self) -> None:
        options = self._options
        self._setpoint_high_low_c = [ROOM_C, options.max_temperature_c, options.min_temperature_c]
        self._run("STANDBY")

    def respond(self, message: str) -> str | None:
        message = message.strip()
        unit, _, rest = message.partition(",")
        if self.unit and unit != str(self.unit):
            return None
        command = (rest if self.unit else message).replace(" ", "").upper()
        if command.endswith("?"):
            return self._query(command)
        refusal = self._set(command)
        return f"NA:{refusal}" if refusal else f"OK:{message}"

    def _query(self, command: str) -> str:
        temperature = f"{min(self._oven.temperature_c(), 999.9):.1f}"
        alarms = int(self._oven.alarm())
        return {
            "ROM?": f"{self.serial} P300",
            "TYPE?": f"T,P-300,{self._options.max_temperature_c:.1f}",
            "MON?": f"{temperature},,{self._mode},{alarms}",
            "TEMP?": ",".join([temperature, *(f"{c:.1f}" for c in self._setpoint_high_low_c)]),
            "MODE?": self._mode,
            "ALARM?": "1,1" if alarms else "0",
        }.get(command, "NA:CMD ERR")

    def _set(self, command: str) -> str | None:
        if found := _MODE.fullmatch(command):
            self._run(found[1])
            return None
        if not command.startswith(("TEMP,", "MODE,")):
            return "CMD ERR"
        if not (found := _TEMPERATURES.fullmatch(command)) or not any(found.groups()):
            return "PARA ERR"
        pairs = zip(found.groups(), self._setpoint_high_low_c, strict=True)
        setpoint_c, high_c, low_c = wanted = [float(new or old) for new, old in pairs]
        options = self._options
        if (
            not options.min_temperature_c
            <= low_c
            <= setpoint_c
            <= high_c
            <= options.max_temperature_c
        ):
            return "DATA OUT OF RANGE"
        self._setpoint_high_low_c = wanted
        self._run(self._mode)
        return None

    def _run(self, mode: str) -> None:
        self._mode = mode
        self._oven.control(self._setpoint_high_low_c[0], mode == "CONSTANT")


def emulate(options: Options, oven: Oven) -> list[Emulator]:
    return [Espec(options, oven)]
