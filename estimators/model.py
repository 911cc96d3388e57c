"""The cell model: an open-circuit voltage and what current adds to it.

With x the current lagged by each time constant, and every table read at the surface SOC:

    surface = soc + Σ diffusion · x
    voltage = ocv + hysteresis · branch + R0 · current
              + Σ over the fast and the slow lags of  bend · asinh(Σ R · x / bend)
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np

from estimators import model_file
from estimators.columns import FAST, LAGS, ROOM_C, TAILS, TAU_S
from estimators.errors import EstimatorError
from estimators.generic import generic_fields
from estimators.grids import interpolate, interpolate_log
from estimators.reduction import reduce_circuit, step_response
from estimators.thevenin import thevenin_parameters
from estimators.trace import Array

_LAYERS_C = np.linspace(-30.0, 60.0, 37)
_LEAST_SLOPE_V = 1e-3
# The loads at which a linear circuit stands in for the model.
_PULSE_C, _SUSTAINED_C = 1.0, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class CellModel:
    """Tables over [temperature, SOC]. Positive current is charge.

    Get one from `fit_model`, `load` or `generic`; docs/cell-model.md describes the fields.
    """

    capacity_ah: float
    temperature_c: Array
    soc: Array
    ocv_v: Array
    hysteresis_v: Array
    resistance_ohm: Array
    diffusion_per_a: Array
    bend_v: Array
    residual_v: Array
    uncertainty_v: Array
    voltage_rmse_v: float
    warnings: tuple[str, ...] = ()
    ageing_v: Array | None = None
    lowest_soh: float = 1.0

    def __repr__(self) -> str:
        return f"<CellModel {self.capacity_ah:g} Ah, {1000 * self.voltage_rmse_v:.1f} mV RMS>"

    @classmethod
    def generic(
        cls,
        chemistry: str,
        capacity_ah: float,
        voltages_v: tuple[float, float, float] | None = None,
    ) -> "CellModel":
        """A typical cell of that chemistry and size, for use until there is a fit.

        With its least, nominal and greatest `voltages_v`, the chemistry may be `other`.
        """
        return cls(**generic_fields(chemistry, capacity_ah, voltages_v))

    @classmethod
    def from_json(cls, text: str) -> "CellModel":
        return cls(**model_file.decode(text))

    @classmethod
    def load(cls, path: str | Path) -> "CellModel":
        try:
            return cls.from_json(model_file.read(Path(path)))
        except EstimatorError as error:
            raise EstimatorError(f"{path}: {error}") from None

    def to_json(self) -> str:
        return model_file.encode(vars(self))

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.to_json(), encoding="utf-8")

    def to_pybamm(self, rc_pairs: int = 2, temperature_c: float = ROOM_C) -> Any:
        """`pybamm.ParameterValues` for its Thevenin model with that many RC elements."""
        ocv_v = self.ocv(self.soc, temperature_c)
        table = self.table(rc_pairs)
        return thevenin_parameters(
            table, rc_pairs, self.soc, ocv_v, self.capacity_ah, temperature_c
        )

    @cached_property
    def energy_wh(self) -> float:
        """What a capacity test measures: the energy of a discharge at C/3 and 25 °C."""
        ohms = self._linear_ohm(np.array([ROOM_C]))[0].sum(axis=1)
        mean_ohm = np.interp(np.linspace(0, 1, 101), self.soc, ohms).mean()
        heat_wh = float(mean_ohm) * self.capacity_ah**2 / 3
        return max(self.stored_wh - heat_wh, self.stored_wh / 2)

    @property
    def stored_wh(self) -> float:
        """The energy between SOC 0 and 1, with no losses."""
        return self.capacity_ah * float(np.interp(1.0, self.soc, self._area_v))

    @overload
    def ocv(self, soc: float, temperature_c: float = ROOM_C) -> float: ...
    @overload
    def ocv(self, soc: Array, temperature_c: float = ROOM_C) -> Array: ...
    def ocv(self, soc: float | Array, temperature_c: float = ROOM_C) -> float | Array:
        """The open-circuit voltage after a discharge. It rises strictly with SOC."""
        tilt_v = _LEAST_SLOPE_V * self.soc
        curve_v = interpolate(self.temperature_c, self.ocv_v, temperature_c) - tilt_v
        return np.interp(soc, self.soc, np.maximum.accumulate(curve_v) + tilt_v)

    def aged_ocv(self, soc: Array, soh: float) -> Array:
        """The OCV at 25 °C of a cell with this share of the capacity, over its own SOC."""
        if self.ageing_v is None:
            return self.ocv(soc)
        loss = max(1 - soh, 0.0)
        shift_v = loss * (self.ageing_v[0] + min(loss, 1 - self.lowest_soh) * self.ageing_v[1])
        ocv_v: Array = self.ocv(soc) + np.interp(soc, self.soc, shift_v)
        return ocv_v

    @overload
    def soe(self, soc: float) -> float: ...
    @overload
    def soe(self, soc: Array) -> Array: ...
    def soe(self, soc: float | Array) -> float | Array:
        """The state of energy at an SOC."""
        return np.interp(soc, self.soc, self._area_v * self.capacity_ah / self.stored_wh)

    def resistance(self, soc: float, temperature_c: float = ROOM_C, pulse_s: float = 0.0) -> float:
        """Ohms after `pulse_s` of a discharge from rest, leaving out the fall in OCV."""
        ohms = self._linear_ohm(np.array([temperature_c]))[0] @ step_response(TAU_S, pulse_s)
        return float(np.interp(soc, self.soc, ohms))

    def table(self, pairs: int) -> Array:
        """The nearest plain circuit of one or two RC pairs, as `estimators.lookup` reads it."""
        return self.tabulate(reduce_circuit(self._linear_ohm(_LAYERS_C), pairs))

    def tailed_table(self, pairs: int) -> Array:
        """The same for all but the slowest lags, whose resistances follow the circuit's."""
        ohms = self._linear_ohm(_LAYERS_C)
        quick = ohms * (np.arange(1 + LAGS) <= LAGS - TAILS)
        return self.tabulate(np.dstack([reduce_circuit(quick, pairs), ohms[..., -TAILS:]]))

    def tabulate(self, columns: Array) -> Array:
        """Put the columns that every table has around some over [layer, SOC, column]."""
        first = (_LAYERS_C[:, None], self.soc, self.soe(self.soc), self.ocv(self.soc))
        ageing_v = np.zeros((2, len(self.soc))) if self.ageing_v is None else self.ageing_v
        *shared, loss_v, squared_v, soh = np.broadcast_arrays(*first, *ageing_v, self.lowest_soh)
        return np.dstack([*shared, columns, soh, loss_v, squared_v])

    def full_table(self) -> Array:
        """The whole model, as `estimators.response` reads it. Currents are in C."""

        def layers(values: Array, scale: float = 1.0) -> Array:
            return scale * interpolate_log(self.temperature_c, values, _LAYERS_C)

        def at_every_soc(values: Array) -> Array:
            return np.repeat(values[:, None], len(self.soc), axis=1)

        columns = [
            interpolate(self.temperature_c, self.ocv_v, _LAYERS_C),
            layers(self.hysteresis_v),
            at_every_soc(layers(self.bend_v)),
            layers(self.residual_v),
            interpolate(self.temperature_c, self.uncertainty_v, _LAYERS_C),
            layers(self.resistance_ohm, self.capacity_ah),
            at_every_soc(layers(self.diffusion_per_a, self.capacity_ah)),
        ]
        return self.tabulate(np.dstack(columns))

    @cached_property
    def _area_v(self) -> Array:
        ocv_v = self.ocv(self.soc)
        area_v = np.append(0, np.cumsum(np.diff(self.soc) * (ocv_v[1:] + ocv_v[:-1]) / 2))
        from_empty_v: Array = area_v - float(np.interp(0.0, self.soc, area_v))
        return from_empty_v

    def _linear_ohm(self, temperatures_c: Array) -> Array:
        """Resistances with the bends and diffusion replaced by their secants."""
        ohms = interpolate_log(self.temperature_c, self.resistance_ohm, temperatures_c)
        bend_v = interpolate_log(self.temperature_c, self.bend_v, temperatures_c)
        diffusion = interpolate_log(self.temperature_c, self.diffusion_per_a, temperatures_c)
        fast, slow = ohms[..., 1 : 1 + FAST], ohms[..., 1 + FAST :]
        for column, (group, load_c) in enumerate([(fast, _PULSE_C), (slow, _SUSTAINED_C)]):
            drive = group.sum(axis=2) * load_c * self.capacity_ah / bend_v[:, [column]]
            group *= (np.arcsinh(drive) / drive)[..., None]
        depth = diffusion.sum(axis=1, keepdims=True) * _SUSTAINED_C * self.capacity_ah
        slope_v = (self.ocv(self.soc) - self.ocv(self.soc - depth)) / depth
        slow += slope_v[..., None] * diffusion[:, None]
        return ohms
