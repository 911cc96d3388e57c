"""Our own estimator: a mixture of Kalman filters on the full cell model.

Charge is counted at every sample, and the filters learn from the means of ten-second blocks.
docs/default-estimator.md gives the method and its scores.
"""

from math import isfinite, sqrt
from typing import ClassVar

import numpy as np

from estimators.base import KernelEstimator, State
from estimators.columns import LAGS, ROOM_C
from estimators.estimate import Health, Values
from estimators.jit import jit
from estimators.mixture import state as at
from estimators.mixture.bank import seed, update
from estimators.mixture.energy import assume_usual_heat, state_of_energy
from estimators.mixture.hypothesis import expect
from estimators.mixture.kinds import start_kinds
from estimators.mixture.tuning import TUNING
from estimators.mixture.upgrade import upgrade
from estimators.parts import Record, part, record
from estimators.response import advance_branch, advance_lags
from estimators.settings import Limits, Settings
from estimators.trace import Array

# Over an interval this long, more may have happened than its two ends show.
_GAP_S, _LONGEST_S = 300.0, 1e7
_SAME_C, _SAME_V, _SAME_SOC, _MOST_COUNTED_SOC = 0.01, 0.01, 0.02, 0.25
_GAP_SOC, _GAP_SPREAD, _GAP_LOG_ODDS = 0.05, 0.3, -3.0
_EMPTY_SOC, _EMPTY_GAP_LOG_ODDS = 0.05, -7.0
_DISCHARGING_C, _REGENERATION_S = 0.05, 120.0
_HIGHEST_V, _HIGHEST_C = 10.0, 1000.0


@jit
def _step(
    memory: State,
    table: Array,
    dt_s: float,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> Values:
    s = memory[0]
    dt_s = min(dt_s, _LONGEST_S) if dt_s > 0 else 0.0
    current_c = current_a / s.rated_ah
    if not abs(current_c) < _HIGHEST_C:
        current_c = s.currents_c[0]
    if isfinite(temperature_c):
        s.temperature_c = temperature_c
    is_first = not s.started or (dt_s > _GAP_S and _hides_something(s, dt_s, current_c, voltage_v))
    change = _count(s, dt_s, current_c)
    if is_first:
        _start_again(s, table, dt_s)
    best, belief = s.bank[0], s.belief
    predicted_v, _, _, response = expect(s, table, best, best[at.MEAN], belief.soc, s.currents_c)
    if 0 < voltage_v < _HIGHEST_V:
        _gather(s, voltage_v)
        s.energy.heat_v += change * (voltage_v - response.rest_v)
    if is_first or s.block.duration_s >= 0.95 * at.BLOCK_S:
        update(s, table, is_first)

    soc = min(belief.soc, 1.0)
    if is_first:
        assume_usual_heat(s.energy, soc)
    soc_std, capacity_std = _doubts(s, soc)
    capacity_ah, growth = s.rated_ah / belief.gain, belief.gain * (1 + belief.fast)
    return (
        soc,
        soc_std,
        state_of_energy(s.energy, table, soc),
        capacity_ah,
        response.r0_v_per_c * growth / s.rated_ah,
        predicted_v,
        capacity_ah / s.start_ah,
        2 - growth,
        capacity_ah * capacity_std,
    )


@part
def _doubts(s: Record, soc: float) -> tuple[float, float]:
    """Standard deviations of SOC and of relative capacity, with what no filter state stands for."""
    belief = s.belief
    worn = TUNING.floor_of_wear * (1 - 1 / max(belief.gain, 1.0))
    capacity = TUNING.capacity_floor**2 + worn**2
    counted = TUNING.soc_floor**2 + capacity * (1 - soc) ** 2 + worn**2 / 2
    soc_variance = belief.soc_variance + counted + (s.watch.suspected_soc / 2) ** 2
    return sqrt(soc_variance), sqrt(belief.gain_variance / belief.gain**2 + capacity)


@part
def _hides_something(s: Record, dt_s: float, current_c: float, voltage_v: float) -> bool:
    steady = abs(current_c - s.currents_c[0]) < _SAME_C and abs(voltage_v - s.voltage_v) < _SAME_V
    return not (steady and abs(current_c) * dt_s / 3600 < _SAME_SOC)


@part
def _count(s: Record, dt_s: float, current_c: float) -> float:
    """Take in the interval's charge. Returns the change in SOC."""
    flowing_c, step_c = current_c, current_c - s.currents_c[0]
    kept_flowing = abs(step_c) <= _SAME_C and abs(current_c) * dt_s / 3600 <= _MOST_COUNTED_SOC
    if dt_s > _GAP_S and not kept_flowing:
        flowing_c = s.belief.offset_c
    advance_lags(s.currents_c, dt_s, flowing_c)
    s.currents_c[0] = current_c
    block, charge = s.block, flowing_c * dt_s / 3600
    block.duration_s += dt_s
    block.charge += charge
    block.throughput += abs(charge)
    # The current may have stepped at any time in the interval.
    block.unseen += (step_c * min(dt_s, _GAP_S) / 3600) ** 2 / 12
    change = s.belief.gain * (charge - s.belief.offset_c * dt_s / 3600)
    s.belief.soc += change
    for k in range(2):
        s.branch[k] = advance_branch(s.branch[k], change, s.belief.soc)
    s.age_s += dt_s
    s.discharged_s -= dt_s
    if current_c < -_DISCHARGING_C:
        s.discharged_s, s.first_charge = _REGENERATION_S, 0.0
    return float(change)


@part
def _start_again(s: Record, table: Array, dt_s: float) -> None:
    """At the first sample and after a gap, any SOC is possible."""
    s.block.samples = 0.0
    # An empty cell has no charge to lose, and its voltage recovers by itself.
    was_empty = s.belief.soc < _EMPTY_SOC
    # Without this, a little charge that moved unseen would be put down to the capacity.
    s.block.unseen += (_GAP_SOC * min(dt_s / 3600, 1.0)) ** 2 * (not was_empty)
    update(s, table, False)
    log_odds = _EMPTY_GAP_LOG_ODDS if was_empty else _GAP_LOG_ODDS
    seed(s, _GAP_SPREAD if s.started else s.soc0_std, log_odds * s.started)
    s.started = 1.0


@part
def _gather(s: Record, voltage_v: float) -> None:
    block, s.voltage_v = s.block, voltage_v
    block.samples += 1
    block.voltage_v += voltage_v
    block.charge_sum += block.charge
    for k in range(1 + LAGS):
        block.currents_c[k] += s.currents_c[k]


class Default(KernelEstimator):
    """SOC with its standard deviation, SOE, capacity, R0 and both kinds of SOH."""

    kernel = staticmethod(_step)
    FORMAT = 2
    DEFAULTS: ClassVar[Settings] = {"soc0_std": 0.4, "capacity_std": 0.1, "offset_std_c": 0.015}
    LIMITS: ClassVar[Limits] = {
        "soc0_std": (0.001, 10),
        "capacity_std": (0, 0.5),
        "offset_std_c": (0, 0.1),
    }

    def tabulate(self) -> Array:
        return self.model.full_table()

    def start(self, soc0: float, capacity_ah: float) -> State:
        memory = np.zeros(1, at.STATE)
        s = record(memory)
        s.rated_ah, s.start_ah = self.model.capacity_ah, capacity_ah
        s.energy.energy_v = self.model.energy_wh / self.model.capacity_ah
        s.energy.stored_v = self.model.stored_wh / self.model.capacity_ah
        s.soc0_std, s.temperature_c, s.misfit = self.settings["soc0_std"], ROOM_C, 1
        start_kinds(s, self.model, self.settings, soc0, {})
        return memory

    def carry(self, health: Health) -> None:
        s = record(self.memory)
        start_kinds(s, self.model, self.settings, s.bank[0, at.MEAN, at.SOC], health)

    def upgrade(self, saved: Array) -> None:
        upgrade(record(self.memory), saved)

    def saved_size(self, flat: Array) -> int:
        return at.HEAD_SIZE + int(flat[at.LIVE]) * at.HYPOTHESIS_SIZE
