"""The equations of the built-in simulated cells, compiled, on one record of named numbers.

    voltage = OCV(surface SOC) + hysteresis + ohmic + charge transfer + electrolyte

Each part but the ohmic one is a first-order lag, integrated exactly over a sub-step at the current
that holds at its end. That implicit choice is what keeps a held voltage stable.
"""

import math
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from drivers.sim.cell_protocol import Extremes
from drivers.sim.cell_types import CellType, Curve

SUBSTEP_S = 1.0
_GRID = np.linspace(-0.1, 1.1, 241)
_GRID_START, _GRID_STEP = float(_GRID[0]), float(_GRID[1] - _GRID[0])
_FLAT_SOC = -0.06
_OVERCHARGE_V_PER_SOC = 6.0
_END_OF_LIFE_FADE = 0.2
_LARGEST_FADE = 0.9
_RESISTANCE_GROWTH_PER_FADE = 2.5
_AGEING_ACTIVATION_K = 3000.0
_FORMING_SOC = 0.15
_RUNAWAY_ONSET_C = 150.0
RUNAWAY_RISE_K = 600.0
_RUNAWAY_GROWTH_S = 15.0
RUNAWAY_SEED = 0.005
_SOURCE_CRC = zlib.crc32(Path(__file__).read_bytes())

_CURVES = ("ocv_v", "hysteresis_v", "ohmic_ohm", "transfer_ohm", "electrolyte_ohm")
_PAIRS = ("diffusion_soc", "diffusion_lag_s")
_CONSTANTS = (
    "hysteresis_soc", "ohmic_activation_k", "transfer_activation_k", "tafel_v", "double_layer_f",
    "electrolyte_activation_k", "electrolyte_lag_s", "diffusion_activation_k",
    "heat_capacity_j_per_k", "cooling_w_per_k", "life_cycles", "capacity_ah",
    "self_discharge_per_day", "calendar_fade_per_day",
)  # fmt: skip
STATE = (
    "soc", "quick_soc", "slow_soc", "hysteresis", "transfer_v", "electrolyte_v", "temperature_c",
    "net_ah", "fade", "short_siemens", "runaway_seed", "burnt", "unformed", *Extremes._fields,
)  # fmt: skip
_RECORD = np.dtype(
    [(name, "f8") for name in (*STATE, *_CONSTANTS, "size", "ageing", "lead_ohm")]
    + [(name, "f8", 2) for name in _PAIRS]
    + [(name, "f8", _GRID.size) for name in (*_CURVES, "entropic_v_per_k")],
    align=True,
)

Record = Any
"""An element of a `_RECORD` array, whose fields compiled code reads as attributes."""
Function = TypeVar("Function", bound=Callable[..., Any])


class Response(NamedTuple):
    """How the cell answers a current that flows for one sub-step."""

    ohmic_ohm: float
    transfer_ohm: float
    transfer_share: float
    electrolyte_ohm: float
    soc_per_a: float
    quick_per_a: float
    slow_per_a: float


def compiled(function: Function) -> Function:
    # numba dates a cache by the function's own file, so `cell_series` would miss a change here.
    function.__qualname__ += f"_{_SOURCE_CRC:08x}"
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # No folder for the cache can be written to.
        return cast(Function, numba.njit(error_model="numpy")(function))


def new_record(kind: CellType, size: float, ageing: float) -> NDArray[np.void]:
    """A cell with a state of zeros, that acts as `size` cells of the type in parallel."""
    record = np.zeros(1, _RECORD)
    for name in (*_CONSTANTS, *_PAIRS):
        record[name] = getattr(kind, name)
    for name in _CURVES:
        record[name] = _on_grid(getattr(kind, name))
    beyond_full_v = _OVERCHARGE_V_PER_SOC * np.maximum(_GRID - 1.0, 0.0)
    record["ocv_v"] = _on_grid({_FLAT_SOC: 0.0, **kind.ocv_v}) + beyond_full_v
    socs = np.linspace(0.0, 1.0, len(kind.entropic_v_per_k))
    record["entropic_v_per_k"] = np.interp(_GRID, socs, kind.entropic_v_per_k)
    record["size"], record["ageing"] = size, ageing
    return record


def _on_grid(curve: Curve) -> NDArray[np.float64]:
    return np.asarray(np.interp(_GRID, list(curve), list(curve.values())))


@compiled
def _at(table: NDArray[np.float64], soc: float) -> float:
    """Level below the grid, and along its last slope above it."""
    place = max((soc - _GRID_START) / _GRID_STEP, 0.0)
    index = int(min(place, table.size - 2.0))
    return float(table[index] + (table[index + 1] - table[index]) * (place - index))


@compiled
def _coldness(cell: Record) -> float:
    """1/T - 1/T(25 degC), within the range where Arrhenius's law is believable."""
    return float(1.0 / (min(max(cell.temperature_c, -40.0), 80.0) + 273.15) - 1.0 / 298.15)


@compiled
def _relax(cell: Record, dt_s: float) -> Response:
    """Let every lag decay over a sub-step, and say what a current through it would add."""
    coldness = _coldness(cell)
    surface = cell.soc + cell.quick_soc + cell.slow_soc
    wear = 1.0 + _RESISTANCE_GROWTH_PER_FADE * cell.fade
    ohmic = wear * _at(cell.ohmic_ohm, surface) * math.exp(cell.ohmic_activation_k * coldness)
    transfer = _at(cell.transfer_ohm, surface) * math.exp(cell.transfer_activation_k * coldness)
    electrolyte = _at(cell.electrolyte_ohm, surface)
    electrolyte *= math.exp(cell.electrolyte_activation_k * coldness)
    capacity_ah = cell.capacity_ah * (1.0 - cell.fade)
    diffusion = math.exp(cell.diffusion_activation_k * coldness) / capacity_ah

    transfer_share = 1.0 - math.exp(-dt_s / (transfer * cell.double_layer_f))
    electrolyte_share = 1.0 - math.exp(-dt_s / cell.electrolyte_lag_s)
    quick_share = 1.0 - math.exp(-dt_s / cell.diffusion_lag_s[0])
    slow_share = 1.0 - math.exp(-dt_s / cell.diffusion_lag_s[1])
    cell.transfer_v *= 1.0 - transfer_share
    cell.electrolyte_v *= 1.0 - electrolyte_share
    cell.quick_soc *= 1.0 - quick_share
    cell.slow_soc *= 1.0 - slow_share
    return Response(
        ohmic,
        wear * transfer,
        transfer_share,
        wear * electrolyte * electrolyte_share,
        dt_s / 3600.0 / capacity_ah,
        diffusion * cell.diffusion_soc[0] * quick_share,
        diffusion * cell.diffusion_soc[1] * slow_share,
    )


@compiled
def _transfer_v(cell: Record, response: Response, current_a: float) -> float:
    """What a current adds to the charge-transfer overpotential (Butler-Volmer, symmetric)."""
    steady_v = cell.tafel_v * math.asinh(current_a * response.transfer_ohm / cell.tafel_v)
    return float(response.transfer_share * steady_v)


@compiled
def _voltage(cell: Record, response: Response, current_a: float) -> float:
    """The voltage at the end of a sub-step at this current."""
    surface = cell.soc + cell.quick_soc + cell.slow_soc
    surface += current_a * (response.soc_per_a + response.quick_per_a + response.slow_per_a)
    rest_v = _at(cell.ocv_v, surface) + cell.hysteresis * _at(cell.hysteresis_v, cell.soc)
    rest_v += _at(cell.entropic_v_per_k, cell.soc) * (cell.temperature_c - 25.0)
    return float(
        max(rest_v, 0.0) * (1.0 - cell.burnt)
        + (cell.transfer_v + _transfer_v(cell, response, current_a))
        + (cell.electrolyte_v + response.electrolyte_ohm * current_a)
        + response.ohmic_ohm * current_a
    )


@compiled
def _solve(
    cell: Record, response: Response, target_v: float, low_a: float, high_a: float, load_ohm: float
) -> tuple[float, float]:
    """The voltage (behind a series load) and current nearest to the target; Illinois method."""
    low_v = _voltage(cell, response, low_a) + load_ohm * low_a - target_v
    if low_v >= 0.0 or low_a == high_a:
        return low_v + target_v, low_a
    high_v = _voltage(cell, response, high_a) + load_ohm * high_a - target_v
    if high_v <= 0.0:
        return high_v + target_v, high_a
    for _ in range(60):
        current_a = high_a - high_v * (high_a - low_a) / (high_v - low_v)
        error_v = _voltage(cell, response, current_a) + load_ohm * current_a - target_v
        if abs(error_v) < 1e-9:
            break
        if error_v * high_v < 0.0:
            low_a, low_v = high_a, high_v
        else:
            low_v *= 0.5
        high_a, high_v = current_a, error_v
    return target_v, current_a


@compiled
def _inner_a(cell: Record, response: Response, terminal_a: float) -> float:
    """The part of a current that reaches the electrodes, past any internal short."""
    if cell.short_siemens == 0.0:
        return terminal_a
    short_ohm = cell.size / cell.short_siemens
    reach_a = abs(terminal_a) + abs(_voltage(cell, response, 0.0)) / response.ohmic_ohm
    return _solve(cell, response, short_ohm * terminal_a, -reach_a, reach_a, short_ohm)[1]


@compiled
def _pass_current(cell: Record, response: Response, current_a: float) -> None:
    moved_soc = response.soc_per_a * current_a
    cell.soc += moved_soc
    if cell.unformed > 0.0 and moved_soc > 0.0:
        used_soc = -cell.unformed * math.expm1(-moved_soc / _FORMING_SOC)
        cell.soc, cell.unformed = cell.soc - used_soc, cell.unformed - used_soc
    cell.quick_soc += response.quick_per_a * current_a
    cell.slow_soc += response.slow_per_a * current_a
    cell.transfer_v += _transfer_v(cell, response, current_a)
    cell.electrolyte_v += response.electrolyte_ohm * current_a
    branch = math.copysign(1.0, current_a)
    cell.hysteresis += (cell.hysteresis - branch) * math.expm1(
        -abs(moved_soc) / cell.hysteresis_soc
    )
    cycles = 0.5 * abs(moved_soc) * cell.ageing * math.exp(-_AGEING_ACTIVATION_K * _coldness(cell))
    cell.fade = min(cell.fade + _END_OF_LIFE_FADE * cycles / cell.life_cycles, _LARGEST_FADE)


@compiled
def burn(burnt: float, seed: float, dt_s: float) -> float:
    """The further share of a cell that a runaway burns: a logistic curve, set off by `seed`."""
    return (burnt + seed) * (1.0 - burnt) * dt_s / _RUNAWAY_GROWTH_S


@compiled
def _heat(cell: Record, dt_s: float, air_c: float, power_w: float) -> None:
    cooling_w = cell.cooling_w_per_k * (cell.temperature_c - air_c)
    cell.temperature_c += (power_w - cooling_w) * dt_s / cell.heat_capacity_j_per_k
    if cell.temperature_c > _RUNAWAY_ONSET_C:
        cell.runaway_seed = RUNAWAY_SEED
    burnt = burn(cell.burnt, cell.runaway_seed, dt_s)
    cell.burnt += burnt
    cell.temperature_c += RUNAWAY_RISE_K * burnt


@compiled
def advance(
    record: NDArray[np.void],
    dt_s: float,
    air_c: float,
    target_v: float,
    charge_a: float,
    discharge_a: float,
) -> tuple[float, float]:
    """Move the cell on by `dt_s`, and give its terminal voltage and current."""
    cell: Record = record[0]
    substeps = max(math.ceil(dt_s / SUBSTEP_S), 1)
    dt_s /= substeps
    for _ in range(substeps):
        response = _relax(cell, dt_s)
        low_a = _inner_a(cell, response, -discharge_a / cell.size)
        high_a = _inner_a(cell, response, charge_a / cell.size)
        # The leads carry what an internal short leaks as well.
        divider = 1.0 + cell.lead_ohm * cell.short_siemens
        lead_ohm = cell.lead_ohm * cell.size / divider
        voltage_v, inner_a = _solve(cell, response, target_v / divider, low_a, high_a, lead_ohm)
        voltage_v -= lead_ohm * inner_a
        leak_a = voltage_v * cell.short_siemens / cell.size
        current_a = min(max((inner_a + leak_a) * cell.size, -discharge_a), charge_a) + 0.0

        if cell.self_discharge_per_day or cell.calendar_fade_per_day:
            days = dt_s / 86400.0 * cell.ageing * math.exp(-_AGEING_ACTIVATION_K * _coldness(cell))
            cell.fade += cell.calendar_fade_per_day * days * (0.5 + cell.soc)
            cell.soc -= cell.self_discharge_per_day * days * cell.soc
        _pass_current(cell, response, inner_a)
        loss_w = inner_a * (voltage_v - _at(cell.ocv_v, cell.soc) * (1.0 - cell.burnt))
        _heat(cell, dt_s, air_c, loss_w + leak_a * voltage_v)
        cell.net_ah += current_a * dt_s / 3600.0
        cell.min_voltage_v = min(cell.min_voltage_v, voltage_v)
        cell.max_voltage_v = max(cell.max_voltage_v, voltage_v)
        cell.min_current_a = min(cell.min_current_a, current_a)
        cell.max_current_a = max(cell.max_current_a, current_a)
        cell.max_temperature_c = max(cell.max_temperature_c, cell.temperature_c)
    return voltage_v, current_a


@cache
def bare_advance() -> Callable[..., tuple[float, float]]:
    """`advance` without the choice of a version by its arguments' types, which is half its cost."""
    types = (numba.from_dtype(_RECORD)[::1], *[numba.float64] * 5)
    bare: Callable[..., tuple[float, float]] = cast(Any, advance).compile(types)
    return bare
