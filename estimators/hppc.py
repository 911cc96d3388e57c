"""The HPPC table: OCV, resistance and power of each pulse.

The formulas are equations 4 to 7 of the Battery Test Manual for Electric Vehicles, revision 3
(INL/EXT-15-34184).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.trace import Array, Trace

LONGEST_PULSE_S = 35.0
SHORTEST_REST_S = 5.0
# As shares of the log's largest current, and of the pulse's own.
RESTING_BELOW = 0.02
STEADY_WITHIN = 0.03
FULL_LENGTH = 0.85


class Pulse(NamedTuple):
    """One pulse, at the SOC and temperature just before it. Positive current is charge.

    `r0_ohm` is from its first sample at full current and `resistance_ohm` from its last.
    `power_w` is what would just reach the voltage limit. A pulse that was clipped, cut short
    or interrupted is not valid and has none of the three.
    """

    time_s: float
    soc: float
    temperature_c: float
    current_a: float
    duration_s: float
    ocv_v: float
    r0_ohm: float | None
    resistance_ohm: float | None
    power_w: float | None
    valid: bool


def find_pulses(
    trace: Trace,
    soc: Array,
    min_voltage_v: float,
    max_voltage_v: float,
    invalid: Sequence[tuple[float, float]] = (),
) -> list[Pulse]:
    """Every short pulse from rest. Those that overlap an `invalid` span of time are marked."""
    spans = list(_spans(trace))
    rested = [before for before, last in spans if trace.current_a[last] < 0]
    rested = sorted((n for n in rested if np.isfinite(soc[n])), key=lambda n: soc[n])
    pulses = []
    for before, last in spans:
        ocv_v, limit_v = trace.voltage_v[before], min_voltage_v
        if trace.current_a[last] > 0:
            limit_v = max_voltage_v
            # The cell is still relaxing from the discharge pulse: use the rested curve.
            if len(rested) > 1 and np.isfinite(soc[before]):
                ocv_v = _along(soc[rested], trace.voltage_v[rested], soc[before])
        pulses.append(_measure(trace, before, last, float(soc[before]), float(ocv_v), limit_v))
    return [p if _whole(p, pulses, invalid) else _spoilt(p) for p in pulses]


def _spans(trace: Trace) -> Iterator[tuple[int, int]]:
    """For each pulse, the last sample of the rest before it and its own last sample."""
    current_a = np.nan_to_num(trace.current_a)
    flowing = np.abs(current_a) > RESTING_BELOW * np.abs(current_a).max(initial=0)
    direction = np.sign(current_a) * flowing
    ends = [*np.flatnonzero(np.diff(direction)).tolist(), len(direction) - 1]
    for earlier, before, last in zip([-1, *ends], ends, ends[1:], strict=False):
        rest_s = trace.time_s[before + 1] - trace.time_s[earlier + 1]
        rested = not flowing[before] and (earlier < 0 or rest_s >= SHORTEST_REST_S)
        if rested and trace.time_s[last] - trace.time_s[before + 1] <= LONGEST_PULSE_S:
            yield before, last


def _along(soc: Array, ocv_v: Array, wanted: float) -> float:
    """Interpolate, going on straight below the last rest, where the last charge pulse lies."""
    if wanted < soc[0] < soc[1]:
        return float(ocv_v[0] + (wanted - soc[0]) * (ocv_v[1] - ocv_v[0]) / (soc[1] - soc[0]))
    return float(np.interp(wanted, soc, ocv_v))


def _measure(
    trace: Trace, before: int, last: int, soc: float, ocv_v: float, limit_v: float
) -> Pulse:
    during = slice(before + 1, last + 1)
    time_s = trace.time_s[during]
    step_a = trace.current_a[during] - trace.current_a[before]
    ohms = np.abs((trace.voltage_v[during] - trace.voltage_v[before]) / step_a)
    level_a = np.quantile(np.abs(step_a), 0.75, method="higher")
    steady = np.abs(np.abs(step_a) / level_a - 1) <= STEADY_WITHIN
    # A rest may be logged sparsely, so the pulse began one of its own periods before it shows.
    start_s = max(trace.time_s[before], 2 * time_s[0] - time_s[:2][-1])
    resistance_ohm = float(ohms[-1])
    valid = bool(steady[-1] and steady.mean() > 0.5 and resistance_ohm > 0 and len(time_s) > 1)
    headroom_v = max(0.0, float(np.sign(step_a[-1])) * (limit_v - ocv_v))
    return Pulse(
        time_s=float(start_s),
        soc=soc,
        temperature_c=float(trace.temperature_c[before]),
        current_a=float(np.median(trace.current_a[during])),
        duration_s=float(time_s[-1] - start_s),
        ocv_v=ocv_v,
        r0_ohm=float(ohms[steady.argmax()]),
        resistance_ohm=resistance_ohm,
        power_w=limit_v * headroom_v / resistance_ohm if valid else None,
        valid=valid,
    )


def _whole(pulse: Pulse, pulses: list[Pulse], invalid: Sequence[tuple[float, float]]) -> bool:
    end_s = pulse.time_s + pulse.duration_s
    usual_s = np.median([p.duration_s for p in pulses if p.current_a * pulse.current_a >= 0])
    interrupted = any(start < end_s and end > pulse.time_s for start, end in invalid)
    return pulse.valid and not interrupted and bool(pulse.duration_s >= FULL_LENGTH * usual_s)


def _spoilt(pulse: Pulse) -> Pulse:
    return pulse._replace(r0_ohm=None, resistance_ohm=None, power_w=None, valid=False)
