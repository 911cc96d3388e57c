"""One rising time axis in seconds, from whichever time columns a file has."""

from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rig.errors import InputError
from rig.files import cells
from rig.files.cells import DAY_S
from rig.files.log import Floats
from rig.files.table import Table
from rig.files.units import TIME, Unit

Rows = NDArray[np.intp]

_GAP_RATIO = 10
_SHORTEST_GAP_S = 1.0
_JITTER_S = 0.1
_LONGEST_STRAY_ROWS = 10
_CLOCK_SLACK_S = 2.0  # wall clocks are often written in whole seconds
_HOUR_S = 3600
_SHORTEST_PAUSE_S = 60
_SUMMER_TIME_MONTHS = (3, 4, 9, 10, 11)


def time_axis(table: Table) -> Floats:
    if "time" in table.values:
        time_s = _with_hours(table, "time", _seconds(table, "time"))
    elif "step_time" in table.values and table.clock_role == "clock":
        time_s = _from_steps(table)
    else:
        time_s = _from_clock(table)
    return _rising(table, time_s)


def find_gaps(time_s: Floats) -> Rows:
    """Rows at which samples resume after a silence.

    Cyclers change their period as they go, so a gap must stand out both from the periods on
    either side of it and from the log's longer usual ones.
    """
    rows = np.flatnonzero(np.diff(time_s) > 0) + 1
    periods = time_s[rows] - time_s[rows - 1]
    if len(periods) < 2:
        return rows[:0]
    shortest_s = max(3 * np.quantile(periods, 0.9, method="lower"), _SHORTEST_GAP_S)
    padded = np.pad(periods, 1)
    around = np.maximum(padded[:-2], padded[2:])
    return np.compress(periods > np.maximum(_GAP_RATIO * around, shortest_s), rows)


def start_of(table: Table, time_s: Floats) -> datetime | None:
    """When time was zero, if Unix times keep pace with it. Local times have no known zone."""
    if table.clock is None:
        return None
    ends = [0, len(time_s) - 1]
    first, last = cells.numbers(table.clock.take(ends).combine_chunks(), ".") - time_s[ends]
    if 1e8 < first < 1e10 and abs(time_s[-1]) < 1e10 and abs(last - first) < _CLOCK_SLACK_S:
        return datetime.fromtimestamp(round(first, 3), UTC)
    return None


def _wall_clock(table: Table, rows: Rows) -> tuple[Floats, bool]:
    """Seconds since 1970 by the wall clock at these rows; and whether that took a guess."""
    if table.clock is None:
        return np.full(len(rows), np.nan), False
    column = table.clock.take(rows).combine_chunks()
    if cells.is_text(column) and cells.has_dates(column[:100]).any():
        return cells.date_times(column)
    values = cells.numbers(column, ".")
    # Unix milliseconds, Unix seconds, or a spreadsheet's days since 1900.
    eras = [values > 1e11, values > 1e8, (values > 3e4) & (values < 7e4)]
    return np.select(eras, [values / 1000, values, (values - 25569) * DAY_S], np.nan), False


def _seconds(table: Table, role: str) -> Floats:
    """The column in seconds. The wall clock settles a unit that is absent or mislabelled."""
    values = table.values[role]
    if role in table.in_seconds or role in table.mapping.units:
        return table.converted(role)
    stated, measured = table.stated_unit(role), _unit_by_clock(table, values)
    if measured is None or measured == stated:
        return table.converted(role)
    if stated and table.header.format.kind != "cycler":
        table.notices.append(
            f"{table.label(role)} keeps pace with the date-times only if it is in "
            f"{measured.symbol}; if so, pass --map {role}=:{measured.symbol}"
        )
        return stated.convert(values)
    problem = f"is not in {stated.symbol}" if stated else "shows no unit"
    table.notices.append(
        f"{table.label(role)} {problem}; read as {measured.symbol}, which fits the date-times"
    )
    return measured.convert(values)


def _unit_by_clock(table: Table, values: Floats) -> Unit | None:
    """Judged on five stretches, so that a pause or a restart in one of them does not matter."""
    rows = np.unique(np.linspace(0, len(values) - 1, 6).astype(np.intp))
    wall_s, elapsed = np.diff(_wall_clock(table, rows)[0]), np.diff(values[rows])
    usable = (elapsed > 0) & (wall_s >= 0)
    if wall_s[usable].sum() < 2 * _CLOCK_SLACK_S:
        return None
    seconds_each = np.median(wall_s[usable] / elapsed[usable])
    return next((unit for unit in TIME if 0.5 < seconds_each * unit.over / unit.times < 2), None)


def _from_clock(table: Table) -> Floats:
    label = table.label(table.clock_role)
    time_s, guessed = _wall_clock(table, np.arange(len(table.lines)))
    if np.isnan(time_s).any():
        raise InputError(
            f"{table.path}, {table.where(int(np.argmax(np.isnan(time_s))))}: {label} is not a "
            "date and time; for elapsed time, pass --map time=COLUMN:UNIT"
        )
    if guessed:
        table.notices.append(f"day and month in {label} were read in the order that spans least")
    table.notices.append(f"time is counted from the first date-time in {label}")
    changes_s = _summer_time(table, time_s)
    return np.round(time_s - float(time_s[0]) - np.cumsum(changes_s), 6)


def _summer_time(table: Table, wall_s: Floats) -> Floats:
    """By how much a local clock was put forward before each row, with nothing else to go by.

    That is an hour more or less than the periods around it, early on a Sunday in spring or autumn.
    """
    changes_s = np.zeros(len(wall_s))
    first = table.clock[:1].combine_chunks() if table.clock is not None else pa.array([0.0])
    if cells.numbers(first, ".")[0] > 1e8 or (cells.is_text(first) and cells.has_zone(first)):
        return changes_s
    periods = np.diff(wall_s)
    padded = np.pad(periods, 1)
    longest = 1.5 * np.maximum(padded[:-2], padded[2:]) + _CLOCK_SLACK_S
    jumps = np.select([periods < 0, periods > longest], [-_HOUR_S, _HOUR_S], 0)
    for row in np.flatnonzero((jumps != 0) & (periods >= jumps) & (periods - jumps <= longest)):
        after = datetime.fromtimestamp(wall_s[row + 1], UTC)
        if after.isoweekday() == 7 and after.hour < 5 and after.month in _SUMMER_TIME_MONTHS:
            changes_s[row + 1] = jumps[row]
    _report_clock_changes(table, np.flatnonzero(changes_s))
    return changes_s


def _report_clock_changes(table: Table, rows: Rows) -> None:
    if len(rows):
        table.notices.append(
            f"the clock in {table.label(table.clock_role)} changes by an hour {len(rows)} time(s), "
            f"first before {table.where(rows[0])}, as for summer time; that hour is not counted"
        )


def _with_hours(table: Table, role: str, time_s: Floats) -> Floats:
    """Put back the hours that a spreadsheet dropped, if the periods leave no doubt of them."""
    if role not in table.without_hours or table.mapping.settings.get("restarts") == "join":
        return time_s
    if not np.any(np.diff(time_s) < -_JITTER_S):
        return time_s
    time_s = time_s % _HOUR_S
    periods = np.diff(time_s, prepend=time_s[0])
    falls = periods < -_JITTER_S
    wraps = falls & (periods + _HOUR_S <= 1.5 * periods.max() + _CLOCK_SLACK_S)
    starts = _step_changes(table) if role == "step_time" else np.zeros(len(time_s), bool)
    finding = (
        f"the times have lost their hours in {table.label(role)}, as when a spreadsheet saves "
        "them as mm:ss.0"
    )
    if role == "step_time" and "step" not in table.values and not wraps.any():
        return time_s
    if np.any(falls & ~wraps & ~starts):
        raise InputError(
            f"{table.path}, {table.where(int(np.argmax(falls & ~wraps & ~starts)))}: {finding}; "
            "read the original export, or pass --map restarts=join if the test was restarted"
        )
    hours = np.cumsum(wraps & ~starts)
    if hours[-1]:
        table.notices.append(f"{finding}; they are put back, taking every period as under an hour")
    return np.asarray(time_s + _HOUR_S * (hours - np.maximum.accumulate(hours * starts)))


def _step_changes(table: Table) -> cells.Flags:
    steps = table.values.get("step", np.zeros(len(table.lines)))
    return np.abs(np.diff(steps, prepend=steps[0])) > 0


def _from_steps(table: Table) -> Floats:
    step_s = table.converted("step_time")
    if np.isnan(step_s).any():
        return _from_clock(table)
    step_s = _with_hours(table, "step_time", step_s)
    periods = np.diff(step_s)
    periods = np.where(periods < 0, step_s[1:], periods)
    wall_s = np.diff(_wall_clock(table, np.arange(len(step_s)))[0])
    # After a short step, the next one's first time may be the larger.
    is_new = _step_changes(table)[1:] & ~(np.abs(wall_s - periods) < np.abs(wall_s - step_s[1:]))
    periods = np.where(is_new & np.isfinite(wall_s), np.maximum(step_s[1:], periods), periods)
    excess_s = wall_s - periods
    changed = np.abs(np.abs(excess_s) - _HOUR_S) <= _CLOCK_SLACK_S
    _report_clock_changes(table, np.flatnonzero(changed) + 1)
    longer = (excess_s > _CLOCK_SLACK_S) & ~changed
    # The end of a step may go unlogged, but for no longer than a period.
    usual_s = np.quantile(periods, 0.9) if len(periods) else 0
    stood = longer & (excess_s > np.maximum(usual_s, _SHORTEST_PAUSE_S))
    table.idle_s |= {int(row) + 1: float(excess_s[row]) for row in np.flatnonzero(stood)}
    periods = np.where(longer, wall_s, periods)
    table.notices.append(f"there is no test time, so the steps' {table.label('step_time')} add up")
    return np.cumsum(np.concatenate([step_s[:1], periods]), dtype=np.float64).round(6)


def _rising(table: Table, time_s: Floats) -> Floats:
    if "time" in table.in_seconds:
        time_s = _over_midnight(table, time_s)
    back = np.flatnonzero(np.diff(time_s) < 0) + 1
    if not len(back):
        return time_s
    _check_joinable(table, time_s, back)
    stray = np.array([_is_stray(time_s, row) for row in back.tolist()])
    if stray.any():
        table.strays = back[stray & (time_s[back - 1] - time_s[back] > _JITTER_S)].tolist()
        table.notices.append(
            f"time slips back {stray.sum():,} time(s), first at {table.where(back[stray][0])}; "
            "those rows keep the time before them"
        )
    if len(restarts := back[~stray]):
        table.notices.append(
            f"time restarts {len(restarts):,} time(s), first at {table.where(restarts[0])}; "
            "the parts are joined on one rising clock"
        )
        wall_s = _wall_clock(table, np.concatenate([restarts - 1, restarts]))[0].reshape(2, -1)
        idle_s = np.fmax(wall_s[1] - wall_s[0], 0).round(6)
        table.idle_s |= dict(zip(restarts.tolist(), idle_s.tolist(), strict=True))
        shifts = np.zeros(len(time_s))
        shifts[restarts] = time_s[restarts - 1] - time_s[restarts] + idle_s
        time_s = time_s + np.cumsum(shifts)
    return np.maximum.accumulate(time_s)


def _over_midnight(table: Table, time_s: Floats) -> Floats:
    midnights = np.diff(time_s, prepend=time_s[0]) < -20 * 3600
    if time_s.max() >= DAY_S or not midnights.any():
        return time_s
    table.notices.append(f"{table.label('time')} is a time of day; a day is added at midnight")
    return time_s + DAY_S * np.cumsum(midnights)


def _check_joinable(table: Table, time_s: Floats, back: Rows) -> None:
    far = back[time_s[back - 1] - time_s[back] > _JITTER_S]
    if not len(far) or table.mapping.settings.get("restarts") == "join":
        return
    join = "pass --map restarts=join if the test was restarted"
    if sheet_starts := [row for row in table.places if row in far]:
        row, fix = sheet_starts[0], f"choose one test with --map sheet=NAME, or {join}"
    elif len(far) > len(time_s) / 2:
        row, fix = far[0], "sort the rows by time"
    elif table.header.format.kind == "cycler" or all(_is_blip(time_s, row) for row in far):
        return
    elif all(_is_stray(time_s, row) for row in far):
        row = far[0]
        fix = (
            f"{len(far):,} stray row(s) are out of place: correct their times, or pass "
            "--map restarts=join to give them the time before them"
        )
    else:
        row, fix = far[0], f"{join}; sort the rows by time only if they were shuffled"
    raise InputError(
        f"{table.path}, {table.where(row)}: time goes back from {time_s[row - 1]:.10g} s to "
        f"{time_s[row]:.10g} s; {fix}"
    )


def _is_blip(time_s: Floats, row: int) -> bool:
    """Whether one row alone has time 0, as Neware gives the first row of a step."""
    return bool(time_s[row] == 0 and np.all(time_s[row + 1 : row + 2] >= time_s[row - 1]))


def _is_stray(time_s: Floats, row: int) -> bool:
    """Whether time soon jumps forward to where it was, as it does not after a restart."""
    drop_s = time_s[row - 1] - time_s[row]
    after = time_s[row : row + _LONGEST_STRAY_ROWS + 1]
    returns = (after[1:] >= time_s[row - 1]) & (np.diff(after) >= 0.9 * drop_s)
    return bool(drop_s <= _JITTER_S or returns.any())
