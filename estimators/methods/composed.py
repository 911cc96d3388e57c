"""What the published methods share: their settings, and how their records are set up."""

from math import nan
from typing import Any, ClassVar

import numpy as np

from estimators.base import KernelEstimator, State
from estimators.estimate import CIRCUIT_FIELDS, Circuit
from estimators.filters.kalman import FILTER
from estimators.identifiers import online
from estimators.lookup import ocv_of_soc
from estimators.parts import Record, configure, part, record
from estimators.settings import Limits, Settings
from estimators.trace import Array

# A drift is the standard deviation that a state gains in an hour.
FILTER_DEFAULTS: Settings = {
    "soc_std": 0.3,
    "soc_drift": 0.005,
    "polarisation_drift_v": 0.05,
    "voltage_std_v": 0.01,
    "correlation_s": 60.0,
}
SAGE_HUSA: Settings = {"adaptive": True, "noise_forgetting": 0.99, "noise_means": False}
CAPACITY_DEFAULTS: Settings = {
    "capacity_drift": 0.0015,
    "slow_tail": True,
    "polarisation_limit": 1.0,
}

_LIMITS: Limits = {
    **online.LIMITS,
    "soc_std": (0.001, 10),
    "soc_drift": (1e-6, 1),
    "polarisation_drift_v": (1e-6, 10),
    "voltage_std_v": (1e-4, 1),
    "correlation_s": (0, 1e4),
    "noise_forgetting": (0.5, 1),
    "capacity_std": (1e-4, 0.5),
    "capacity_drift": (1e-6, 0.1),
    "model_error": (0, 10),
    "r0_std": (1e-4, 10),
    "r0_drift": (1e-6, 10),
    "ocv_drift_v": (1e-6, 1),
    "gamma": (1e-6, 1e12),
    "beta_v": (1e-6, 1e12),
    "softening": (1, 1e6),
    "alpha": (1e-3, 1),
    "beta": (1, 10),
    "kappa": (0, 10),
}

# The most that an RC voltage's standard deviation may reach.
_POLARISATION_STD_V = 0.2
# Volts per unit of SOC. LFP's plateau is well under this, and the other chemistries are over it.
_PLATEAU_SLOPE_V, _SPAN, _LEAST_SHARE = 0.25, 0.1, 1e-6
_SINCE_FORMAT_2 = {
    *("model_ah", "slow_tail", "model_error", "tail_a", "sigma_points"),
    *("bounded", "compensation", "mean_e", "usual_V"),
}


class PublishedMethod(KernelEstimator):
    """A method whose memory is one record of type `LAYOUT`, with its SOC filter in `soc`."""

    LAYOUT: ClassVar[np.dtype[Any]]
    LIMITS = _LIMITS

    def start(self, soc0: float, capacity_ah: float) -> State:
        memory = np.zeros(1, self.LAYOUT)
        s = record(memory)
        configure(
            s, {**self.settings, "capacity_ah": capacity_ah, "model_ah": self.model.capacity_ah}
        )
        self.set_up_level(s.soc, soc0)
        if "identifier" in s.dtype.names:
            online.set_up(s.identifier, {**self.settings, "rc_pairs": self.RC_PAIRS}, capacity_ah)
        self.set_up(s)
        return memory

    def tabulate(self) -> Array:
        if self.settings.get("slow_tail"):
            return self.model.tailed_table(self.RC_PAIRS)
        return super().tabulate()

    def set_up(self, s: Record) -> None:
        """Fill in the method's own parts."""

    def set_up_level(self, f: Record, level: float) -> None:
        """A filter over SOC or SOE and the RC voltages."""
        self.set_up_filter(f, level, self.settings["soc_std"], self.settings["soc_drift"])
        for _ in range(self.RC_PAIRS):
            self.add_polarisation(f)
        f.low, f.high = 0.0, 1.0

    def set_up_filter(self, f: Record, value: float, std: float, drift: float) -> None:
        """A filter of one state."""
        configure(f.noise, {"adapt_process": True, "memory_s": 1.0, **self.settings})
        f.R = f.noise.C = self.settings["voltage_std_v"] ** 2
        add_state(f, value, std, drift)

    def add_polarisation(self, f: Record) -> None:
        add_state(f, 0.0, _POLARISATION_STD_V, self.settings["polarisation_drift_v"])

    def parameters(self) -> Circuit | None:
        c = self.memory[0]["identifier"]
        ocv_v, r0, r1, tau1, r2, tau2 = (float(c[name]) for name in CIRCUIT_FIELDS)
        if not r0:
            return None
        return (ocv_v, r0, r1, tau1, r2, tau2) if r2 else (ocv_v, r0, r1, tau1, nan, nan)

    def replay_with_circuits(self, *samples: Array) -> tuple[Array, Array | None]:
        if "identifier" not in (self.LAYOUT.names or ()):
            return super().replay_with_circuits(*samples)
        places = np.arange(self.LAYOUT.itemsize // 8, dtype=np.float64).view(self.LAYOUT)[0]
        watched = [int(places["identifier"][name]) for name in CIRCUIT_FIELDS]
        estimates, circuits = np.hsplit(self._replay(samples, watched), [-len(watched)])
        circuits[circuits[:, 4] == 0, 4:] = nan
        circuits[circuits[:, 1] == 0] = nan
        return estimates, circuits

    def upgrade(self, saved: Array) -> None:
        """What it had learnt carries over; the settings are this release's."""
        (old,) = saved.view(_without(self.LAYOUT, _SINCE_FORMAT_2))
        new = self.memory[0]
        for name in (name for name in old.dtype.names if self.LAYOUT[name] == FILTER):
            for learnt in ("started", "x", "P", "S", "R", "rate"):
                new[name][learnt] = old[name][learnt]
        new["identifier"] = old["identifier"]
        configure(record(self.memory).identifier.ls, self.settings)


@part
def discount_plateau(g: Record, table: Array, soc: float) -> None:
    """Where the OCV is flat, a few lasting millivolts of model error would pass for capacity."""
    rise_v = ocv_of_soc(table, soc + _SPAN / 2)[0] - ocv_of_soc(table, soc - _SPAN / 2)[0]
    slope_v = rise_v / _SPAN
    g.weight *= max(slope_v**4 / (slope_v**4 + _PLATEAU_SLOPE_V**4), _LEAST_SHARE)


def _without(kind: np.dtype[Any], names: set[str]) -> np.dtype[Any]:
    if kind.names is None:
        return kind
    return np.dtype([(n, _without(kind[n], names)) for n in kind.names if n not in names])


def add_state(f: Record, value: float, std: float, drift: float) -> None:
    i = int(f.n)
    f.n += 1
    f.x[i], f.A[i], f.H[i], f.S[i, i] = value, 1.0, 1.0, std
    f.P[i, i] = f.P_max[i] = std**2
    f.Q[i] = f.noise.Q_set[i] = drift**2 / 3600
