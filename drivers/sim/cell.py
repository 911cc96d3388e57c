"""The simulated cells, by name."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.sim import cell_physics
from drivers.sim.cell_protocol import Extremes
from drivers.sim.cell_protocol import SimCell as SimCell
from drivers.sim.cell_types import CELL_TYPES, CellType

SPME = "pybamm-spme"
CELL_NAMES = (*CELL_TYPES, SPME)


class CircuitCell:
    """A `SimCell` on the equations of `cell_physics`."""

    def __init__(
        self, kind: CellType, soc: float, temperature_c: float, ageing: float, size: float
    ) -> None:
        self.move_to(cell_physics.new_record(kind, size, ageing))
        self._fields["soc"] = soc
        self._fields["temperature_c"] = self._fields["max_temperature_c"] = temperature_c
        self._fields["min_voltage_v"] = math.inf
        self._fields["unformed"] = 0.0 if soc else kind.first_cycle_loss
        self._new_ah = kind.capacity_ah * size
        self._advance = cell_physics.bare_advance()
        self.advance(0.0, temperature_c, 0.0, 0.0, 0.0)

    def move_to(self, record: NDArray[np.void]) -> None:
        """Keep its numbers in this record from now on."""
        self.record, self._fields = record, record[0]

    @property
    def temperature_c(self) -> float:
        return float(self._fields["temperature_c"])

    @property
    def soc(self) -> float:
        return float(self._fields["soc"])

    @property
    def capacity_ah(self) -> float:
        return self._new_ah * (1.0 - float(self._fields["fade"]))

    @property
    def net_ah(self) -> float:
        return float(self._fields["net_ah"])

    @property
    def extremes(self) -> Extremes:
        return Extremes(*(float(self._fields[name]) for name in Extremes._fields))

    def advance(
        self, dt_s: float, air_c: float, target_v: float, charge_a: float, discharge_a: float
    ) -> None:
        self.voltage_v, self.current_a = self._advance(
            self.record, dt_s, air_c, target_v, charge_a, discharge_a
        )

    def use_leads(self, resistance_ohm: float) -> None:
        self._fields["lead_ohm"] = resistance_ohm

    def short(self, resistance_ohm: float) -> None:
        self._fields["short_siemens"] = 1.0 / resistance_ohm

    def start_runaway(self) -> None:
        self._fields["runaway_seed"] = cell_physics.RUNAWAY_SEED

    def state(self) -> dict[str, Any]:
        inside = {name: float(self._fields[name]) for name in cell_physics.STATE}
        return {**inside, "voltage_v": self.voltage_v, "current_a": self.current_a}

    def restore(self, data: dict[str, Any]) -> None:
        data = {"unformed": 0.0} | data  # The first release had none.
        for name in cell_physics.STATE:
            self._fields[name] = data[name]
        self.voltage_v, self.current_a = data["voltage_v"], data["current_a"]


def make_cell(
    name: str | CellType,
    soc: float = 0.5,
    temperature_c: float = 25.0,
    ageing: float = 1.0,
    capacity_ah: float | None = None,
) -> SimCell:
    """A rested cell that ages `ageing` times too fast, resized to a rating of `capacity_ah`."""
    if isinstance(name, str) and name not in CELL_NAMES:
        raise ValueError(f"no simulated cell is called {name!r}; choose {', '.join(CELL_NAMES)}")
    if not 0.0 <= ageing < math.inf:
        raise ValueError(f"a simulated cell's ageing factor must be 0 or more, not {ageing}")
    if capacity_ah is not None and not 0.0 < capacity_ah < math.inf:
        raise ValueError(f"a simulated cell's capacity must be above 0 Ah, not {capacity_ah}")
    if name == SPME:
        if ageing > 1.0:
            raise ValueError(f"{SPME} does not age; choose another cell to accelerate ageing")
        from drivers.sim.spme import SpmeCell

        return SpmeCell(soc, temperature_c, capacity_ah)
    kind = CELL_TYPES[name] if isinstance(name, str) else name
    size = 1.0 if capacity_ah is None else capacity_ah / kind.rated_ah
    return CircuitCell(kind, soc, temperature_c, ageing, size)
