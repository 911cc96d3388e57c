"""The checks of one tester, in an order in which each rests only on those before it."""

import math
from collections.abc import Iterator
from statistics import fmean

from drivers.protocols import InstrumentError, LinkError
from drivers.testers.base import BaseTester, round_down, round_up
from drivers.testers.rigol import RigolPair
from rig.config.bench import ChannelTable
from rig.errors import RigError
from rig.safety.preflight import check_cell
from rig.scheduler.commission.findings import CheckError, Finding, Verdict, passes
from rig.scheduler.commission.trial import LEAST_STEPS, MeanReading, Trial
from rig.scheduler.probe import measure_pace

_REACH_V = 0.12
"""A bound is moved this far to either side of the cell's voltage."""
_ROOM_V = 0.15
_GAIN_ERROR, _VOLTAGE_ERROR_V, _LEAD_ERROR_OHM, _SENSOR_ERROR_V = 0.005, 0.005, 0.005, 0.01
_USUAL_HZ = 10.0
_TOGGLES, _MARGIN = 7, 1.03
_LONGEST_WATCHDOG_S = 60.0

Levels = list[tuple[float, MeanReading]]
"""Voltage bounds that were tried, and what was read at each."""


def check_tester(trial: Trial, table: ChannelTable) -> Iterator[Finding]:
    """Raises `CheckError` or `DriverError` where it cannot go on."""
    tester, small_a = trial.tester, trial.current_a
    if small_a < (LEAST_STEPS - 0.5) * trial.step_a:
        problem = f"its steps of {trial.step_a:.3g} A are too coarse for this cell and --current"
        raise CheckError("resolution", problem)
    left = tester.left_settings() if isinstance(tester, BaseTester) else None
    trial.arm()
    yield _left_settings(left)
    yield _cell(trial)
    yield _reply_time(trial)
    yield _sign(trial)
    yield _refresh_time(trial, table)

    rest = trial.sample(0.0)
    if isinstance(tester, RigolPair):
        yield _off_reading(trial, tester)
    if rest.sensor_v is not None:
        yield _voltage_sensor(trial, rest.sensor_v - rest.voltage_v)
    out, back = trial.sample(-small_a), trial.sample(small_a)
    zero_a = rest.current_a or (out.current_a + back.current_a) / 2
    yield _zero_offset(trial, table, zero_a, rest.noise_a or out.noise_a)
    yield _current_gain(trial, out, back)
    lead_ohm = _lead_ohm(trial, out, back)
    yield _leads(trial, table, lead_ohm, out, back)

    ceilings = _move_bound(trial, 1, zero_a)
    yield _bound("charge bound", trial, ceilings, 1, zero_a)
    floor = _bound("discharge bound", trial, _move_bound(trial, -1, zero_a), -1, zero_a)
    if isinstance(tester, RigolPair):
        yield from _latch(table, tester, floor)
    else:
        yield floor
    behind_ohm = (lead_ohm or 0.0) if isinstance(tester, RigolPair) else 0.0
    yield _voltage_reading(trial, ceilings, zero_a, behind_ohm)
    yield _off(trial)
    yield _watchdog(trial, table, zero_a)


def _left_settings(left: list[str] | None) -> Finding:
    if left is None:
        return Finding("left settings", Verdict.SKIPPED, "this driver does not list them")
    if left:
        detail = f"found, and now cleared or allowed for: {', '.join(left)}"
        return Finding("left settings", Verdict.NOTE, detail)
    return Finding("left settings", Verdict.PASS, "none that would spoil a test")


def _cell(trial: Trial) -> Finding:
    voltage_v, limits = trial.tester.read()[0], trial.cell.limits
    try:
        check_cell(trial.cell, voltage_v)
    except RigError as error:
        raise CheckError("cell", str(error)) from None
    low_v, high_v = limits.min_voltage_v + _ROOM_V, limits.max_voltage_v - _ROOM_V
    if not low_v <= voltage_v <= high_v:
        problem = f"it reads {voltage_v:.3f} V; use one between {low_v:.2f} and {high_v:.2f} V"
        raise CheckError("cell", problem)
    return Finding("cell", Verdict.PASS, f"{voltage_v:.4f} V; compare that with a multimeter")


def _reply_time(trial: Trial) -> Finding:
    reading_s, rate_hz = measure_pace(trial.tester, trial.clock, trial.watch)
    detail = f"a reading takes {1000 * reading_s:.0f} ms"
    if rate_hz >= _USUAL_HZ:
        return Finding("reply time", Verdict.PASS, f"{detail}, so it holds {_USUAL_HZ:g} Hz")
    advice = f"set rate_hz = {round_down(rate_hz, 0.1):.3g} or less in campaigns"
    return Finding("reply time", Verdict.NOTE, f"{detail}; {advice}")


def _sign(trial: Trial) -> Finding:
    small_a, volts = trial.current_a, []
    zero_a = trial.read()[1]
    for sign, name in ((-1, "discharge"), (1, "charge")):
        trial.drive(0.0)
        trial.wait_for(lambda current_a: abs(current_a - zero_a) < small_a / 4)
        trial.drive(sign * small_a)
        trial.wait_for(lambda current_a: abs(current_a - zero_a) > small_a / 2)
        voltage_v, current_a = trial.read()
        if (current_a - zero_a) * sign < small_a / 2:
            raise CheckError("sign", f"a {name} of {small_a:.4g} A reads {current_a:+.4g} A")
        volts.append(voltage_v)
    if volts[1] < volts[0] - 2 * max(trial.step_v, 0.001):
        raise CheckError("sign", "the voltage is lower on charge than on discharge")
    return Finding("sign", Verdict.PASS, f"charge is positive, at {small_a:.4g} A each way")


def _refresh_time(trial: Trial, table: ChannelTable) -> Finding:
    """A change made just after one was seen shows a whole refresh time later."""
    high_a, low_a = trial.current_a, _low_a(trial)
    stale_s, seen_at = [], []
    middle_a = trial.read()[1] - (high_a - low_a) / 2
    for turn in range(_TOGGLES):
        trial.drive(high_a if turn % 2 else low_a)
        age_s = trial.wait_for(middle_a.__lt__ if turn % 2 else middle_a.__gt__)
        if age_s is None:
            raise CheckError("refresh time", "the reading does not follow a change of current")
        stale_s.append(age_s)
        seen_at.append(trial.clock.now())
    period_s = (seen_at[-1] - seen_at[0]) / (_TOGGLES - 1)
    refresh_s = round(round_up(_MARGIN * (period_s if all(stale_s[1:]) else max(stale_s)), 0.01), 2)
    trial.refresh_s = max(trial.refresh_s, refresh_s)
    known_s = trial.tester.ratings.refresh_s if table.refresh_s is None else table.refresh_s
    if not refresh_s:
        return Finding("refresh time", Verdict.PASS, "every reading is fresh")
    detail = f"a reading lasts up to {refresh_s:g} s, and the rig allows for {known_s:g} s"
    good = refresh_s <= 1.1 * known_s + 0.02
    return Finding("refresh time", passes(good), detail, {"refresh_s": refresh_s})


def _low_a(trial: Trial) -> float:
    return round_up(trial.current_a / 4, trial.step_a)


def _off_reading(trial: Trial, tester: RigolPair) -> Finding:
    if abs(tester.ignored_a) <= trial.step_a:
        return Finding("reading while off", Verdict.PASS, "the load reads no current")
    detail = f"the load reads {1000 * tester.ignored_a:.0f} mA with its input off; that is ignored"
    return Finding("reading while off", Verdict.NOTE, detail)


def _voltage_sensor(trial: Trial, gap_v: float) -> Finding:
    detail = f"at rest it reads {1000 * gap_v:+z.1f} mV from the tester"
    return Finding(
        "voltage sensor", passes(abs(gap_v) <= _SENSOR_ERROR_V + trial.step_v / 2), detail
    )


def _zero_offset(trial: Trial, table: ChannelTable, zero_a: float, noise_a: float) -> Finding:
    known_a, slack_a = table.zero_offset_a or 0.0, trial.step_a + 3 * noise_a
    keys = {"zero_offset_a": _figures(zero_a)} if known_a or abs(zero_a) > slack_a else {}
    detail = f"0 A reads {1000 * zero_a:z.2f} mA; the rig allows for {1000 * known_a:g} mA"
    return Finding("zero offset", passes(abs(zero_a - known_a) <= slack_a), detail, keys)


def _current_gain(trial: Trial, out: MeanReading, back: MeanReading) -> Finding:
    error = (back.current_a - out.current_a) / (2 * trial.current_a) - 1
    doubt_a = trial.step_a / 2 + 1.5 * math.hypot(out.noise_a, back.noise_a)
    slack = _GAIN_ERROR + doubt_a / trial.current_a
    detail = f"it reads {100 * error:+z.2f} % from what was set; {100 * slack:.2f} % is allowed"
    return Finding("current gain", passes(abs(error) <= slack), detail)


def _lead_ohm(trial: Trial, out: MeanReading, back: MeanReading) -> float | None:
    """From two currents, so that the two meters' offsets cancel."""
    if back.lead_v is None:
        return None
    other = trial.sample(_low_a(trial)) if isinstance(trial.tester, RigolPair) else out
    assert other.lead_v is not None
    return max((back.lead_v - other.lead_v) / (back.current_a - other.current_a), 0.0)


def _leads(
    trial: Trial, table: ChannelTable, lead_ohm: float | None, out: MeanReading, back: MeanReading
) -> Finding:
    if lead_ohm is None:
        total_ohm = (back.voltage_v - out.voltage_v) / (back.current_a - out.current_a)
        detail = (
            f"the leads and the cell together have {1000 * total_ohm:.1f} mΩ; "
            "it takes a voltage sensor on the cell to tell them apart"
        )
        return Finding("lead resistance", Verdict.SKIPPED, detail)
    known_ohm = table.lead_ohm or 0.0
    # A voltage is read to about half a millivolt, or a quarter of a coarse tester's step.
    doubt_v = 0.0005 if isinstance(trial.tester, RigolPair) else max(0.0005, trial.step_v / 4)
    slack_ohm = max(_LEAD_ERROR_OHM, doubt_v / trial.current_a)
    keys = {"lead_ohm": _figures(lead_ohm)} if known_ohm or lead_ohm > slack_ohm else {}
    detail = f"{1000 * lead_ohm:.1f} mΩ, and the rig allows for {1000 * known_ohm:g} mΩ"
    good = abs(lead_ohm - known_ohm) <= slack_ohm + 0.2 * known_ohm
    return Finding("lead resistance", passes(good), detail, keys)


def _move_bound(trial: Trial, sign: int, zero_a: float) -> Levels:
    """Put the bound beyond the cell's voltage, then close in on where the current gives way."""
    step_v, current_a = trial.step_v, sign * trial.current_a
    cell_v = trial.sample(0.0, quick=True).voltage_v
    trial.sample(current_a, quick=True)  # A latch acts only on a load that has started.
    stops_v, flows_v = cell_v - sign * _REACH_V, cell_v + sign * _REACH_V
    levels: Levels = []
    level_v = stops_v
    while abs(flows_v - stops_v) > 1.5 * max(step_v, 0.001):
        level_v = round(level_v / step_v) * step_v
        sample = trial.sample(current_a, level_v, quick=True)
        levels.append((level_v, sample))
        if _share(trial, sample, sign, zero_a) > 0.5:
            flows_v = level_v
        else:
            stops_v = level_v
        level_v = (flows_v + stops_v) / 2
    trial.drive(0.0)
    return levels


def _share(trial: Trial, sample: MeanReading, sign: int, zero_a: float) -> float:
    """Of the current that was asked for."""
    return sign * (sample.current_a - zero_a) / trial.current_a


def _bound(check: str, trial: Trial, levels: Levels, sign: int, zero_a: float) -> Finding:
    level_v, sample = levels[0]
    if _share(trial, sample, sign, zero_a) > 0.25:
        detail = (
            f"{sample.current_a:+.3g} A flows at {sample.voltage_v:.3f} V, past {level_v:.3f} V"
        )
        return Finding(check, Verdict.FAIL, detail)
    return Finding(check, Verdict.PASS, f"the current gives way at {levels[-1][0]:.3f} V")


def _latch(table: ChannelTable, tester: RigolPair, floor: Finding) -> Iterator[Finding]:
    if floor.verdict is Verdict.PASS:
        yield floor
        yield Finding("Von latch", Verdict.PASS, "it is off", {"von_latch_off": True})
        return
    accepted = "no-discharge-floor" in table.acknowledge and not tester.ratings.discharge_floor
    verdict = Verdict.NOTE if accepted else Verdict.FAIL
    yield Finding(floor.check, verdict, floor.detail)
    detail = "it is on, so a dead PC drains the cell flat; switch it off at the load's panel"
    yield Finding("Von latch", verdict, detail, {"von_latch_off": False})


def _voltage_reading(trial: Trial, ceilings: Levels, zero_a: float, behind_ohm: float) -> Finding:
    """At full current the cell is short of its ceiling, with none beyond it, and between at it."""
    least_v, most_v, exact = -math.inf, math.inf, []
    for level_v, sample in ceilings:
        gap_v = sample.voltage_v + behind_ohm * (sample.current_a - zero_a) - level_v
        share = _share(trial, sample, 1, zero_a)
        if share > 0.75:
            least_v = max(least_v, gap_v)
        elif share < 0.25:
            most_v = min(most_v, gap_v)
        else:
            exact.append(gap_v)
    if exact:
        least_v = most_v = fmean(exact)
    if math.isinf(most_v - least_v):
        return Finding("voltage reading", Verdict.FAIL, "it did not regulate near its reading")
    slack_v = _VOLTAGE_ERROR_V + trial.step_v / 4
    good = least_v <= slack_v and most_v >= -slack_v
    low_v, high_v = sorted((least_v, most_v))
    gap = f"{1000 * low_v:+z.0f}" + (f" to {1000 * high_v:+z.0f}" if high_v - low_v > 0.002 else "")
    return Finding("voltage reading", passes(good), f"it reads {gap} mV from what it regulates")


def _off(trial: Trial) -> Finding:
    witnessed = False
    for sign, name in ((-1, "discharge"), (1, "charge")):
        rest = trial.sample(0.0, quick=True)
        loaded = trial.sample(sign * trial.current_a, quick=True)
        trial.tester.off()
        trial.settle(silent=True)
        trial.tester.verify()
        off_v = trial.voltage_while_off()
        rest_v, loaded_v = (each.sensor_v or each.voltage_v for each in (rest, loaded))
        if off_v is not None and abs(loaded_v - rest_v) > _VOLTAGE_ERROR_V:
            witnessed = True
            if (loaded_v - off_v) / (loaded_v - rest_v) < 0.3:
                problem = f"it says off, but the voltage shows a {name}; DISCONNECT THE CELL"
                raise CheckError("off", problem)
        trial.arm()
    seen = "and the cell's voltage agrees" if witnessed else "but only an ammeter can prove it"
    return Finding("off", Verdict.PASS, f"it reads back off from charge and discharge, {seen}")


def _watchdog(trial: Trial, table: ChannelTable, zero_a: float) -> Finding:
    tester, limit_s = trial.tester, getattr(table.options(), "watchdog_s", math.inf)
    if not tester.ratings.watchdog:
        return Finding("watchdog", Verdict.SKIPPED, "it has none: a step outlives a dead PC")
    if limit_s > _LONGEST_WATCHDOG_S:
        detail = f"it is tried only with a watchdog_s of {_LONGEST_WATCHDOG_S:g} or less"
        return Finding("watchdog", Verdict.SKIPPED, detail)
    trial.sample(-trial.current_a, quick=True)
    trial.wait(limit_s + 1.0, silent=True)
    trial.settle(silent=True)
    try:
        try:
            current_a = tester.read()[1] - zero_a
        except LinkError:  # Some close a socket that has been idle.
            tester.reconnect()
            current_a = tester.read()[1] - zero_a
    except InstrumentError:
        current_a = 0.0  # It says that its output is off.
    tester.off()
    if abs(current_a) > trial.current_a / 4:
        detail = f"{current_a:+.3g} A still flowed after {limit_s + 1:g} s of silence"
        return Finding("watchdog", Verdict.FAIL, detail)
    return Finding(
        "watchdog", Verdict.PASS, f"the output was off after {limit_s + 1:g} s of silence"
    )


def _figures(value: float) -> float:
    return float(f"{value:.3g}")
