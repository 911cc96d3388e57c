"""Our own estimator: a mixture of Kalman filters on the full cell model.

Charge is counted at every sample, and the filters learn from the means of ten-second blocks.
docs/default-estimator.md gives the method and its scores.
"""

from math import hypot, isfinite, log, sqrt
from typing import ClassVar

import numpy as np

from estimators.base import KernelEstimator, State
from estimators.columns import LAGS, ROOM_C
from estimators.estimate import Health, Values
from estimators.jit import jit
from estimators.lookup import soe_of_soc
from estimators.mixture import state as at
from estimators.mixture.bank import SEED_STD, seed, update
from estimators.mixture.hypothesis import expect, guessed_share
from estimators.mixture.tuning import TUNING
from estimators.parts import Record, part, record
from estimators.response import advance_branch, advance_lags
from estimators.settings import Limits, Settings
from estimators.trace import Array

# Over an interval this long, more may have happened than its two ends show.
_GAP_S, _LONGEST_S = 300.0, 1e7
_SAME_C, _SAME_V, _SAME_SOC, _MOST_COUNTED_SOC = 0.01, 0.01, 0.02, 0.25
_GAP_SOC, _GAP_SPREAD, _GAP_LOG_ODDS = 0.05, 0.3, -3.0
_HIGHEST_V, _HIGHEST_C = 10.0, 1000.0
_LARGEST_LOSS = 0.25


@jit
def _step(
    memory: State,
    settings: Array,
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
        s.heat_v += change * (voltage_v - response.rest_v)
    if is_first or s.block.duration_s >= 0.95 * at.BLOCK_S:
        update(s, table, is_first)

    soc = min(belief.soc, 1.0)
    capacity_ah, growth = s.rated_ah / belief.gain, belief.gain * (1 + belief.fast)
    return (
        soc,
        sqrt(belief.soc_variance),
        _soe(s, table, soc),
        capacity_ah,
        response.r0_v_per_c * growth / s.rated_ah,
        predicted_v,
        capacity_ah / s.start_ah,
        2 - growth,
        capacity_ah * sqrt(s.bank[0, at.GAIN, at.GAIN]) / belief.gain,
    )


@part
def _soe(s: Record, table: Array, soc: float) -> float:
    """SOE counts what has left the terminals since the cell was full; heat never got there.

    Energies are per ampere-hour of capacity, and so in volts.
    """
    spent_v = s.stored_v * (1 - soe_of_soc(table, soc))
    s.heat_v = max(0.0, min(s.heat_v, _LARGEST_LOSS * spent_v))
    return float(1 - (spent_v - s.heat_v) / s.energy_v)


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
    s.branch = advance_branch(s.branch, change, s.belief.soc)
    s.age_s += dt_s
    return float(change)


@part
def _start_again(s: Record, table: Array, dt_s: float) -> None:
    """At the first sample and after a gap, any SOC is possible."""
    s.block.samples = 0.0
    # Without this, a little charge that moved unseen would be put down to the capacity.
    s.block.unseen += (_GAP_SOC * min(dt_s / 3600, 1.0)) ** 2
    update(s, table, False)
    seed(s, _GAP_SPREAD if s.started else s.soc0_std, _GAP_LOG_ODDS * s.started)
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
        s.energy_v = self.model.energy_wh / self.model.capacity_ah
        s.stored_v = self.model.stored_wh / self.model.capacity_ah
        s.soc0_std, s.temperature_c = self.settings["soc0_std"], ROOM_C
        s.misfit, s.live = 1, at.KINDS
        least_v = float(np.median(self.model.uncertainty_v, axis=1).min())
        guessed_std = TUNING.guessed_resistance_std * guessed_share(least_v) ** 2
        fast_std, s.slow_std = (
            hypot(std, guessed_std) for std in (TUNING.fast_std, TUNING.slow_std)
        )
        gain = self.model.capacity_ah / capacity_ah
        for kind, (odds, capacity_std, offset_std_c) in enumerate(self._kinds(gain)):
            std = np.ones(at.STATES)
            std[[at.SOC, at.GAIN]] = min(SEED_STD, s.soc0_std), gain * capacity_std
            std[[at.OFFSET, at.FAST, at.SLOW]] = offset_std_c, fast_std, s.slow_std
            s.bank[kind, : at.STATES] = np.diag(std**2)
            s.bank[kind, at.MEAN, [at.SOC, at.GAIN]] = soc0, gain
            s.bank[kind, at.NOTES, [at.LOG_WEIGHT, at.KIND]] = log(odds), kind
        return memory

    def carry(self, health: Health) -> None:
        s = record(self.memory)
        s.bank[: at.KINDS, at.MEAN, at.GAIN] = s.rated_ah / health.get("capacity_ah", s.start_ah)

    def saved_size(self, flat: Array) -> int:
        return at.HEAD_SIZE + int(flat[at.LIVE]) * at.HYPOTHESIS_SIZE

    def _kinds(self, gain: float) -> list[tuple[float, float, float]]:
        """Each kind's odds, and its doubts about the capacity and the current's zero."""
        capacity_std, offset_std_c = self.settings["capacity_std"], self.settings["offset_std_c"]
        small_offset_c = min(TUNING.stated_offset_std_c, offset_std_c)
        # A start far from the model's own capacity is itself a reason for doubt.
        faded_std = capacity_std * min(1 + 5 * abs(log(gain)), 3)
        return [
            (1.0, min(TUNING.stated_capacity_std, capacity_std), small_offset_c),
            (TUNING.faded_odds, faded_std, small_offset_c),
            (TUNING.offset_odds, capacity_std * TUNING.offset_capacity_share, offset_std_c),
        ]
