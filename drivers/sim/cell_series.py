"""A simulated module: unequal cells in series, with no balancing."""

import math
from collections.abc import Sequence
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.sim import cell_physics
from drivers.sim.cell import CircuitCell
from drivers.sim.cell_protocol import Extremes, SimCell
from drivers.sim.cell_types import CellType

_SPREAD, _WEAK = 0.01, 0.95
_FAR_V = 1e4


def unequal_sizes(count: int, seed: int) -> list[float]:
    """Each cell's capacity as a share of the rated one. One of them is weak."""
    random = Random(f"{seed} module")
    sizes = [1 + random.uniform(-_SPREAD, _SPREAD) for _ in range(count)]
    sizes[random.randrange(count)] = _WEAK
    return sizes


class SeriesModule:
    """A `SimCell`. A smaller cell has more resistance too. Faults strike the first cell.

    The cells were last balanced when full, so a weak one is the first to be empty.
    """

    def __init__(
        self,
        kind: CellType,
        soc: float,
        temperature_c: float,
        ageing: float,
        sizes: Sequence[float],
    ) -> None:
        taken = (1 - soc) * min(sizes)
        unformed = not soc and kind.first_cycle_loss  # Such cells have never been full.
        socs = [0.0 if unformed else 1 - taken / size for size in sizes]
        self.cells = [
            CircuitCell(kind, each, temperature_c, ageing, size)
            for each, size in zip(socs, sizes, strict=True)
        ]
        self._records = np.concatenate([cell.record for cell in self.cells])
        for place, cell in enumerate(self.cells):
            cell.move_to(self._records[place : place + 1])
        self._lead_ohm, self._voltages_v = 0.0, np.zeros(len(sizes))
        self._range_v = (math.inf, -math.inf)
        self.advance(0.0, temperature_c, 0.0, 0.0, 0.0)

    @property
    def temperature_c(self) -> float:
        return float(self._records["temperature_c"].max())

    @property
    def soc(self) -> float:
        return min(cell.soc * cell.capacity_ah for cell in self.cells) / self.capacity_ah

    @property
    def capacity_ah(self) -> float:
        return min(cell.capacity_ah for cell in self.cells)

    @property
    def net_ah(self) -> float:
        return self.cells[0].net_ah

    @property
    def extremes(self) -> Extremes:
        low_v, high_v = self._range_v
        hottest_c = float(self._records["max_temperature_c"].max())
        own = self.cells[0].extremes
        return own._replace(min_voltage_v=low_v, max_voltage_v=high_v, max_temperature_c=hottest_c)

    def advance(
        self, dt_s: float, air_c: float, target_v: float, charge_a: float, discharge_a: float
    ) -> None:
        source = (target_v + 0.0, charge_a + 0.0, discharge_a + 0.0, self._lead_ohm + 0.0)
        self.current_a = _advance(self._records, self._voltages_v, dt_s + 0.0, air_c + 0.0, *source)
        voltages_v = self._voltages_v.tolist()
        for cell, voltage_v in zip(self.cells, voltages_v, strict=True):
            cell.voltage_v, cell.current_a = voltage_v, self.current_a
        self.voltage_v = total_v = float(sum(voltages_v))
        self._range_v = (min(self._range_v[0], total_v), max(self._range_v[1], total_v))

    def use_leads(self, resistance_ohm: float) -> None:
        self._lead_ohm = resistance_ohm

    def short(self, resistance_ohm: float) -> None:
        self.cells[0].short(resistance_ohm)

    def start_runaway(self) -> None:
        self.cells[0].start_runaway()

    def state(self) -> dict[str, Any]:
        return {"cells": [cell.state() for cell in self.cells], "range_v": self._range_v}

    def restore(self, data: dict[str, Any]) -> None:
        for cell, state in zip(self.cells, data["cells"], strict=True):
            cell.restore(state)
        self._range_v = tuple(data["range_v"])
        self.voltage_v = sum(cell.voltage_v for cell in self.cells)
        self.current_a = self.cells[0].current_a


def cells_of(cell: SimCell) -> Sequence[SimCell]:
    return cell.cells if isinstance(cell, SeriesModule) else [cell]


@cell_physics.compiled
def _force(
    records: NDArray[np.void],
    voltages_v: NDArray[np.float64],
    dt_s: float,
    air_c: float,
    current_a: float,
) -> float:
    """Pass one current through all the cells, and give the sum of their voltages."""
    limits = (math.copysign(_FAR_V, current_a), max(current_a, 0.0), max(-current_a, 0.0))
    for n in range(len(records)):
        voltages_v[n] = cell_physics.advance(records[n : n + 1], dt_s, air_c, *limits)[0]
    return float(voltages_v.sum())


@cell_physics.compiled
def _advance(
    records: NDArray[np.void],
    voltages_v: NDArray[np.float64],
    dt_s: float,
    air_c: float,
    target_v: float,
    charge_a: float,
    discharge_a: float,
    lead_ohm: float,
) -> float:
    """Each sub-step's current is found on copies of the cells, by the secant rule in a bracket."""
    substeps = max(math.ceil(dt_s / cell_physics.SUBSTEP_S), 1)
    dt_s /= substeps
    for _ in range(substeps):
        low_a, high_a = 0.0 - discharge_a, charge_a
        low_v = _force(records.copy(), voltages_v, dt_s, air_c, low_a) + lead_ohm * low_a - target_v
        current_a = low_a
        if low_v < 0.0 and low_a < high_a:
            current_a = high_a
            high_v = (
                _force(records.copy(), voltages_v, dt_s, air_c, high_a)
                + lead_ohm * high_a
                - target_v
            )
            for _ in range(60 if high_v > 0.0 else 0):
                current_a = high_a - high_v * (high_a - low_a) / (high_v - low_v)
                error_v = _force(records.copy(), voltages_v, dt_s, air_c, current_a)
                error_v += lead_ohm * current_a - target_v
                if abs(error_v) < 1e-8:
                    break
                if error_v > 0.0:
                    high_a, high_v, low_v = current_a, error_v, 0.5 * low_v
                else:
                    low_a, low_v = current_a, error_v
        _force(records, voltages_v, dt_s, air_c, current_a)
    return current_a
