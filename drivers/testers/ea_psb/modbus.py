"""The EA PSB over Modbus. Values are unsigned fractions of the ratings."""

import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from drivers.device import identity
from drivers.links.link import Link
from drivers.links.modbus import FLOAT32, UINT32, ModbusLink, RefusedError
from drivers.links.wire import Wire
from drivers.protocols import (
    BadReadingError,
    Envelope,
    Identity,
    InstrumentError,
    Ratings,
    Setpoint,
)
from drivers.testers.base import Check
from drivers.testers.causes import RESTARTED, WATCHDOG_EXPIRED, TesterError, tripped_on
from drivers.testers.ea_psb.common import GAP_S, OVERRANGE, STEPS, EaPsb, Options, Quantity, Values

_MODEL, _MAKER, _SERIAL, _FIRMWARE, _TEXT_LENGTH = 1, 21, 151, 191, 20
_RATED = (121, 123, 125)
_REMOTE, _OUTPUT, _ON_AFTER_POWER_FAIL, _RESISTANCE_MODE = 402, 405, 407, 409
_ACKNOWLEDGE, _STAYS_ON_IN_LOCAL = 411, 425
_SINK_POWER, _SOURCE_POWER, _STATE, _ACTUAL = 498, 502, 505, 507
_UNDERVOLTAGE, _UNDERVOLTAGE_ACTION, _ON_AFTER_OVERHEATING = 559, 560, 577
_SET: dict[Quantity, int] = {"sink": 499, "voltage": 500, "source": 501}
_PROTECTION: dict[Quantity, int] = {"voltage": 550, "source": 553, "sink": 569}

_FULL_SCALE = 0xCCCC
_RAISE_ALARM = 3
_LOCATION, _ON, _SINKING = 0x1F, 1 << 7, 1 << 12
_NOT_REMOTE = {
    0x00: RESTARTED,
    0x01: "someone took control of the tester at its panel",
    0x1C: WATCHDOG_EXPIRED,
}
_ALARMS = {
    16: "overvoltage",
    17: "overcurrent",
    18: "overpower",
    19: "overtemperature",
    21: "power failure",
    24: "undervoltage",
    30: "its REM-SB pin",
    15: "an alarm",
}
_REASONS = {5: "bad checksum", 7: "not in remote control", 0x17: "locked to local control"}
_THREE_WORDS = struct.Struct(">3H")
_TRIES = 3


class EaModbus(EaPsb):
    """A PSB at a Modbus address. It has no error queue: a refusal is the reply."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ModbusLink(
            options.address, wire, options.timeout_s, options.unit, GAP_S, _REASONS
        )
        ratings = _ratings(options.max_voltage_v, options.max_current_a, options.max_power_w)
        super().__init__(ratings, self._link)
        self._sinking: bool | None = None
        self._rated_w = options.max_power_w
        self._power = _FULL_SCALE
        """The highest power that it takes in both directions."""

    def read(self) -> tuple[float, float]:
        """The sign comes in a second reply, so it counts only if the state before it agrees."""
        for _ in range(_TRIES):
            volts, amps, _ = _THREE_WORDS.unpack(self._link.read(_ACTUAL, 3))
            state = self._link.integer(_STATE, UINT32)
            if not state & _ON:
                raise self._found_off()
            if max(volts, amps) > OVERRANGE * _FULL_SCALE:
                raise BadReadingError(f"{self._where}: the reading is out of range")
            before, self._sinking = self._sinking, bool(state & _SINKING)
            if before == self._sinking or not amps:
                ratings = self.ratings
                current_a = (-amps if before else amps) * ratings.max_charge_a / _FULL_SCALE
                return volts * ratings.max_voltage_v / _FULL_SCALE, current_a
        raise BadReadingError(f"{self._where}: the current's direction keeps changing")

    def left_settings(self) -> list[str]:
        left = ["resistance mode"] * self._link.coil(_RESISTANCE_MODE)
        return left + ["power limit"] * (self._power < _FULL_SCALE)

    def _identify(self) -> Identity:
        link = self._link
        self._sinking = None
        if "PSB" not in (model := link.text(_MODEL, _TEXT_LENGTH)):
            raise self._error(f"this is {model!r}, not an EA PSB; check the address")
        self._check_model(model)
        maker, serial, firmware = (
            link.text(at, _TEXT_LENGTH) for at in (_MAKER, _SERIAL, _FIRMWARE)
        )
        rated = [link.number(register, FLOAT32) for register in _RATED]
        if not all(0 < value < 1e7 for value in rated):
            raise self._error(f"the tester's ratings read {rated}")
        self._rated_w = rated[2]
        self.ratings = _ratings(rated[0], rated[1], self._rated_w * self._power / _FULL_SCALE)
        return identity(maker, model, serial, firmware)

    def _prepare(self) -> None:
        """A power above the limit that is set at the panel is not taken, so find that limit."""
        super()._prepare()
        taken, refused = (_FULL_SCALE, 0) if self._takes_power(_FULL_SCALE) else (0, _FULL_SCALE)
        while refused - taken > 1:
            middle = (taken + refused) // 2
            taken, refused = (middle, refused) if self._takes_power(middle) else (taken, middle)
        self._power = taken
        self.ratings = replace(self.ratings, max_power_w=self._rated_w * taken / _FULL_SCALE)

    def _takes_power(self, word: int) -> bool:
        try:
            self._set_words({_SOURCE_POWER: word, _SINK_POWER: word})
        except InstrumentError:
            return False
        return True

    def _send_off(self, link: Link) -> bool:
        # The first is denied unless the unit is still in remote control.
        return self._link.write_coils_blind((_OUTPUT, False), (_REMOTE, True), (_OUTPUT, False))

    def _switch_off(self) -> None:
        link = self._link
        with suppress(RefusedError):  # Denied unless the unit is still in remote control.
            link.write_coil(_OUTPUT, False)
        link.write_coil(_REMOTE, True)
        self._set_coils({_OUTPUT: False, _STAYS_ON_IN_LOCAL: False, _ON_AFTER_POWER_FAIL: False})

    def _hand_back(self) -> None:
        self._link.write_coil(_REMOTE, False)

    def _arm(self, envelope: Envelope) -> None:
        self._set_coils({_RESISTANCE_MODE: False})
        protections = self._protections(envelope)
        words = {
            **{_PROTECTION[name]: self._raw(name, value) for name, value in protections.items()},
            _UNDERVOLTAGE: self._raw("voltage", envelope.trip_min_voltage_v),
            _UNDERVOLTAGE_ACTION: _RAISE_ALARM,
            _ON_AFTER_OVERHEATING: 0,
            _SOURCE_POWER: self._power,
            _SINK_POWER: self._power,
        }
        self._set_words(words)
        self._link.write_coil(_ACKNOWLEDGE, True)

    def _set(self, values: Values) -> None:
        self._set_words({_SET[name]: self._raw(name, value) for name, value in values.items()})

    def _switch_on(self) -> None:
        self._set_coils({_OUTPUT: True})

    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        if before is None or bool(before.discharge_a) != bool(after.discharge_a):
            self._sinking = None
        super()._send(before, after)

    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        return [self._check_state]

    def _check_state(self) -> None:
        state = self._link.integer(_STATE, UINT32)
        if happened := _amiss(state):
            raise TesterError(happened, f"{self._where}: its state is {state:#x}")

    def _cause(self, envelope: Envelope) -> str | None:
        return _amiss(self._link.integer(_STATE, UINT32))

    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        switch = partial(self._check_switch, setpoint is not None)
        return [switch, partial(self._check_values, setpoint)] if setpoint else [switch]

    def _check_switch(self, on: bool) -> None:
        if self._link.coil(_OUTPUT) != on:
            raise self._error(f"someone switched the output {'off' if on else 'on'}")

    def _check_values(self, setpoint: Setpoint) -> None:
        values = self._values(setpoint)
        found = _THREE_WORDS.unpack(self._link.read(_SET["sink"], 3))
        for (name, register), word in zip(_SET.items(), found, strict=True):
            if word != (wanted := self._raw(name, values[name])):
                raise TesterError(
                    f"someone changed the {'voltage' if name == 'voltage' else 'current limit'}",
                    f"{self._where}: register {register} holds {word}, not {wanted}",
                )

    def _raw(self, name: Quantity, value: float) -> int:
        rated = self.ratings.max_voltage_v if name == "voltage" else self.ratings.max_charge_a
        return round(_FULL_SCALE * value / rated)

    # A write takes effect after a variable delay, so these two may have to look again.
    def _set_words(self, words: Mapping[int, int]) -> None:
        for register, word in words.items():
            self._link.write(register, word)
        for register, word in words.items():
            if all(self._link.integer(register) != word for _ in range(_TRIES)):
                detail = f"{self._where}: register {register} did not take the value {word}"
                raise TesterError("the tester refused a setting", detail)

    def _set_coils(self, coils: Mapping[int, bool]) -> None:
        for coil, on in coils.items():
            self._link.write_coil(coil, on)
            if all(self._link.coil(coil) != on for _ in range(_TRIES)):
                self._check_alarms(self._link.integer(_STATE, UINT32), _ALARMS)
                detail = f"{self._where}: coil {coil} did not go {'on' if on else 'off'}"
                raise TesterError("the tester refused a setting", detail)


def _amiss(state: int) -> str | None:
    return _NOT_REMOTE.get(state & _LOCATION) or tripped_on(state, _ALARMS)


def _ratings(voltage_v: float, current_a: float, power_w: float) -> Ratings:
    steps = (voltage_v / STEPS, current_a / STEPS)
    return Ratings(voltage_v, current_a, current_a, power_w, *steps, watchdog=False)
