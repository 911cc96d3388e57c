"""The cell model."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from estimators.trace import Array

TAU_S = np.array([0.3, 6.0, 60.0, 600.0])


@dataclass(frozen=True, eq=False)
class CellModel:
    capacity_ah: float
    soc: Array
    temperature_c: Array
    ocv_v: Array
    resistance_ohm: Array
    voltage_rmse_v: float
    warnings: tuple[str, ...] = ()

    @cached_property
    def _area(self) -> Array:
        a = np.r_[0, np.cumsum(np.diff(self.soc) * (self.ocv_v[1:] + self.ocv_v[:-1]) / 2)]
        return a - np.interp(0, self.soc, a)

    @property
    def energy_wh(self) -> float:
        return self.capacity_ah * float(np.interp(1, self.soc, self._area))

    def soe(self, soc: Any) -> Any:
        return np.interp(soc, self.soc, self._area) * self.capacity_ah / self.energy_wh

    def ocv(self, soc: Any) -> Any:
        return np.interp(soc, self.soc, self.ocv_v)

    def resistance(self, soc: float, temperature_c: float = 25.0, pulse_s: float = 0.0) -> float:
        r = self.resistance_ohm @ np.r_[1, 1 - np.exp(-pulse_s / TAU_S)]
        layers = [np.interp(soc, self.soc, x) for x in r]
        return float(np.interp(temperature_c, self.temperature_c, layers))

    def table(self, pairs: int) -> Array:
        r = self.resistance_ohm
        t = np.zeros((*r.shape[:2], 9))
        t[..., 0], t[..., 1] = self.temperature_c[:, None], self.soc
        t[..., 2], t[..., 3] = self.soe(self.soc), self.ocv_v
        t[..., 4], t[..., 8] = r[..., 0] + r[..., 1], 300
        if pairs == 1:
            t[..., 5], t[..., 6] = r[..., 2:].sum(-1), 60
        else:
            t[..., 5], t[..., 6] = r[..., 2] + r[..., 3] / 2, 15
            t[..., 7] = r[..., 4] + r[..., 3] / 2
        return t

    def to_json(self) -> str:
        return json.dumps({f.name: np.array(getattr(self, f.name)).tolist() for f in fields(self)})

    @classmethod
    def from_json(cls, text: str) -> "CellModel":
        d = json.loads(text)
        w = tuple(d.pop("warnings"))
        return cls(**{k: np.array(v) if isinstance(v, list) else v for k, v in d.items()}, warnings=w)

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> "CellModel":
        return cls.from_json(Path(path).read_text(encoding="utf-8"))

    @classmethod
    def generic(cls, chemistry: str, capacity_ah: float) -> "CellModel":
        soc = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1])
        ocv = [3.0, 3.3, 3.42, 3.52, 3.64, 3.8, 3.98, 4.11, 4.18]
        if chemistry == "lfp":
            ocv = [2.5, 3.05, 3.2, 3.24, 3.29, 3.3, 3.335, 3.345, 3.5]
        t = np.arange(-20.0, 61, 5)
        r = np.exp(-0.03 * (t - 25))[:, None, None] * np.ones((9, 1)) * [6, 2, 1, 3, 3] / 100
        return cls(capacity_ah, soc, t, np.array(ocv), r / capacity_ah, 0.05)
