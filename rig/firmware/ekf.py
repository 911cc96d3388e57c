"""The filter of ekf.c in Python's doubles, on the model before its tables were rounded.

It is the reference for the C: `rig compare -e ekf.py:Ekf -e libbms.so`. Names are those of
ekf.c, which explains them.
"""

from bisect import bisect_right
from dataclasses import dataclass
from math import asinh, expm1, log, sqrt
from typing import NamedTuple

import numpy as np

from estimators import CellModel
from estimators.columns import FAST as FAST_LAGS
from estimators.columns import HYSTERESIS_SOC, LAGS, ROOM_C, TAU_S

SOC, GAIN, OFFSET, FAST, SLOW, BIAS, RIPPLE, HISTORY = range(8)

SOC_STD, GAIN_STD, OFFSET_STD_C, FAST_STD, SLOW_STD = 0.4, 0.03, 0.004, 0.12, 0.2
LOADED_C, HISTORY_C, HISTORY_STD_C, RESTED_HISTORY_STD_C = 0.05, 0.5, 0.45, 0.15
SEARCH_STEPS, FULL_WEIGHT = 200, 30.0
SOC_DRIFT, GAIN_DRIFT, FAST_DRIFT, OFFSET_DRIFT_C_PER_ROOT_S = 0.001, 0.005, 0.08, 2.5e-6
SLOW_CYCLES = 0.4
BIAS_V, BIAS_SOC, BIAS_CYCLES, BIAS_S, GUESSWORK_V = 0.002, 0.0015, 4.0, 50000.0, 0.03
RIPPLE_V, RIPPLE_OF_UNCERTAINTY, RIPPLE_OF_LOAD = 0.0006, 0.5, 0.02
RIPPLE_CYCLES, RIPPLE_S = 0.0125, 1000.0
NOISE_V, NOISE_OF_RESIDUAL, NOISE_OF_LOAD, MISFIT_GAIN, MISFIT_S = 0.016, 1.2, 0.025, 1.8, 200.0
OUTLIER, LOST, LOST_S = 2.5, 25.0, 55.0
BLOCK_S, GAP_S, GAP_SOC_STD, SAME_C, SAME_V = 9.8765, 300.0, 0.1, 0.01, 0.02
MOST_CHARGE, MOST_OFFSET_C, MOST_GAIN = 2.0, 0.05, 2.0
NUDGE_SOC, NUDGE_C = 0.005, 0.05


class Response(NamedTuple):
    """The model's voltage is `rest_v + fast_v + slow_v`."""

    rest_v: float
    fast_v: float
    slow_v: float
    residual_v: float
    uncertainty_v: float


class Tables:
    """The model's voltage, as response.c reads it. Currents are in C."""

    def __init__(self, model: CellModel) -> None:
        self._temperatures_c, self._socs = model.temperature_c.tolist(), model.soc.tolist()
        spreads = [model.hysteresis_v, model.residual_v, np.maximum(model.uncertainty_v, 1e-9)]
        logs = np.log(np.dstack([model.resistance_ohm * model.capacity_ah, *spreads]))
        self._points = np.dstack([model.ocv_v, logs])
        self._layers = np.log(np.hstack([model.bend_v, model.diffusion_per_a * model.capacity_ah]))
        self.set_temperature(ROOM_C)

    def set_temperature(self, temperature_c: float) -> None:
        self.temperature_c = temperature_c
        cold, warm = _locate(self._temperatures_c, temperature_c)
        warm = _clamp(warm, 0, 1)
        self._rows = self._points[cold] * (1 - warm) + self._points[cold + 1] * warm
        layer = self._layers[cold] * (1 - warm) + self._layers[cold + 1] * warm
        self._fast_bend_v, self._slow_bend_v, *self._diffusion = np.exp(layer).tolist()

    def respond(self, soc: float, branch: float, currents_c: list[float]) -> Response:
        fast, slow = slice(1, 1 + FAST_LAGS), slice(1 + FAST_LAGS, 1 + LAGS)
        row, beyond = _locate(self._socs, soc + _dot(self._diffusion, currents_c[slow]))
        low, rise = self._rows[row], self._rows[row + 1] - self._rows[row]
        point = np.exp(low + rise * _clamp(beyond, 0, 1))[1:].tolist()
        *ohms, hysteresis_v, residual_v, uncertainty_v = point
        fast_v = self._fast_bend_v * asinh(_dot(ohms[fast], currents_c[fast]) / self._fast_bend_v)
        slow_v = self._slow_bend_v * asinh(_dot(ohms[slow], currents_c[slow]) / self._slow_bend_v)
        rest_v = float(low[0] + rise[0] * beyond) + hysteresis_v * branch
        return Response(rest_v, ohms[0] * currents_c[0] + fast_v, slow_v, residual_v, uncertainty_v)


@dataclass
class Block:
    """Sums over the samples since the last correction."""

    seconds: float = 0.0
    charge: float = 0.0
    throughput: float = 0.0
    samples: int = 0
    miss_v: float = 0.0
    fast_v: float = 0.0
    slow_v: float = 0.0


class Ekf:
    """Counts charge at every sample, and corrects it by the voltage every ten seconds."""

    def __init__(self, model: CellModel, soc0: float, capacity_ah: float) -> None:
        self.tables, self.model_ah = Tables(model), model.capacity_ah
        self.start_gain = model.capacity_ah / capacity_ah
        self.x, self.P = [soc0] + [0.0] * HISTORY, np.zeros((HISTORY + 1, HISTORY + 1))
        self.currents_c, self.history_left = [0.0] * (1 + LAGS), [0.0] * (1 + LAGS)
        self.branch = self.voltage_v = self.bias_v = self.ripple_v = self.lost_s = 0.0
        self.block = Block()
        self._forget()

    def step(
        self, dt_s: float, current_a: float, voltage_v: float, temperature_c: float
    ) -> dict[str, float]:
        x, has_voltage = self.x, 0 < voltage_v < 10
        dt_s, current_c = min(dt_s, 1e7) if dt_s > 0 else 0.0, current_a / self.model_ah
        if not abs(current_c) < 1000:
            current_c = self.currents_c[0]
        if abs(temperature_c) < 200 and temperature_c != self.tables.temperature_c:
            self.tables.set_temperature(temperature_c)

        unseen = dt_s > GAP_S and abs(current_c - self.currents_c[0]) > SAME_C
        unseen = unseen or abs(current_c) * dt_s / 3600 > MOST_CHARGE
        voltage_moved = has_voltage and abs(voltage_v - self.voltage_v) > SAME_V
        if unseen or (dt_s > GAP_S and voltage_moved):
            self.P[SOC, SOC] += GAP_SOC_STD**2
            self.searching = True
        self._count(dt_s, x[OFFSET] if unseen else current_c)
        self.currents_c[0] = current_c

        model_v, r = self._expect(x[SOC], x[HISTORY])
        predicted_v = model_v + self.bias_v * x[BIAS] + self.ripple_v * x[RIPPLE]
        if has_voltage:
            self.voltage_v = voltage_v
            self.block.samples += 1
            self.block.miss_v += voltage_v - model_v
            self.block.fast_v += r.fast_v
            self.block.slow_v += r.slow_v
        if has_voltage and self.searching:
            self._search(voltage_v)
        elif self.block.seconds >= BLOCK_S:
            self._end_block()
        return {
            "soc": max(x[SOC], 0.0),
            "soc_std": sqrt(self.P[SOC, SOC]),
            "capacity_ah": self.model_ah / x[GAIN],
            "voltage_v": predicted_v,
        }

    def _forget(self) -> None:
        self._restart(SOC, self.x[SOC], SOC_STD**2)
        self._restart(GAIN, self.start_gain, (GAIN_STD * self.start_gain) ** 2)
        for state, std in ((OFFSET, OFFSET_STD_C), (FAST, FAST_STD), (SLOW, SLOW_STD)):
            self._restart(state, 0.0, std**2)
        self.misfit, self.searching = 1.0, True

    def _count(self, dt_s: float, current_c: float) -> None:
        charge = (current_c - self.x[OFFSET]) * dt_s / 3600
        for k, tau_s in enumerate(TAU_S, 1):
            share = -expm1(-dt_s / tau_s)
            self.currents_c[k] += (current_c - self.currents_c[k]) * share
            self.history_left[k] *= 1 - share
        self.x[SOC] = _clamp(self.x[SOC] + self.x[GAIN] * charge, -0.5, 1)
        self.block.seconds += dt_s
        self.block.charge += charge
        self.block.throughput += abs(charge)

    def _expect(self, soc: float, history_c: float) -> tuple[float, Response]:
        x, lags = self.x, zip(self.currents_c, self.history_left, strict=True)
        currents_c = [x[GAIN] * (lag - x[OFFSET] + history_c * left) for lag, left in lags]
        r = self.tables.respond(soc, self.branch, currents_c)
        return r.rest_v + r.fast_v * (1 + x[FAST]) + r.slow_v * (1 + x[SLOW]), r

    def _suppose_history(self, soc: float) -> None:
        seconds = max(1 - soc, 0) * 3600 / HISTORY_C
        self.history_left[1 + FAST_LAGS :] = [-expm1(-seconds / tau) for tau in TAU_S[FAST_LAGS:]]

    def _search(self, voltage_v: float) -> None:
        current_c, step = self.currents_c[0], 1 / SEARCH_STEPS
        history_c, history_std_c = 0.0, RESTED_HISTORY_STD_C
        if abs(current_c) > LOADED_C:
            history_c, history_std_c = -HISTORY_C / (1 if current_c < 0 else 2), HISTORY_STD_C
        self.currents_c[1:] = [current_c if k < FAST_LAGS else 0.0 for k in range(LAGS)]
        socs, costs, last_v = np.arange(-1, SEARCH_STEPS + 1) * step, [], 0.0
        for soc in socs.tolist():
            self._suppose_history(soc)
            other_v = self._expect(soc, history_c - history_std_c)[0]
            model_v, r = self._expect(soc, history_c)
            doubts_v = [NOISE_V, r.residual_v, r.uncertainty_v, other_v - model_v]
            doubts_v += [r.fast_v / 2, (model_v - last_v) / 2]
            variance, last_v = _dot(doubts_v, doubts_v), model_v
            prior = (soc - self.x[SOC]) ** 2 / (self.P[SOC, SOC] + step**2)
            costs.append((prior + (voltage_v - model_v) ** 2 / variance + log(variance)) / 2)
        weights = np.exp(min(costs[1:]) - np.array(costs[1:]))
        weights[-1] *= FULL_WEIGHT
        mean = float(np.average(socs[1:], weights=weights))
        spread = float(np.average((socs[1:] - mean) ** 2, weights=weights))
        self._suppose_history(mean)
        self._restart(SOC, mean, max(spread, step**2))
        self._restart(HISTORY, history_c, history_std_c**2)
        self._restart(BIAS, 0.0, 1.0)
        self._restart(RIPPLE, 0.0, 1.0)
        self.block, self.lost_s, self.searching = Block(), 0.0, False

    def _restart(self, state: int, mean: float, variance: float) -> None:
        self.P[state] = self.P[:, state] = 0
        self.x[state], self.P[state, state] = mean, variance

    def _end_block(self) -> None:
        self._predict()
        if not self.P[SOC, SOC] < 1:
            self._forget()
        if self.block.samples and not self.searching:
            self._correct()
        self.branch += self.x[GAIN] * self.block.charge / HYSTERESIS_SOC
        self.branch = _clamp(self.branch, 0, min(1, (1 - self.x[SOC]) / HYSTERESIS_SOC))
        self.block = Block()

    def _predict(self) -> None:
        x, seconds, cycles = self.x, self.block.seconds, self.block.throughput
        lives = np.zeros(len(x))
        lives[SLOW] = cycles / SLOW_CYCLES
        lives[BIAS] = cycles / BIAS_CYCLES + seconds / BIAS_S
        lives[RIPPLE] = cycles / RIPPLE_CYCLES + seconds / RIPPLE_S
        kept = np.exp(-lives)
        transition = np.diag(kept)
        transition[SOC, [GAIN, OFFSET]] = self.block.charge, -x[GAIN] * seconds / 3600
        noise = (1 - kept**2) * [0, 0, 0, 0, SLOW_STD**2, 1, self.misfit, 0]
        noise[[SOC, GAIN, FAST]] = np.square([SOC_DRIFT, GAIN_DRIFT * x[GAIN], FAST_DRIFT]) * cycles
        noise[OFFSET] = OFFSET_DRIFT_C_PER_ROOT_S**2 * seconds
        self.P = transition @ self.P @ transition.T + np.diag(noise)
        x[:] = (kept * x).tolist()

    def _linearise(self) -> tuple[list[float], float]:
        soc, history_c, block = self.x[SOC], self.x[HISTORY], self.block
        fast_v, slow_v = block.fast_v / block.samples, block.slow_v / block.samples
        load_v, reach = abs(fast_v) + abs(slow_v), max(sqrt(self.P[SOC, SOC]), NUDGE_SOC)
        above_v, below_v = (self._expect(soc + side * reach, history_c)[0] for side in (1, -1))
        model_v, r = self._expect(soc, history_c)
        by_soc = (above_v - below_v) / (2 * reach)
        by_history = (self._expect(soc, history_c + NUDGE_C)[0] - model_v) / NUDGE_C
        guessed_v = r.uncertainty_v**2 / (r.uncertainty_v + GUESSWORK_V)
        bias_v = [BIAS_V, BIAS_SOC * by_soc, guessed_v]
        ripple_v = [RIPPLE_V, RIPPLE_OF_LOAD * load_v, RIPPLE_OF_UNCERTAINTY * r.uncertainty_v]
        noise_v = [NOISE_V, NOISE_OF_RESIDUAL * r.residual_v, NOISE_OF_LOAD * load_v]
        self.bias_v, self.ripple_v = sqrt(_dot(bias_v, bias_v)), sqrt(_dot(ripple_v, ripple_v))
        by_gain = (fast_v + slow_v) / self.x[GAIN]
        h = [by_soc, by_gain, 0.0, fast_v, slow_v, self.bias_v, self.ripple_v, by_history]
        return h, _dot(noise_v, noise_v)

    def _correct(self) -> None:
        x, block = self.x, self.block
        h, noise = self._linearise()
        innovation = block.miss_v / block.samples - h[BIAS] * x[BIAS] - h[RIPPLE] * x[RIPPLE]
        cross = self.P @ h
        spread = float(cross @ h)
        surprise = innovation**2 / (spread + noise * self.misfit)
        variance = spread + noise * self.misfit * max(1, surprise / OUTLIER)
        x[:] = (x + cross * innovation / variance).tolist()
        self.P -= np.outer(cross, cross) / variance
        x[SOC] = _clamp(x[SOC], -0.5, 1)
        x[GAIN] = _clamp(x[GAIN], self.start_gain / MOST_GAIN, self.start_gain * MOST_GAIN)
        x[OFFSET] = _clamp(x[OFFSET], -MOST_OFFSET_C, MOST_OFFSET_C)
        x[FAST], x[SLOW] = _clamp(x[FAST], -0.9, 9), _clamp(x[SLOW], -0.9, 9)

        target = self.misfit * min(surprise, 10) * MISFIT_GAIN
        self.misfit += (target - self.misfit) * min(1, block.seconds / MISFIT_S)
        self.misfit = _clamp(self.misfit, 1, 1000)
        is_far = innovation**2 > LOST * (spread + noise) or x[RIPPLE] ** 2 > LOST * self.misfit
        self.lost_s = self.lost_s + block.seconds if is_far else 0
        if self.lost_s > LOST_S:
            self._forget()


def _locate(knots: list[float], value: float) -> tuple[int, float]:
    low = min(max(bisect_right(knots, value) - 1, 0), len(knots) - 2)
    return low, (value - knots[low]) / (knots[low + 1] - knots[low])


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _dot(first: list[float], second: list[float]) -> float:
    return sum(a * b for a, b in zip(first, second, strict=True))
