"""Read a cell's log from a file."""

from pathlib import Path

import numpy as np

from rig.errors import InputError
from rig.files.counters import counted, cycle_numbers, whole_numbers
from rig.files.header import TIME_ROLES, Search
from rig.files.log import Floats, Log
from rig.files.mapping import MappingLike, parse_mapping
from rig.files.metadata import read_metadata
from rig.files.sign import charge_positive, sign_notice, voltage_verdict
from rig.files.sources import read_table
from rig.files.table import Table
from rig.files.timeline import find_gaps, start_of, time_axis
from rig.files.units import COUNTERS

_NEEDS = (TIME_ROLES, ("voltage",), ("current",))
_OPTIONAL = (
    *("cell_temperature", "chamber_temperature", "net_capacity", "step", "state", "cycle"),
    *COUNTERS,
)
_PLAUSIBLE_C = (-200, 1500)
_PLAUSIBLE_V = 1000


def read_log(path: str | Path, mapping: MappingLike = None) -> Log:
    """Read BDF or a cycler's export; any other table needs `mapping`.

    `mapping` names columns, units and the sign, as in
    `{"time": "Zeit:min", "current": "I:mA", "positive": "discharge"}`.
    """
    path = Path(path)
    table = read_table(Search(path, parse_mapping(mapping), _NEEDS, _OPTIONAL))
    time_s = time_axis(table)
    voltage_v = _voltage(table)
    current_a = charge_positive(table, _measured(table, "current"))
    if notice := sign_notice(table, voltage_verdict(voltage_v, current_a)):
        table.notices.append(notice)
    _report_gaps(table, time_s)
    charge_ah, discharge_ah = counted(table, "capacity", time_s, current_a)
    charge_wh, discharge_wh = counted(table, "energy", time_s, current_a * voltage_v)
    return Log(
        time_s,
        voltage_v,
        current_a,
        cell_temperature_c=_temperature(table, "cell_temperature"),
        chamber_temperature_c=_temperature(table, "chamber_temperature"),
        net_ah=_counter(table, time_s, current_a),
        step=whole_numbers(table, "step"),
        cycle=cycle_numbers(table),
        charge_ah=charge_ah,
        discharge_ah=discharge_ah,
        charge_wh=charge_wh,
        discharge_wh=discharge_wh,
        name=path.name,
        format=table.header.format.name,
        simulated=read_metadata(path).get("simulated") is True,
        started_at=start_of(table, time_s),
        notices=[f"{path.name}: {notice}" for notice in table.notices],
    )


def _measured(table: Table, role: str) -> Floats:
    values = table.converted(role)
    missing = np.flatnonzero(np.isnan(values))
    if len(missing) == len(values):
        raise InputError(
            f"{table.path}: {table.label(role)} holds no values; "
            f"name the right column with --map {role}=COLUMN"
        )
    if len(missing):
        table.notices.append(
            f"{table.label(role)} is missing in {len(missing):,} row(s), "
            f"first at {table.where(missing[0])}"
        )
    return values


def _voltage(table: Table) -> Floats:
    voltage_v = _measured(table, "voltage")
    if "voltage" in table.mapping.units or np.mean(voltage_v > _PLAUSIBLE_V) < 0.5:
        return voltage_v
    finding = f"{table.label('voltage')} is above {_PLAUSIBLE_V:,}"
    if table.header.format.kind == "cycler":
        table.notices.append(f"{finding}, so it is read as mV; --map voltage=:V overrules that")
        return voltage_v / 1000
    table.notices.append(f"{finding}; if it is in mV, pass --map voltage=:mV")
    return voltage_v


def _optional(table: Table, role: str) -> Floats | None:
    """A column that a log can do without is left out, not refused, when its unit is unknown."""
    if role not in table.values or np.isnan(table.values[role]).all():
        return None
    try:
        return table.converted(role)
    except InputError:
        if role in table.mapping.labels:
            raise
        table.notices.append(
            f"{table.label(role)} has no known unit and was left out; "
            f"give it with --map {role}=:UNIT"
        )
        return None


def _temperature(table: Table, role: str) -> Floats | None:
    values = _optional(table, role)
    if values is None or table.header.format.kind == "standard":
        return values
    if role == "cell_temperature" and role not in table.mapping.labels and not values.any():
        table.notices.append(f"{table.label(role)} is 0 throughout, as with no sensor; left out")
        return None
    broken = (values < _PLAUSIBLE_C[0]) | (values > _PLAUSIBLE_C[1])
    if broken.any():
        table.notices.append(
            f"{table.label(role)} reads as an open sensor in {broken.sum():,} row(s); left missing"
        )
    return None if broken.all() else np.where(broken, np.nan, values)


def _counter(table: Table, time_s: Floats, current_a: Floats) -> Floats | None:
    """The tester's charge counter. A cycler's is used only if it follows the current throughout."""
    net_ah = _optional(table, "net_capacity")
    if net_ah is None:
        return None
    moved_ah = np.nan_to_num(np.diff(net_ah))
    opposed = np.nansum(moved_ah * current_a[1:]) < 0
    if opposed and table.mapping.settings.get("positive") == "discharge":
        return 0.0 - net_ah
    if table.header.format.kind != "cycler" or "net_capacity" in table.mapping.labels:
        return net_ah
    possible_ah = 2 * np.nanmax(np.abs(current_a)) * (np.diff(time_s) + 1) / 3600
    rounding_ah = 0.01 * (np.nanmax(net_ah) - np.nanmin(net_ah))
    if opposed or np.any(np.abs(moved_ah) > possible_ah + rounding_ah):
        table.notices.append(
            f"{table.label('net_capacity')} resets or does not follow the current; left out"
        )
        return None
    return net_ah


def _report_gaps(table: Table, time_s: Floats) -> None:
    if len(rows := find_gaps(time_s)):
        lengths_s = time_s[rows] - time_s[rows - 1]
        table.notices.append(
            f"{len(rows):,} gap(s) in time are kept; the longest is {lengths_s.max():,.1f} s, "
            f"before {table.where(rows[np.argmax(lengths_s)])}"
        )
