"""The resistance that a steady current shows after a rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from db.rows import Columns
from estimators.hppc import LONGEST_PULSE_S, STEADY_WITHIN
from rig.cycles.steps import Step

READ_AFTER_S = 10.0
"""When a step that is longer than a pulse is read."""
LATEST_READING_S = 65.0
_SETTLING_S = 2.0
_LEAST_SHARE = 0.2  # of the step's mean current: a drive cycle may begin at idle


class Pulse(NamedTuple):
    """A row like those of the `pulses` table. `resistance_ohm` is read after `duration_s`."""

    number: int
    cycle: int
    time_s: float
    soc: float | None
    temperature_c: float | None
    current_a: float
    duration_s: float
    ocv_v: float
    r0_ohm: float
    resistance_ohm: float
    power_w: None = None
    valid: bool = True


def find_pulses(steps: Sequence[Step], samples: Columns, edges: NDArray[np.intp]) -> list[Pulse]:
    """Step `n` has the rows of `samples` from `edges[n]` up to `edges[n + 1]`."""
    pulses: list[Pulse] = []
    for n, step in enumerate(steps[1:], 1):
        rested = steps[n - 1].is_rest and edges[n - 1] < edges[n] < edges[n + 1]
        if rested and step.direction and not step.prepares and step.row["valid"] is not False:
            own = {name: values[edges[n] - 1 : edges[n + 1]] for name, values in samples.items()}
            if pulse := _measure(len(pulses) + 1, step, own):
                pulses.append(pulse)
    return pulses


def _measure(number: int, step: Step, samples: Columns) -> Pulse | None:
    """The first of `samples` is the last of the rest."""
    start_s, time_s = float(samples["time_s"][0]), samples["time_s"][1:]
    if step.is_found and len(time_s) > 1:
        # A rest may be logged sparsely, so the step began one of its own periods before it shows.
        start_s = max(start_s, float(2 * time_s[0] - time_s[1]))
    after_s = time_s - start_s
    is_short = after_s[-1] <= LONGEST_PULSE_S
    last = len(after_s) - 1 if is_short else int(np.abs(after_s - READ_AFTER_S).argmin())
    current_a, voltage_v = (samples[name][: last + 2] for name in ("current_a", "voltage_v"))
    step_a, step_v = current_a[1:] - current_a[0], voltage_v[1:] - voltage_v[0]
    steady = np.abs(step_a - step_a[-1]) <= STEADY_WITHIN * abs(step_a[-1])
    least_a = _LEAST_SHARE * np.abs(np.nan_to_num(samples["current_a"][1:])).mean()
    if not (
        after_s[last] <= LATEST_READING_S
        and steady.mean() >= 0.5
        and (steady | (after_s[: last + 1] <= _SETTLING_S)).mean() >= 0.9
        and abs(step_a[-1]) > max(least_a, abs(current_a[0]))
        and step_v[-1] / step_a[-1] > 0
    ):
        return None
    first = int((steady & np.isfinite(step_v)).argmax())
    return Pulse(
        number=number,
        cycle=step.cycle,
        time_s=start_s,
        soc=_at_rest(samples, "soc"),
        temperature_c=_at_rest(samples, "cell_temperature_c"),
        current_a=float(current_a[-1]),
        duration_s=round(float(after_s[last]), 6),
        ocv_v=float(voltage_v[0]),
        r0_ohm=float(step_v[first] / step_a[first]),
        resistance_ohm=float(step_v[-1] / step_a[-1]),
    )


def _at_rest(samples: Columns, name: str) -> float | None:
    value = float(samples[name][0]) if name in samples else math.nan
    return None if math.isnan(value) else value
