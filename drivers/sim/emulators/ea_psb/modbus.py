"""The PSB's Modbus side: in the factory mode Limited for unit 0, and in mode Full for unit 1."""

from collections.abc import Callable
from functools import partial

from drivers.links import modbus
from drivers.links.modbus import FLOAT32, REQUEST, TCP, UINT32
from drivers.sim.emulators.ea_psb.stage import FIRMWARE, IDLE_LIMIT_S, MAKER, Stage
from drivers.sim.modbus import BAD_VALUE, NO_SUCH_REGISTER, ModbusEmulator, ModbusError, counts
from drivers.sim.wiring import Terminals
from drivers.testers.ea_psb import Options

_FULL_SCALE, _MOST_SET, _MOST_PROTECTION = 0xCCCC, 0xD0E5, 0xE147
_BAD_CRC, _DENIED, _LOCAL_LOCK = 5, 7, 0x17
_REMOTE = 402
_SET = {498: "sink W", 499: "sink A", 500: "level V", 501: "source A", 502: "source W"}
_PROTECTION = {550: "over V", 553: "source trip A", 559: "under V", 569: "sink trip A"}
_ALARM_BITS = {"overvoltage": 16, "overcurrent": 17, "undervoltage": 24}
_USB, _ETHERNET = 3, 6


class EaModbus(ModbusEmulator):
    """A PSB that speaks Modbus."""

    idle_limit_s = IDLE_LIMIT_S

    def __init__(self, options: Options, terminals: Terminals) -> None:
        super().__init__(options.address, options.unit)
        self.stage = stage = Stage(options, terminals)
        self.locked_to_local = False
        self._actual = (0.0, 0.0)
        for start, text in ((1, stage.model), (21, MAKER), (151, self.serial), (191, FIRMWARE)):
            self.text(start, 20, text, per_register=2)
        for start, rated in zip((121, 123, 125), stage.rated.values(), strict=True):
            self.constant(start, rated, FLOAT32)
        for registers, most in ((_SET, _MOST_SET), (_PROTECTION, _MOST_PROTECTION)):
            for register, name in registers.items():
                self.field(register, partial(self._get, name), write=partial(self._set, name, most))
        self.setting(560, 0, range(4).__contains__)
        self.setting(577, 1, range(2).__contains__)
        self.field(505, self._status, UINT32)
        self.field(507, lambda: self._raw(self._actual[0], "V"))
        self.field(508, lambda: self._raw(abs(self._actual[1]), "A"))
        self.field(509, lambda: self._raw(abs(self._actual[0] * self._actual[1]), "W"))
        self._coils: dict[int, tuple[Callable[[], bool], Callable[[bool], None]]] = {
            _REMOTE: (lambda: stage.remote, stage.set_remote),
            405: (lambda: stage.on, stage.switch),
            407: (lambda: self.state[407], partial(self.state.__setitem__, 407)),
            409: (lambda: stage.resistance_mode, partial(setattr, stage, "resistance_mode")),
            411: (bool, lambda _: stage.alarms.clear()),
            425: (lambda: stage.stays_on_in_local, partial(setattr, stage, "stays_on_in_local")),
        }

    @property
    def output_on(self) -> bool:
        return self.stage.on

    def power_on(self) -> None:
        self.stage.power_on()
        self.state[407] = False
        super().power_on()

    def leave_settings(self) -> None:
        self.stage.leave_settings()

    def refresh(self) -> None:
        self.stage.undervoltage_alarm = self.state[560] == 3

    def supervise(self, silent_s: float) -> None:
        self.stage.protect()

    def accepts(self, unit: int, intact: bool) -> bool:
        if self.framing is TCP:
            return intact
        if not intact:
            raise ModbusError(_BAD_CRC)
        if unit not in (0, self.unit):
            raise ModbusError(NO_SUCH_REGISTER)
        return True

    def execute(self, pdu: bytes) -> bytes:
        if len(pdu) < REQUEST.size:
            raise ModbusError(BAD_VALUE)
        function, register, value = REQUEST.unpack_from(pdu)
        if function > modbus.READ_INPUT and self.locked_to_local:
            raise ModbusError(_LOCAL_LOCK)
        if function > modbus.READ_INPUT and register != _REMOTE and not self.stage.remote:
            raise ModbusError(_DENIED)
        if function in (modbus.READ_COIL, modbus.WRITE_COIL):
            return self._coil(function, register, value) or pdu
        if register <= 509 and register + value > 507 and function == modbus.READ_HOLDING:
            if register < 507:
                raise ModbusError(BAD_VALUE)  # One read cannot span two data types.
            self._actual = self.stage.measure()
        return super().execute(pdu)

    def _coil(self, function: int, register: int, value: int) -> bytes | None:
        if register not in self._coils:
            raise ModbusError(NO_SUCH_REGISTER)
        read, write = self._coils[register]
        if value not in ((1,) if function == modbus.READ_COIL else (0, 0xFF00)):
            raise ModbusError(BAD_VALUE)
        if function == modbus.WRITE_COIL:
            write(bool(value))
            return None
        if self.unit:
            return bytes((function, 1, read()))
        return bytes((function, 2, 0xFF * read(), 0))

    def _raw(self, value: float, unit: str) -> int:
        return counts(_FULL_SCALE * value / self.stage.rated[unit], 0, 0xFFFF)

    def _get(self, name: str) -> int:
        return self._raw(self.stage.values[name], name[-1])

    def _set(self, name: str, most: int, raw: int) -> None:
        if raw > most:
            raise ModbusError(BAD_VALUE)
        value = raw * self.stage.rated[name[-1]] / _FULL_SCALE
        if name[-1] != "W" or value <= self.stage.most_w:
            self.stage.set(name, value)

    def _status(self) -> int:
        stage = self.stage
        status = stage.on << 7 | stage.limiting << 10 | stage.sinking << 12
        if stage.remote:
            status |= _ETHERNET if self.address.host else _USB
        for alarm in stage.alarms:
            status |= 1 << 15 | 1 << _ALARM_BITS[alarm]
        return status
