"""The ground truth: the tester's own readings, integrated from a completed CC-CV charge."""

import math
from dataclasses import dataclass

# Weeks of partial cycles would otherwise add a sound cell's losses up to an over-charge trip.
_LOSS_ALLOWANCE = 1.02


@dataclass(slots=True)
class Truth:
    """The charge and energy counted on a cell. SOC and SOE are NaN until it has been full."""

    capacity_ah: float
    energy_wh: float
    measured: bool = False
    net_ah: float = 0.0
    net_wh: float = 0.0
    full_ah: float | None = None
    full_wh: float = 0.0
    stored_ah: float = 0.0
    """The least charge that the cell must be holding."""
    unseen_ah: float = 0.0
    """The most that may have flowed uncounted since the anchor."""

    def count(self, dt_s: float, current_a: float, power_w: float) -> None:
        charge_ah = current_a * dt_s / 3600
        self.net_ah += charge_ah
        self.net_wh += power_w * dt_s / 3600
        if charge_ah > 0:
            self.stored_ah += charge_ah
        elif self.stored_ah > 0:
            self.stored_ah += charge_ah * _LOSS_ALLOWANCE

    @property
    def soc(self) -> float:
        if self.full_ah is None:
            return math.nan
        return 1 + (self.net_ah - self.full_ah) / self.capacity_ah

    @property
    def soe(self) -> float:
        if self.full_ah is None:
            return math.nan
        return 1 + (self.net_wh - self.full_wh) / self.energy_wh

    def anchor(self) -> None:
        """The cell is full now."""
        self.full_ah, self.full_wh = self.net_ah, self.net_wh
        self.stored_ah, self.unseen_ah = self.capacity_ah, 0.0

    def since_full(self) -> tuple[float, float] | None:
        """The (Ah, Wh) taken out since the anchor."""
        if self.full_ah is None:
            return None
        return self.full_ah - self.net_ah, self.full_wh - self.net_wh
