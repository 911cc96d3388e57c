"""The PSB has no modes: one voltage, a source current and a sink current make every step.

Whether it reads the cell with its DC terminal off is not documented, so a rest is 0 A, on.
"""

from abc import abstractmethod
from typing import Literal

from drivers.options import AnyAddress, Baud, Positive, TesterOptions, WatchdogSeconds
from drivers.protocols import REST, Envelope, Setpoint
from drivers.testers.base import BaseTester, round_down, round_up

Quantity = Literal["voltage", "source", "sink"]
Values = dict[Quantity, float]

STEPS = 26214
"""Effective steps from 0 to the rating."""
GAP_S = 0.01
OVERRANGE = 1.2
"""Readings saturate at 125 % of the rating."""


class Options(TesterOptions):
    """The ratings, by default a PSB 10080-1000's, serve until the unit gives its own."""

    address: AnyAddress
    max_voltage_v: Positive = 80.0
    max_current_a: Positive = 1000.0
    max_power_w: Positive = 30_000.0
    unit: Literal[0, 1] = 0
    baud: Baud = 115_200
    watchdog_s: WatchdogSeconds = 3


class EaPsb(BaseTester):
    """What is the same over both protocols."""

    def _check_model(self, model: str) -> None:
        if "PSBE" in model:
            raise self._error(
                f"a {model} has no undervoltage detection, so this driver is not for it"
            )

    @abstractmethod
    def _set(self, values: Values) -> None:
        """Write these in order, and read them back."""

    @abstractmethod
    def _switch_on(self) -> None: ...

    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        if before is None:
            before = REST
            self._set({"source": 0.0, "sink": 0.0, "voltage": self._values(REST)["voltage"]})
            self._switch_on()
        old, new = self._values(before), self._values(after)
        # Currents fall before the voltage moves, and rise only after it.
        changes = {name: value for name, value in new.items() if value != old[name]}
        falling: Values = {
            name: new[name] for name in changes if name != "voltage" and new[name] < old[name]
        }
        self._set(falling | changes)

    def _values(self, setpoint: Setpoint) -> Values:
        voltage_v = setpoint.voltage_v
        if setpoint is REST:
            voltage_v = round_down(self._armed().max_voltage_v, self.ratings.voltage_step_v)
        return {"voltage": voltage_v, "source": setpoint.charge_a, "sink": setpoint.discharge_a}

    def _protections(self, envelope: Envelope) -> Values:
        """A step above the limits: a protection equal to the set value trips."""
        step_v, step_a = self.ratings.voltage_step_v, self.ratings.current_step_a
        return {
            "voltage": round_down(envelope.trip_max_voltage_v, step_v) + step_v,
            "source": round_up(envelope.trip_charge_a, step_a) + step_a,
            "sink": round_up(envelope.trip_discharge_a, step_a) + step_a,
        }
