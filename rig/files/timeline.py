"""One rising time axis in seconds, from whichever time columns a file has."""

from datetime import UTC, datetime

import numpy as np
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


def time_axis(table: Table) -> Floats:
    if "time" in table.values:
        time_s = _seconds(table, "time")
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
    """Seconds by the wall clock at these rows, from any origin; and whether that took a guess."""
    if table.clock is None:
        return np.full(len(rows), np.nan), False
    column = table.clock.take(rows).combine_chunks()
    if cells.is_text(column) and cells.has_dates(column[:100]).any():
        return cells.date_times(column)
    values = cells.numbers(column, ".")
    # Unix milliseconds, Unix seconds, or a spreadsheet's days since 1900.
    eras = [values > 1e11, values > 1e8, (values > 3e4) & (values < 7e4)]
    return np.select(eras, [values / 1000, values, values * DAY_S], np.nan), False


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
    return np.round(time_s - float(time_s[0]), 6)


def _from_steps(table: Table) -> Floats:
    step_s = table.converted("step_time")
    if np.isnan(step_s).any():
        return _from_clock(table)
    periods = np.diff(step_s)
    periods = np.where(periods < 0, step_s[1:], periods)
    wall_s = np.diff(_wall_clock(table, np.arange(len(step_s)))[0])
    periods = np.where(wall_s > periods + _CLOCK_SLACK_S, wall_s, periods)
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
        shifts = np.zeros(len(time_s))
        shifts[restarts] = time_s[restarts - 1] - time_s[restarts] + np.fmax(np.diff(wall_s.T).T, 0)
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
    if sheet_starts := [row for row in table.places if row in far]:
        row, fix = sheet_starts[0], "choose one test with --map sheet=NAME"
    elif table.header.format.kind != "cycler" or len(far) > len(time_s) / 2:
        row, fix = far[0], "sort the rows by time"
    else:
        return
    raise InputError(
        f"{table.path}, {table.where(row)}: time goes back from {time_s[row - 1]:.10g} s to "
        f"{time_s[row]:.10g} s; {fix}, or pass --map restarts=join if the test was restarted"
    )


def _is_stray(time_s: Floats, row: int) -> bool:
    """Whether time soon jumps forward to where it was, as it does not after a restart."""
    drop_s = time_s[row - 1] - time_s[row]
    after = time_s[row : row + _LONGEST_STRAY_ROWS + 1]
    returns = (after[1:] >= time_s[row - 1]) & (np.diff(after) >= 0.9 * drop_s)
    return bool(drop_s <= _JITTER_S or returns.any())
