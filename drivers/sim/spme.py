"""A simulated cell that we did not write: PyBaMM's single particle model with electrolyte."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from drivers.sim.cell_physics import RUNAWAY_RISE_K, RUNAWAY_SEED, SUBSTEP_S, burn
from drivers.sim.cell_protocol import Extremes
from drivers.sim.spme_model import spme_model

# Much beyond 2C the electrolyte runs dry, and the model no longer holds.
_LARGEST_LEAK_A = 10.0
# Round figures for a 21700 cell. They shape the faults only, which PyBaMM's model does not have.
_HEAT_CAPACITY_J_PER_K = 45.0
_COOLING_LAG_S = 800.0


@dataclass
class _Damage:
    """An internal short and a runaway, which the model itself lacks."""

    short_siemens: float = 0.0
    runaway_seed: float = 0.0
    burnt: float = 0.0
    heating_k: float = 0.0

    def advance(self, dt_s: float, power_w: float) -> None:
        burnt = burn(self.burnt, self.runaway_seed, dt_s)
        self.burnt += burnt
        warming_k_per_s = power_w / _HEAT_CAPACITY_J_PER_K - self.heating_k / _COOLING_LAG_S
        self.heating_k += warming_k_per_s * dt_s + RUNAWAY_RISE_K * burnt


class SpmeCell:
    """A `SimCell`. It does not age."""

    def __init__(self, soc: float, temperature_c: float, rated_ah: float | None) -> None:
        model = spme_model()
        self._size = (rated_ah or model.rated_ah) / model.rated_ah
        self._damage = _Damage()
        self._lead_ohm = 0.0
        self._state = model.start(soc, temperature_c).full().ravel()
        self._drive, self._after, self._reading = np.zeros(3), self._state.copy(), np.zeros(4)
        # Called through fixed buffers, the function costs no conversions.
        self._buffers, self._step = model.step.buffer()
        self._buffers.set_arg(0, self._state.data)
        self._buffers.set_arg(1, self._drive.data)
        self._buffers.set_res(0, self._after.data)
        self._buffers.set_res(1, self._reading.data)

        self.capacity_ah = model.capacity_ah * self._size
        self.voltage_v = self.current_a = self.net_ah = 0.0
        self.soc, self.temperature_c = soc, temperature_c
        self.extremes = Extremes(math.inf, 0.0, 0.0, 0.0, temperature_c)
        self.advance(0.0, temperature_c, 0.0, 0.0, 0.0)

    def advance(
        self, dt_s: float, air_c: float, target_v: float, charge_a: float, discharge_a: float
    ) -> None:
        substeps = max(math.ceil(dt_s / SUBSTEP_S), 1)
        dt_s /= substeps
        self._drive[:] = dt_s, 0.0, air_c
        for _ in range(substeps):
            leak_a = self._leak_a()
            low_a, high_a = -discharge_a / self._size - leak_a, charge_a / self._size - leak_a
            aim_v = target_v - self._lead_ohm * leak_a
            self.voltage_v, inner_a = self._regulate(aim_v, low_a, high_a)
            self.current_a = min(max((inner_a + leak_a) * self._size, -discharge_a), charge_a) + 0.0
            self._accept(dt_s, leak_a * self.voltage_v)

    def _try(self, current_a: float) -> float:
        """The voltage after a sub-step at this current; the state it leads to is in `_after`."""
        self._drive[1] = current_a
        self._step()
        return float(self._reading[0]) * (1.0 - self._damage.burnt)

    def _leak_a(self) -> float:
        """The current through an internal short, as it would be with the terminals open."""
        siemens = self._damage.short_siemens / self._size

        def excess_a(leak_a: float) -> float:
            return siemens * self._try(-leak_a) - leak_a

        if not siemens or excess_a(0.0) <= 0.0:
            return 0.0
        if excess_a(_LARGEST_LEAK_A) >= 0.0:
            return _LARGEST_LEAK_A
        return float(brentq(excess_a, 0.0, _LARGEST_LEAK_A))

    def _regulate(self, target_v: float, low_a: float, high_a: float) -> tuple[float, float]:
        """The voltage and current nearest to the target, trying the likelier limit first."""
        lead_ohm = self._lead_ohm
        limits = ((high_a, 1.0), (low_a, -1.0))
        for current_a, side in limits if target_v > self.voltage_v else reversed(limits):
            voltage_v = self._try(current_a)
            if low_a == high_a or (target_v - voltage_v - lead_ohm * current_a) * side >= 0.0:
                return voltage_v, current_a
        current_a = brentq(
            lambda amps: self._try(amps) + lead_ohm * amps - target_v, low_a, high_a, xtol=1e-9
        )
        self._try(current_a)
        return target_v - lead_ohm * current_a, current_a

    def _accept(self, dt_s: float, short_w: float) -> None:
        self._state[:] = self._after
        self._damage.advance(dt_s, short_w)
        _, model_c, self.soc, _ = self._reading.tolist()
        self.temperature_c = model_c + self._damage.heating_k
        self.net_ah += self.current_a * dt_s / 3600.0
        low_v, high_v, low_a, high_a, high_c = self.extremes
        self.extremes = Extremes(
            min(low_v, self.voltage_v),
            max(high_v, self.voltage_v),
            min(low_a, self.current_a),
            max(high_a, self.current_a),
            max(high_c, self.temperature_c),
        )

    def use_leads(self, resistance_ohm: float) -> None:
        self._lead_ohm = resistance_ohm * self._size

    def short(self, resistance_ohm: float) -> None:
        self._damage.short_siemens = 1.0 / resistance_ohm

    def start_runaway(self) -> None:
        self._damage.runaway_seed = RUNAWAY_SEED

    def state(self) -> dict[str, Any]:
        return {
            "state": self._state.tolist(),
            "damage": asdict(self._damage),
            "extremes": list(self.extremes),
            "readings": [self.voltage_v, self.current_a, self.net_ah, self.soc, self.temperature_c],
        }

    def restore(self, data: dict[str, Any]) -> None:
        self._state[:] = data["state"]
        self._damage = _Damage(**data["damage"])
        self.extremes = Extremes(*data["extremes"])
        self.voltage_v, self.current_a, self.net_ah, self.soc, self.temperature_c = data["readings"]
