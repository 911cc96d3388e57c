"""Read a load trace: time with current, C-rate, power or speed."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from rig.errors import InputError
from rig.files.formats import COMMON_NAMES
from rig.files.header import TIME_ROLES
from rig.files.log import Floats
from rig.files.mapping import MappingLike, parse_mapping
from rig.files.search import Search
from rig.files.sign import charge_positive, sign_is_stated, sign_notice, voltage_verdict
from rig.files.sources import read_table
from rig.files.table import Table
from rig.files.timeline import time_axis
from rig.files.units import find_unit, plain

Quantity = Literal["current", "c_rate", "power", "speed"]
_QUANTITIES: tuple[Quantity, ...] = ("current", "c_rate", "power", "speed")
_FLAG = r"--map (\w+)=([\w:/]+)"
_NAMES = COMMON_NAMES | {
    load: f"{COMMON_NAMES[load]} discharge{plain(load)} charge{plain(load)}"
    for load in ("current", "c_rate", "power")
}


def read_load_trace(
    path: str | Path,
    mapping: MappingLike = None,
    positive: str | None = None,
    notify: Callable[[str], object] = warnings.warn,
) -> tuple[Floats, Floats, Quantity]:
    """Time in s, values in A, C, W or m/s with charge positive, and which of these they are.

    `positive` is "charge" or "discharge". It may be left out where the format, a state column,
    the label or a voltage column shows the sign. `notify` is given each notice.
    """
    columns = parse_mapping(mapping)
    if positive:
        columns.settings.update(parse_mapping({"positive": positive}).settings)
    wanted = [quantity for quantity in _QUANTITIES if quantity in columns.labels] or _QUANTITIES
    search = Search(Path(path), columns, (TIME_ROLES, wanted), ("voltage", "state"), _NAMES)
    try:
        table = read_table(search)
        trace = _trace(table)
    except InputError as error:
        raise InputError(_as_columns(str(error))) from None
    for notice in table.notices:
        notify(f"{table.path.name}: {_as_columns(notice)}")
    return trace


def _trace(table: Table) -> tuple[Floats, Floats, Quantity]:
    with table.noting_problems():
        time_s = time_axis(table)
        if time_s[-1] == time_s[0]:
            raise InputError(f"{table.path}: a load trace needs at least two different times")
    with table.noting_problems():
        role = _choose(table)
        in_c = role == "current" and find_unit("c_rate", table.header.columns[role].unit)
        quantity: Quantity = "c_rate" if in_c and role not in table.mapping.units else role
        values = table.values[role]
        with table.noting_problems():
            values = values if quantity == "c_rate" else table.converted(role)
        with table.noting_problems():
            _check(table, role, values)
        if quantity != "speed":
            values = _signed(table, role, values)
    table.refuse_problems()
    return time_s, values, quantity


def _as_columns(message: str) -> str:
    """A campaign file has no `--map`: its advice in the words of a test's `columns`."""

    def table(flags: re.Match[str]) -> str:
        pairs = (f'{key} = "{value}"' for key, value in re.findall(_FLAG, flags[0]))
        return f"columns = {{ {', '.join(pairs)} }}"

    return re.sub(f"{_FLAG}( {_FLAG})*", table, message)


def _choose(table: Table) -> Quantity:
    found = [quantity for quantity in _QUANTITIES if quantity in table.values]
    if len(found) > 1:
        hints = " or ".join(f"columns = {{ {role} = {table.label(role)} }}" for role in found)
        if "voltage" not in table.values:
            raise InputError(f"{table.path}: holds several loads; choose one with {hints}")
        table.notices.append(f"{table.label(found[0])} is the load; choose another with {hints}")
    return found[0]


def _check(table: Table, role: Quantity, values: Floats) -> None:
    if role in table.faulty:
        return
    faults = {"is missing": np.isnan(values), "is negative": (values < 0) & (role == "speed")}
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"{table.path}, {table.where(int(np.argmax(rows)))}: {table.label(role)} {fault}; "
                "a load trace needs a usable value in every row"
            )


def _signed(table: Table, role: Quantity, values: Floats) -> Floats:
    """A wrong sign would charge a cell that should discharge, so none is ever assumed."""
    if meaning := _sign_in_label(table, role):
        table.mapping.settings.setdefault("positive", meaning)
    values = charge_positive(table, values)
    voltage = table.values.get("voltage")
    verdict = "silent" if voltage is None else voltage_verdict(voltage, values)
    if sign_is_stated(table):
        table.notices.extend(filter(None, [sign_notice(table, verdict)]))
        return values
    if verdict not in ("agrees", "opposes"):
        raise InputError(
            f"{table.path}: it is not clear whether a positive {table.label(role)} charges or "
            'discharges the cell; state it with positive = "charge" or positive = "discharge"'
        )
    meaning = "charge" if verdict == "agrees" else "discharge"
    table.notices.append(f"the voltage shows that a positive {table.label(role)} is {meaning}")
    return values if verdict == "agrees" else 0.0 - values


def _sign_in_label(table: Table, role: Quantity) -> str | None:
    """`Discharge power` says what positive means, unless `Charge power` holds the other half."""
    pattern = re.compile(f"((?:dis)?charge){plain(role)}")
    own = pattern.match(plain(table.label(role)))
    halves = [label for label in table.header.labels if pattern.match(plain(label))]
    if own and len(halves) > 1 and role not in table.mapping.labels:
        raise InputError(f"{table.path}: {halves} split the load; join them in one signed column")
    return own[1] if own else None
