"""A Weiss LabEvent on SimServ. It starts idle."""

from drivers.chambers.weiss import ALARM, PORT, RUNNING, SEPARATOR, Options
from drivers.device import SIMULATED
from drivers.links.tcp import tcp_address
from drivers.sim.air import ROOM_C
from drivers.sim.emulator import Emulator
from drivers.sim.text import TextEmulator
from drivers.sim.wiring import Oven

_DONE, _UNKNOWN, _BAD_PARAMETERS = "1", "-5", "-6"


class Weiss(TextEmulator):
    """One chamber with one control value."""

    terminator = "\r\n"

    def __init__(self, options: Options, oven: Oven) -> None:
        super().__init__(tcp_address(options.address, PORT))
        self._options, self._oven = options, oven

    def power_on(self) -> None:
        self._control(ROOM_C, running=False)

    def request_length(self, received: bytes) -> int:
        return received.find(b"\r") + 1

    def respond(self, message: str) -> str:
        command, *fields = message.strip().split(SEPARATOR)
        if command in ("11001", "14001"):
            return self._set(command, fields)
        if (value := self._value(command)) is None:
            return _UNKNOWN
        return f"{_DONE}{SEPARATOR}{value}" if fields in (["1"], ["1", "1"]) else _BAD_PARAMETERS

    def _value(self, command: str) -> object:
        if command == "11004":
            return f"{min(self._oven.temperature_c(), 999.9):.4f}"
        return {
            "99997": f"{SIMULATED} LabEvent T/210/70/5",
            "11002": f"{self._setpoint_c:.4f}",
            "10012": 1 + RUNNING * self._running + ALARM * self._oven.alarm(),
        }.get(command)

    def _set(self, command: str, fields: list[str]) -> str:
        try:
            chamber, index, value = map(float, fields)
        except ValueError:
            return _BAD_PARAMETERS
        low, high = self._options.min_temperature_c, self._options.max_temperature_c
        if (chamber, index) != (1, 1):
            return _BAD_PARAMETERS
        if command == "11001" and low <= value <= high:
            self._control(value, self._running)
        elif command == "14001" and value in (0, 1):
            self._control(self._setpoint_c, bool(value))
        else:
            return _BAD_PARAMETERS
        return _DONE

    def _control(self, setpoint_c: float, running: bool) -> None:
        self._setpoint_c, self._running = setpoint_c, running
        self._oven.control(setpoint_c, running)


def emulate(options: Options, oven: Oven) -> list[Emulator]:
    return [Weiss(options, oven)]
