"""Turns a profile's demand into a set point that carries the cell's limits to the instrument."""

import math

from drivers.protocols import REST, Envelope, Setpoint
from profiles import Demand
from rig.config.cell import Cell
from rig.safety.electrical import too_much_charge
from rig.safety.thermal import ThermalGuard

_TOLERANCE = 1.1
_HOLD_MARGIN, _WORTH_RAISING, _RAISE_AFTER_S = 0.95, 1.15, 60.0


class Limiter:
    """Holds each demand to the run's currents, and to the charge that the temperature allows."""

    def __init__(self, envelope: Envelope, cell: Cell, thermal: ThermalGuard) -> None:
        self._envelope, self._cell, self._thermal = envelope, cell, thermal
        self._gentle_at = self._tight_at = math.inf
        self._setpoint = REST
        self._steady: Demand | None = None
        """The latest demand, if its set point depends on neither time nor temperature."""
        self.derated = False
        """Whether the latest charge was cut to what the temperature allows."""

    def setpoint(self, now: float, demand: Demand) -> Setpoint:
        if demand is self._steady:
            self._gentle_at = now
        else:
            self._setpoint = self._work_out(now, demand)
            self._steady = demand if demand.mode != "voltage" and demand.current_a <= 0 else None
        return self._setpoint

    def _work_out(self, now: float, demand: Demand) -> Setpoint:
        mode, current_a, voltage_v, derate = demand
        envelope = self._envelope
        if mode == "current" and current_a > 0:
            charge_a = self._charge(now, min(current_a, envelope.max_charge_a), derate)
            return Setpoint("current", envelope.max_voltage_v, charge_a, 0.0) if charge_a else REST
        self._gentle_at, self.derated = now, False
        if mode == "voltage":
            return self._hold(now, voltage_v, current_a)
        if mode == "rest" or not current_a:
            return REST
        # The plan was checked at the cut-off voltage; a reading just below it asks a little more.
        discharge_a = min(-current_a, envelope.max_discharge_a)
        return Setpoint("current", envelope.min_voltage_v, 0.0, discharge_a)

    def _hold(self, now: float, voltage_v: float, limit_a: float) -> Setpoint:
        envelope = self._envelope
        wanted_a = min(limit_a, envelope.max_charge_a)
        allowed_a = min(wanted_a, self._thermal.continuous_a)
        # Some testers switch off for each new limit, so it must not follow a thermometer's noise.
        goal_a = allowed_a if allowed_a == wanted_a else _HOLD_MARGIN * allowed_a
        before = self._setpoint
        charge_a = before.charge_a
        if before.mode != "voltage" or before.voltage_v != voltage_v or charge_a > allowed_a:
            charge_a, self._tight_at = goal_a, now
        elif goal_a <= charge_a * _WORTH_RAISING:
            self._tight_at = now
        elif now - self._tight_at >= _RAISE_AFTER_S:
            charge_a = goal_a
        # With next to no current allowed, a small one is no sign of a full cell.
        self.derated = charge_a < wanted_a and charge_a <= self._cell.full_at_a
        return Setpoint("voltage", voltage_v, charge_a, min(limit_a, envelope.max_discharge_a))

    def _charge(self, now: float, current_a: float, derate: bool) -> float:
        thermal = self._thermal
        if current_a <= thermal.continuous_a or now < self._gentle_at:
            self._gentle_at = now
        pulsing = now - self._gentle_at <= self._cell.limits.pulse_s
        allowed_a = thermal.pulse_a if pulsing else thermal.continuous_a
        self.derated = derate and current_a > allowed_a
        if self.derated:
            return allowed_a
        if current_a > thermal.pulse_a * _TOLERANCE:
            raise too_much_charge(current_a, thermal.pulse_a, thermal.limiting_c)
        return current_a
