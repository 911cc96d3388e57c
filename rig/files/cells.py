"""Turn columns of text into numbers, durations and date-times, without a loop over the rows."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rig.files.formats import STATE_CODES
from rig.files.log import Floats
from rig.files.units import TEMPERATURE, find_unit

Flags = NDArray[np.bool_]
DAY_S = 86400
_OVERFLOW = 1e30  # instruments write 9.9e37

_MISSING = r"(?i)^(|-+|–|—|#?n/?a|-?nan|nat|null|none|\\n)$"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_SECONDS = r"(?P<s>\d+)(?:[.,](?P<fraction>\d*))?"
_HALF = r"\s*(?:(?P<am>am)|(?P<pm>pm))?"
_DURATIONS = (
    rf"(?:(?P<d>\d+)(?:\s*d(?:ays?)?,?\s*|[-. ]))?(?P<h>\d+):(?P<m>\d+):{_SECONDS}{_HALF}",
    r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+):(?P<fraction>\d{3})",
    rf"(?P<d>\d+):(?P<h>\d+):(?P<m>\d+):{_SECONDS}",
    r"(?P<m>\d+):(?P<s>\d+)[.,](?P<fraction>\d+)",
)
_DATE_TIME = (
    r"(?P<a>\d{1,4})[-/. ](?P<b>\d\d?|[a-z]{3,9})[-/. ](?P<c>\d{1,4}),?[ T_]+"
    rf"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,:](?P<fraction>\d+))?)?{_HALF}"
    r"\s*(?:z|utc|(?P<zone_h>[-+]\d\d):?(?P<zone_m>\d\d)?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type))


def flags(truths: pa.Array) -> Flags:
    return np.asarray(truths.fill_null(False).to_numpy(zero_copy_only=False))


def matches(cells: pa.Array, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(cells, pattern))


def tidy(cells: pa.Array) -> pa.Array:
    """Without the padding, quotes and signs that people and spreadsheets put round a value."""
    cells = pc.utf8_trim(cells, " \t\u00a0\u202f\u200b\"'=")
    return pc.replace_substring(cells, "\N{MINUS SIGN}", "-")


def blank(cells: pa.Array) -> Flags:
    if is_text(cells):
        return matches(tidy(cells), _MISSING) | flags(cells.is_null())
    return flags(cells.is_null(nan_is_null=True))


def decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The mark that most cells prove. `1,234` proves nothing: its comma may group thousands."""
    votes = {".": 0, ",": 0}
    for cells, mark in product(map(tidy, columns), votes):
        marked = matches(cells, rf"^[-+]?[\d.,' ]*[{mark}]\d+([eE][-+]?\d+)?$")
        grouped = matches(cells, rf"^[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+$")
        votes[mark] += int(np.sum(marked & ~grouped))
    return max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None


def numbers(cells: pa.Array, mark: str) -> Floats:
    """NaN where a cell is not a number with this decimal mark, or is an overflow value."""
    values = _any_numbers(cells, mark)
    return np.where(np.abs(values) < _OVERFLOW, values, np.nan)


def _any_numbers(cells: pa.Array, mark: str) -> Floats:
    if mark == "." or not is_text(cells):
        with suppress(pa.ArrowInvalid):
            return _floats(cells)
    cells = tidy(cells)
    group = f"[{'.' if mark == ',' else ','}' \u00a0\u202f\u2019]"
    grouped = matches(cells, rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?$")
    if grouped.any():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, group, ""), cells)
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    return _floats(pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, None))


def has_durations(cells: pa.Array) -> bool:
    """Whether most of the first values are written with colons."""
    first = cells[:100]
    return bool(2 * matches(first, r"\d:\d").sum() > matches(first, r"\d").sum())


def lack_hours(cells: pa.Array) -> bool:
    """Whether any is written as mm:ss.0, as a spreadsheet saves a time that has a fraction."""
    return bool(matches(tidy(cells), r"^[0-5]?\d:\d\d[.,]\d+$").any())


def durations(cells: pa.Array) -> Floats:
    """Seconds from `25:19:08.386`, `0d 00:00:5.05`, `1.02:03:04` or `3:56:11 PM`; else NaN."""
    seconds = np.full(len(cells), np.nan)
    for pattern in _DURATIONS:
        if len(rows := np.flatnonzero(np.isnan(seconds))):
            parts = pc.extract_regex(tidy(cells.take(rows)), f"(?i)^{pattern}$")
            whole, fraction = _time_of_day(parts)
            seconds[rows] = whole + DAY_S * _part(parts, "d") + fraction
    return seconds


def has_dates(cells: pa.Array) -> Flags:
    return matches(tidy(cells), f"(?i)^{_DATE_TIME}$")


def has_zone(cells: pa.Array) -> bool:
    return bool(matches(tidy(cells), r"(?i):\d+([.,]\d+)?\s*(z|utc|[-+]\d\d:?(\d\d)?)$").any())


def date_times(cells: pa.Array) -> tuple[Floats, bool]:
    """Seconds since 1970, and whether the order of day and month was a choice.

    Of the orders that make most dates valid, the one with the shortest span is taken.
    """
    parts = pc.extract_regex(tidy(cells), f"(?i)^{_DATE_TIME}$")
    whole, fraction = _time_of_day(parts)
    if np.isnan(whole).all():
        return whole, False
    zone_h = _part(parts, "zone_h")
    whole -= 3600 * zone_h + 60 * np.copysign(_part(parts, "zone_m"), zone_h)
    a, b, c = _part(parts, "a"), _month(pc.struct_field(parts, "b")), _part(parts, "c")
    orders = [(a, b, c)] if np.nanmax(a) > 31 else [(c, a, b), (c, b, a)]
    readings = [whole + DAY_S * _days(*order) for order in orders]
    valid = [int(np.isfinite(reading).sum()) for reading in readings]
    if not max(valid):
        return readings[0], False
    readings = [r for r, count in zip(readings, valid, strict=True) if count == max(valid)]
    spans = [float(np.nanmax(reading) - np.nanmin(reading)) for reading in readings]
    best = readings[int(np.argmin(spans))]
    return best + fraction, min(spans) < max(spans)


def directions(cells: pa.Array) -> Floats:
    """1 for a state that charges, -1 for one that discharges, 0 for rest, NaN for any other."""
    states = cells.cast(pa.string()).fill_null("").dictionary_encode()
    words = pc.utf8_lower(tidy(states.dictionary))
    found = [matches(words, pattern) for _, pattern in STATE_CODES]
    codes = np.select(found, [float(code) for code, _ in STATE_CODES], np.nan)
    return np.asarray(codes[states.indices.to_numpy()])


def temperature_units(cells: pa.Array) -> Floats:
    """Each cell's place in `TEMPERATURE`, or NaN."""
    words = cells.cast(pa.string()).fill_null("").dictionary_encode()
    units = [find_unit("cell_temperature", word) for word in words.dictionary.to_pylist()]
    codes = np.array([TEMPERATURE.index(unit) if unit else np.nan for unit in units], float)
    return np.asarray(codes[words.indices.to_numpy()])


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _part(parts: pa.Array, name: str, prefix: str = "") -> Floats:
    """A group of the pattern as numbers: 0 where it is absent, NaN where nothing matched."""
    if parts.type.get_field_index(name) < 0:
        return np.zeros(len(parts))
    digits = pc.utf8_lpad(pc.struct_field(parts, name), 1, "0")
    return _floats(pc.utf8_replace_slice(digits, 0, 0, prefix) if prefix else digits)


def _time_of_day(parts: pa.Array) -> tuple[Floats, Floats]:
    hours = _part(parts, "h")
    if parts.type.get_field_index("am") >= 0:
        am, pm = (flags(pc.not_equal(pc.struct_field(parts, half), "")) for half in ("am", "pm"))
        hours = np.where(am | pm, hours % 12 + 12 * pm, hours)
    whole = 3600 * hours + 60 * _part(parts, "m") + _part(parts, "s")
    return whole, _part(parts, "fraction", prefix="0.")


def _month(cells: pa.Array) -> Floats:
    named = pc.index_in(pc.utf8_lower(pc.utf8_slice_codeunits(cells, 0, 3)), pa.array(_MONTHS))
    numbered = pc.if_else(pc.ascii_is_decimal(cells), cells, None)
    return np.fmax(_floats(named) + 1, _floats(numbered))


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, 12 * (np.where(year < 100, year + 2000, year) - 1970) + month - 1, 0)
    first = months.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(valid, first.astype(np.int64) + day - 1, np.nan)
