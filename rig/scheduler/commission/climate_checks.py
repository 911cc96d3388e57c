"""The checks of chambers and sensors."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

from drivers.protocols import Chamber, Sensor
from rig.clock import Clock
from rig.config.bench import ChamberTable
from rig.config.cell import Cell
from rig.scheduler.commission.findings import CheckError, Finding, Verdict, passes

MOVE_K = 5.0
_AGREES_K, _NEAR_K, _FOLLOWS_K = 1.5, 1.0, 0.3
_STEADY_S, _LONGEST_MOVE_S = 300.0, 2700.0
_POLL_S, _QUICK_READS, _MOST_READS = 0.05, 10, 120


def check_thermometer(sensor: Sensor, air_c: float | None, cell: Cell) -> Finding:
    temperature_c = within_limits(cell, sensor.read())
    detail = f"{temperature_c:.1f} °C"
    if air_c is None:
        return Finding("reading", Verdict.PASS, f"{detail}; compare that with a thermometer")
    good = abs(temperature_c - air_c) <= _AGREES_K
    detail += f" in air at {air_c:.1f} °C" + ("" if good else "; or has the cell not soaked?")
    return Finding("reading", passes(good), detail)


def within_limits(cell: Cell, temperature_c: float) -> float:
    limits = cell.limits
    if not limits.min_temperature_c <= temperature_c <= limits.max_temperature_c:
        raise CheckError("temperature", f"{temperature_c:.1f} °C is outside the cell's limits")
    return temperature_c


def check_move(
    chamber: Chamber,
    table: ChamberTable,
    thermometers: Mapping[str, Sensor],
    cell: Cell,
    clock: Clock,
) -> Iterator[Finding]:
    """A step towards the middle of the cell's range, after which the chamber is set back."""
    limits, start_c = cell.limits, _air_c(chamber, cell)
    sign = 1 if start_c < (limits.min_temperature_c + limits.max_temperature_c) / 2 else -1
    target_c = within_limits(cell, round(start_c + sign * MOVE_K))
    before = {name: sensor.read() for name, sensor in thermometers.items()}

    def watch() -> float:
        for sensor in thermometers.values():
            within_limits(cell, sensor.read())
        return sign * (_air_c(chamber, cell) - target_c)

    try:
        chamber.set_temperature(target_c)
        took_s, past_k = _follow(watch, clock, chamber.poll_period_s)
        moved = {name: sign * (each.read() - before[name]) for name, each in thermometers.items()}
    finally:
        chamber.set_temperature(round(start_c, 1))
    if took_s is None:
        detail = f"it did not settle at {target_c:g} °C; if it did not run, it may need run_event"
        yield Finding("move", Verdict.FAIL, detail)
        return
    yield Finding("move", Verdict.PASS, f"it settled at {target_c:g} °C in {took_s / 60:.0f} min")
    verdict = (
        Verdict.NOTE if _NEAR_K < past_k < table.max_deviation_c else passes(past_k <= _NEAR_K)
    )
    yield Finding("overshoot", verdict, f"{past_k:.1f} K on a step of {MOVE_K:g} K")
    for name, moved_k in moved.items():
        detail = f"{name} moved {moved_k:z.1f} K with the air"
        yield Finding("thermometer follows", passes(moved_k >= _FOLLOWS_K), detail)


def _air_c(chamber: Chamber, cell: Cell) -> float:
    temperature_c, fault = chamber.read()
    if fault or temperature_c is None:
        raise CheckError("move", fault or "it has no reading")
    return within_limits(cell, temperature_c)


def _follow(past_k: Callable[[], float], clock: Clock, poll_s: float) -> tuple[float | None, float]:
    """The time until the air stays near the set point, and the furthest that it went past."""
    start_s = astray_s = clock.now()
    most_k = 0.0
    while clock.now() - astray_s < _STEADY_S:
        if clock.now() - start_s > _LONGEST_MOVE_S:
            return None, most_k
        clock.sleep(poll_s)
        most_k = max(most_k, now_k := past_k())
        if abs(now_k) > _NEAR_K:
            astray_s = clock.now()
    return astray_s - start_s, most_k


def check_refresh(sensor: Sensor, clock: Clock) -> tuple[Finding, float]:
    """Also gives the time. Noise shows a new reading, unless the sensor's steps hide it."""
    start_s, values, changes = clock.now(), [sensor.read()], 0
    while len(values) <= _MOST_READS:
        clock.sleep(_POLL_S)
        values.append(sensor.read())
        changes = sum(one != other for one, other in pairwise(values))
        if len(values) > _QUICK_READS and changes >= 0.8 * (len(values) - 1):
            return Finding("refresh time", Verdict.PASS, "every reading is fresh"), 0.0
    took_s = clock.now() - start_s
    seen = f"changes every {took_s / changes:.2g} s" if changes else f"stood for {took_s:.0f} s"
    detail = f"it {seen}: it is slow, coarse or stuck"
    return Finding("refresh time", Verdict.NOTE, detail), took_s / changes if changes else 0.0
