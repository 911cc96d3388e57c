"""Plain tables, JSON and warnings, the same for every command."""

import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from rig.units import Scale, Unit, scale

# For each heading: its column, and for a number either a factor and the decimals to show, or a
# unit that is sized to the cell and takes the place of the heading's braces.
Layout = dict[str, tuple[str] | tuple[str, Unit] | tuple[str, float, int]]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"-|[-+]?[\d,]*\.?\d+")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns that never wrap; numbers go to the right, and None is a dash."""
    body = [[_cell(value) for value in row] for row in rows]
    columns = list(zip(headers, *body, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [all(_NUMBER.fullmatch(text) for text in column[1:]) for column in columns]
    for row in (headers, *body):
        cells = zip(row, widths, numeric, strict=True)
        print("  ".join(t.rjust(w) if right else t.ljust(w) for t, w, right in cells).rstrip())


def print_records(
    layout: Layout, records: Iterable[Mapping[str, Any]], capacity_ah: float | None = None
) -> None:
    print_table(*tabulate(layout, records, capacity_ah))


def tabulate(
    layout: Layout, records: Iterable[Mapping[str, Any]], capacity_ah: float | None
) -> tuple[list[str], list[list[object]]]:
    """The headings and the rows."""
    headings, columns = [], []
    for heading, column in layout.items():
        shown = None
        if len(column) == 2:
            shown = scale(column[1], capacity_ah)
        elif len(column) == 3:
            shown = Scale("", column[1], column[2])
        headings.append(heading.format(shown.unit) if shown else heading)
        columns.append((column[0], shown))
    return headings, [
        [
            shown.number(record[name]) if shown and record[name] is not None else record[name]
            for name, shown in columns
        ]
        for record in records
    ]


def print_json(data: object) -> None:
    print(json.dumps(_plain(data), indent=2))


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)


def duration(duration_s: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if duration_s >= 2 * size_s:
            return f"{duration_s / size_s:.1f} {unit}"
    return f"{duration_s:.0f} s"


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S")
    return _CONTROL.sub(" ", f"{value:.6g}" if isinstance(value, float) else str(value))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, datetime) else value
