"""The ground truth: the tester's own readings, integrated from a completed CC-CV charge."""

import math
from dataclasses import dataclass, field

# Weeks of partial cycles would otherwise add a sound cell's losses up to an over-charge trip.
_LOSS_ALLOWANCE = 1.02
_PATH_STEPS = 100
_SOE_LEEWAY = 0.005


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
    charged_ah: float = 0.0
    charged_wh: float = 0.0
    """The positive parts of `net_ah` and `net_wh`."""
    path_wh: list[float] = field(default_factory=list)
    """The energy that had been taken when the cell first passed each depth after the anchor."""
    path_step_ah: float = 0.0
    lost_wh: float = 0.0
    """Charged since the anchor, but gone as heat."""

    def count(self, dt_s: float, current_a: float, power_w: float) -> None:
        charge_ah = current_a * dt_s / 3600
        self.net_ah += charge_ah
        self.net_wh += power_w * dt_s / 3600
        if charge_ah > 0:
            self.stored_ah += charge_ah
            self.charged_ah += charge_ah
            self.charged_wh += power_w * dt_s / 3600
        elif self.stored_ah > 0:
            self.stored_ah += charge_ah * _LOSS_ALLOWANCE
        if self.full_ah is not None and charge_ah:
            self._follow_path(self.full_ah - self.net_ah)

    def count_round_trip(self, charge_ah: float, voltage_v: float) -> None:
        """Charge that went both in and out between two samples, and so is not in the net."""
        self.charged_ah += charge_ah
        self.charged_wh += charge_ah * voltage_v

    @property
    def soc(self) -> float:
        if self.full_ah is None:
            return math.nan
        return 1 + (self.net_ah - self.full_ah) / self.capacity_ah

    @property
    def soe(self) -> float:
        if self.full_ah is None:
            return math.nan
        return 1 + (self.net_wh - self.full_wh - self.lost_wh) / self.energy_wh

    def counters(self) -> dict[str, float]:
        """By the names of a step's columns."""
        net = {"charge_ah": self.net_ah, "energy_wh": self.net_wh}
        return net | {"charged_ah": self.charged_ah, "charged_wh": self.charged_wh}

    def anchor(self) -> None:
        """The cell is full now."""
        self.full_ah, self.full_wh = self.net_ah, self.net_wh
        self.stored_ah, self.unseen_ah = self.capacity_ah, 0.0
        self.path_wh, self.lost_wh = [], 0.0

    def forget(self) -> None:
        """How full the cell is, is no longer known."""
        self.full_ah, self.stored_ah = None, 0.0

    def _follow_path(self, depth_ah: float) -> None:
        """Hold the SOE near what it first was at this depth.

        A charge puts in more watt-hours than the discharge took, so the plain integral would climb
        with every partial cycle. On the way down from full it is left as it is.
        """
        path = self.path_wh
        if not path:
            path.append(0.0)
            self.path_step_ah = self.capacity_ah / _PATH_STEPS
        taken_wh = self.full_wh - self.net_wh + self.lost_wh
        place, last = depth_ah / self.path_step_ah, len(path) - 1
        if place >= last + 1:
            slope_wh = (taken_wh - path[last]) / (place - last)
            path += [path[last] + slope_wh * n for n in range(1, int(place) - last + 1)]
            return
        below = max(min(int(place), last - 1), 0)
        slope_wh = path[below + 1] - path[below] if last else self.energy_wh / _PATH_STEPS
        off_wh = taken_wh - path[below] - slope_wh * (place - below)
        if abs(off_wh) > (leeway_wh := _SOE_LEEWAY * self.energy_wh):
            self.lost_wh += math.copysign(leeway_wh, off_wh) - off_wh
