"""What every tester does alike: checking and rounding set points, and switching off."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from drivers.device import Device
from drivers.links.link import Link
from drivers.protocols import REST, DriverError, Envelope, LinkError, Ratings, Setpoint

_ON_THE_GRID = 1e-6
"""Of a step: 4.2 / 0.01 is not quite 420."""


class BaseTester(Device):
    def __init__(self, ratings: Ratings, *links: Link) -> None:
        super().__init__(*links)
        self.ratings = ratings
        self._envelope: Envelope | None = None
        self._wanted: Setpoint | None = None
        """What the output should be doing; None while it should be off."""
        self._confirmed: Setpoint | None = None
        """The same once read back; None while the instrument's state is in doubt."""

    def arm(self, envelope: Envelope) -> None:
        ratings = self.ratings
        if envelope.trip_max_voltage_v > ratings.max_voltage_v:
            raise self._error(
                f"{envelope.trip_max_voltage_v:g} V is above its {ratings.max_voltage_v:g} V"
            )
        self.off()
        self._envelope = None
        envelope = replace(
            envelope,
            trip_charge_a=min(envelope.trip_charge_a, ratings.max_charge_a),
            trip_discharge_a=min(envelope.trip_discharge_a, ratings.max_discharge_a),
        )
        self._arm(envelope)
        if errors := self._errors():
            raise self._error(f"arming gave {'; '.join(errors)}")
        self._envelope = envelope

    def apply(self, setpoint: Setpoint) -> None:
        self._move_to(self._rounded(setpoint))

    def verify(self) -> None:
        """Also finishes a change of set point that a link failure cut short."""
        if self._envelope:
            self._verify_armed(self._envelope)
        if self._wanted is not None and self._confirmed is None:
            self._errors()
            self._move_to(self._wanted)
        self._verify_output(self._wanted)
        if errors := self._errors():
            raise self._error(f"the instrument reports {'; '.join(errors)}")

    def off(self) -> None:
        self._wanted = self._confirmed = None
        if any(link.up for link in self._links):
            with suppress(LinkError):
                self._switch_off()
                return
        for link in self._links:
            with suppress(LinkError):
                link.connect()
        # Before identifying: an instrument whose replies are lost may still obey.
        self._switch_off()
        self.reconnect()

    def close(self) -> None:
        if self._identity and all(link.up for link in self._links):
            with suppress(DriverError):
                self._switch_off()
                self._hand_back()
        self._envelope = self._wanted = self._confirmed = None
        super().close()

    @abstractmethod
    def _arm(self, envelope: Envelope) -> None: ...

    @abstractmethod
    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        """Go from one to the other with no stray current between. `before` may be unknown."""

    @abstractmethod
    def _switch_off(self) -> None:
        """From any state, and stop the watchdog. The current is cut before a reply is needed."""

    @abstractmethod
    def _verify_armed(self, envelope: Envelope) -> None:
        """Raise for an alarm, an expired watchdog, or a restart."""

    @abstractmethod
    def _verify_output(self, setpoint: Setpoint | None) -> None:
        """Raise unless the output is doing this, or is off for None."""

    @abstractmethod
    def _errors(self) -> list[str]:
        """Empty the error queue."""

    def _hand_back(self) -> None:
        """With the output off: leave remote control."""

    def _claim(self) -> None:
        for link in self._links:
            link.claim(tester=True)

    def _prepare(self) -> None:
        self._switch_off()

    def _armed(self) -> Envelope:
        if self._envelope is None:
            raise self._error("the tester is not armed")
        return self._envelope

    def _move_to(self, target: Setpoint) -> None:
        before = self._confirmed
        if target != before:
            self._wanted, self._confirmed = target, None
            self._send(before, target)
            self._confirmed = target

    def _rounded(self, setpoint: Setpoint) -> Setpoint:
        """On the instrument's steps. A voltage bound only ever moves towards the cell."""
        envelope = self._envelope or self._armed()
        mode, voltage_v, charge_a, discharge_a = setpoint
        if mode == "rest":
            return REST
        step_v, step_a = self.ratings.voltage_step_v, self.ratings.current_step_a
        if not (
            envelope.trip_min_voltage_v <= voltage_v <= envelope.trip_max_voltage_v
            and 0 <= charge_a < envelope.trip_charge_a + step_a / 2
            and 0 <= discharge_a < envelope.trip_discharge_a + step_a / 2
        ) or (mode == "current" and charge_a and discharge_a):
            raise self._error(f"{setpoint} is outside what it is armed for, {envelope}")
        if not charge_a or voltage_v < envelope.min_voltage_v + step_v:
            voltage_v = round_up(voltage_v, step_v)
        else:
            voltage_v = round_down(voltage_v, step_v)
        charge_a = charge_a and round(charge_a / step_a) * step_a
        discharge_a = discharge_a and round(discharge_a / step_a) * step_a
        if charge_a or discharge_a:
            return Setpoint(mode, voltage_v, charge_a, discharge_a)
        return REST

    def _check_alarms(self, status: int, names: Mapping[int, str]) -> None:
        """`names` are by bit number."""
        if alarms := [name for bit, name in names.items() if status >> bit & 1]:
            raise self._error(f"the instrument has tripped on {', '.join(alarms)}")


def round_down(value: float, step: float) -> float:
    return math.floor(value / step + _ON_THE_GRID) * step


def round_up(value: float, step: float) -> float:
    return math.ceil(value / step - _ON_THE_GRID) * step
