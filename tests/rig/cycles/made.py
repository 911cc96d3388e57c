"""A made-up cell whose cycles have closed forms: a straight OCV line and one resistance."""

import numpy as np

EMPTY_V, FULL_V = 3.0, 4.0


class Made:
    """Starts full. Its voltage drop is 0.1 V at 1C, and it is at 30 °C under load, else at 26."""

    def __init__(self, capacity_ah=2.0, period_s=60):
        self.capacity_ah, self.period_s, self.ohm = capacity_ah, period_s, 0.1 / capacity_ah
        self.steps, self._parts, self._time_s, self._net_ah = [], [], 0.0, 0.0

    def step(self, current_a, seconds, text=None, period_s=None, phase="profile"):
        """A list of currents is repeated, one to a sample."""
        count = max(1, round(seconds / (period_s or self.period_s)))
        dt_s, number = seconds / count, len(self.steps) + 1
        amps = np.resize(np.asarray(current_a, float), count)
        moved_ah = amps * dt_s / 3600
        net_ah = self._net_ah + np.cumsum(moved_ah)
        slope = (FULL_V - EMPTY_V) / self.capacity_ah
        voltage_v = FULL_V + slope * net_ah + self.ohm * amps
        moved_wh = moved_ah * (voltage_v - slope * moved_ah / 2)
        time_s = self._time_s + dt_s * np.arange(1, count + 1)
        self._parts.append(
            (time_s, np.full(count, number), voltage_v, amps, np.where(amps, 30.0, 26.0), net_ah)
        )
        self.steps.append(
            {
                "number": number,
                "phase": phase,
                "text": text or (f"Run for {seconds} s" if amps.any() else f"Rest for {seconds} s"),
                "start_s": self._time_s,
                "end_s": float(time_s[-1]),
                "charge_ah": float(moved_ah.sum()),
                "energy_wh": float(moved_wh.sum()),
                "charged_ah": float(moved_ah[amps > 0].sum()),
                "charged_wh": float(moved_wh[amps > 0].sum()),
            }
        )
        self._time_s, self._net_ah = float(time_s[-1]), float(net_ah[-1])
        return self

    def then(self, *steps):
        for step in steps:
            self.step(*step)
        return self

    def columns(self, *without):
        names = ("time_s", "step", "voltage_v", "current_a", "cell_temperature_c", "net_ah")
        joined = map(np.concatenate, zip(*self._parts, strict=True))
        return {n: values for n, values in zip(names, joined, strict=True) if n not in without}


def cycling(count, fade=0.0, capacity_ah=2.0, period_s=60):
    """Rest, 1C discharge, rest, 1C charge; each cycle is shorter by `fade` of the first."""
    made = Made(capacity_ah, period_s).step(0, 900)
    for n in range(count):
        seconds = 3600 * (1 - fade * n)
        made.then((-capacity_ah, seconds), (0, 900), (capacity_ah, seconds), (0, 900))
    return made
