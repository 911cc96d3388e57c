"""Holds a module's steps and set points to the voltages of its weakest and its fullest cell.

Cells are read about once a second, and the module at every tick. So each new set of cell voltages
is turned into the module voltages at which a cell would reach its limit: a floor and a ceiling.
"""

import math

from drivers.protocols import Setpoint
from profiles.sequencer import Regulation
from rig.bench.readings import Reading
from rig.config.cell import Cell
from rig.safety.electrical import SENSOR_DISAGREEMENT_V
from rig.safety.sensors import SensorGuard
from rig.status import Cause, Trip

_STEP_V = 0.003
"""Of a cell. A bound moves in such steps, so that noise sends the tester no commands."""
_KNEE = 0.25
"""Of a cell's window: one that is this far from the others is taken to move alone."""
_CELL_ERROR_V = 0.02
_DISAGREEING_S = 15.0


class ModuleGuard:
    """For a module with any cell voltages. The trips on each cell are the `SensorGuard`'s."""

    def __init__(self, cell: Cell, sensors: SensorGuard, regulation: Regulation) -> None:
        self._sensors, self._regulation, self._count = sensors, regulation, cell.cells_in_series
        self._min_v = self._floor_v = cell.limits.min_voltage_v
        self._max_v = self._ceiling_v = cell.limits.max_voltage_v
        self._seen: dict[str, Reading] | None = None
        self._cells_v: dict[int, float] = {}
        self._agreed_at = math.inf
        self._capped = False

    def check(self, now: float, voltage_v: float, current_a: float) -> None:
        """Take in any new cell voltages. While one is missing, the bounds stay as they are."""
        sensors = self._sensors
        if sensors.values is self._seen:
            return
        values = self._seen = sensors.values
        cells_v = {n: values[name].value for n, name in sensors.cells.items() if name in values}
        if len(cells_v) < len(sensors.cells):
            return
        if len(cells_v) == self._count:
            self._check_sum(now, sum(cells_v.values()), voltage_v, current_a)
            voltage_v = sum(cells_v.values())
        elif cells_v == self._cells_v:
            return
        self._cells_v = cells_v
        floor_v = self._bound(voltage_v, min(cells_v.values()), self._min_v, -1)
        ceiling_v = self._bound(voltage_v, max(cells_v.values()), self._max_v, 1)
        self._floor_v = self._moved(self._floor_v, floor_v, voltage_v)
        self._ceiling_v = self._moved(self._ceiling_v, ceiling_v, voltage_v)

    def as_judged(self, voltage_v: float, current_a: float, setpoint: Setpoint) -> float:
        """The voltage for the steps: with a cell at its limit, that is the module's limit."""
        if setpoint.mode == "current" and setpoint.discharge_a:
            return min(voltage_v, self._min_v) if voltage_v <= self._floor_v else voltage_v
        near_v = setpoint.voltage_v - self._regulation.short_of_bound_v(current_a)
        if self._capped and voltage_v >= near_v:
            return voltage_v + self._max_v - setpoint.voltage_v
        return voltage_v

    def bounded(self, setpoint: Setpoint) -> Setpoint:
        """The tester itself keeps a charge under the ceiling, and a hold between the two."""
        self._capped = setpoint.charge_a > 0 and setpoint.voltage_v > self._ceiling_v
        if self._capped:
            return setpoint._replace(voltage_v=self._ceiling_v)
        if setpoint.mode == "voltage" and setpoint.voltage_v < self._floor_v:
            return setpoint._replace(voltage_v=min(self._floor_v, self._ceiling_v))
        return setpoint

    def limiting(self, charging: bool) -> tuple[int, float]:
        """The number and voltage of the cell that is nearest to that limit."""
        return (max if charging else min)(self._cells_v.items(), key=lambda cell: cell[1])

    def _bound(self, module_v: float, cell_v: float, limit_v: float, sign: int) -> float:
        count = self._count
        left_v, share = limit_v / count - cell_v, 1 / count
        if left_v * sign > 0:
            apart = (cell_v - module_v / count) / (_KNEE * (self._max_v - self._min_v) / count)
            share += (1 - share) * min(apart**2, 1.0)
        return min(max(module_v + left_v / share, self._min_v), self._max_v)

    def _moved(self, old_v: float, new_v: float, module_v: float) -> float:
        step_v = max(_STEP_V * self._count, 0.1 * abs(new_v - module_v))
        moves = abs(new_v - old_v) > step_v
        return min(max(round(new_v, 3), self._min_v), self._max_v) if moves else old_v

    def _check_sum(self, now: float, sum_v: float, voltage_v: float, current_a: float) -> None:
        """This finds cell voltages that are frozen, or are those of another module."""
        slack_v = SENSOR_DISAGREEMENT_V + _CELL_ERROR_V * self._count
        slack_v += self._regulation.short_of_bound_v(current_a)
        if abs(sum_v - voltage_v) <= slack_v or now < self._agreed_at:
            self._agreed_at = now
        elif now - self._agreed_at > _DISAGREEING_S:
            message = f"the cells add up to {sum_v:.3f} V, but the module is at {voltage_v:.3f} V"
            raise Trip(Cause.VOLTAGE_DISAGREEMENT, message, sum_v)
