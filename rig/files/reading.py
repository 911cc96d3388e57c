"""Read a cell's log from a file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rig.errors import InputError
from rig.files import choosing
from rig.files.assigning import TEMPERATURES
from rig.files.counters import counter_pair, cycle_numbers, net_charge, whole_numbers
from rig.files.header import TIME_ROLES
from rig.files.labels import hints_at_current
from rig.files.log import Floats, Log
from rig.files.mapping import ColumnMapping, MappingLike, parse_mapping
from rig.files.metadata import read_metadata
from rig.files.search import Search
from rig.files.sign import charge_positive, sign_notice, voltage_verdict
from rig.files.sources import read_table
from rig.files.table import Table
from rig.files.timeline import find_gaps, start_of, time_axis
from rig.files.units import COUNTERS

_NEEDS = (TIME_ROLES, ("voltage",), ("current",))
_OPTIONAL = (*TEMPERATURES, "net_capacity", "step", "state", "cycle", *COUNTERS)
_STEADY_V = 0.02
_MOST_RELAXATION_V = 0.3


def read_log(path: str | Path, mapping: MappingLike = None) -> Log:
    """Read BDF or a cycler's export; any other table needs `mapping`.

    `mapping` names columns, units and the sign, as in
    `{"time": "Zeit:min", "current": "I:mA", "positive": "discharge"}`.
    """
    path = Path(path)
    table = _table(path, parse_mapping(mapping))
    with table.noting_problems():
        time_s = time_axis(table)
    with table.noting_problems():
        voltage_v = choosing.voltage(table)
    with table.noting_problems():
        current_a = _current(table)
    with table.noting_problems():
        cell_c, chamber_c = choosing.temperatures(table)
    table.refuse_problems()
    if current_a.any() and (notice := sign_notice(table, voltage_verdict(voltage_v, current_a))):
        table.notices.append(notice)
    _report_gaps(table, time_s)
    charge_ah, discharge_ah = amp_hours = counter_pair(table, "capacity", time_s, current_a)
    charge_wh, discharge_wh = counter_pair(table, "energy", time_s, current_a * voltage_v)
    return Log(
        time_s,
        voltage_v,
        current_a,
        cell_temperature_c=cell_c,
        chamber_temperature_c=chamber_c,
        net_ah=net_charge(table, time_s, current_a, amp_hours),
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


def _table(path: Path, mapping: ColumnMapping) -> Table:
    """A table with no current is taken only if it is plainly a rest, or is said to be one."""
    if mapping.labels.get("current") == "0":
        labels = {role: label for role, label in mapping.labels.items() if role != "current"}
        return read_table(Search(path, replace(mapping, labels=labels), _NEEDS[:2], _OPTIONAL))
    search = Search(path, mapping, _NEEDS, _OPTIONAL)
    try:
        return read_table(search)
    except InputError as error:
        if search.missed != ["current"] or "current" in mapping.labels:
            raise
        refusal = InputError(f"{error}\nIf the cell only rested, pass --map current=0")
    try:
        table = read_table(Search(path, mapping, _NEEDS[:2], _OPTIONAL))
    except InputError:
        raise refusal from None
    if not _is_rest(table):
        raise refusal
    table.notices.append("there is no current column; read as a rest, at 0 A")
    return table


def _is_rest(table: Table) -> bool:
    header, values = table.header, table.values
    counters = (values[role] for role in (*COUNTERS, "net_capacity") if role in values)
    if (
        header.format.kind == "standard"
        or any(map(hints_at_current, header.labels))
        or any(np.any(np.abs(np.diff(counter)) > 0) for counter in counters)
    ):
        return False
    if "state" in values and np.isfinite(values["state"]).any():
        return bool(np.all(values["state"] == 0))
    if header.format.rests_without_current:
        return True
    # Any column that is not understood could be the current.
    known = {column.position for column in (*header.columns.values(), *header.temperatures)}
    unit = table.stated_unit("voltage")
    voltage = values["voltage"][np.isfinite(values["voltage"])]
    if not unit or len(voltage) < 3 or len(known) < sum(map(bool, header.labels)):
        return False
    whole_v, late_v = unit.convert(
        np.array([np.ptp(voltage), np.ptp(voltage[len(voltage) // 2 :])])
    )
    return bool(whole_v <= _STEADY_V or 4 * late_v <= whole_v <= _MOST_RELAXATION_V)


def _current(table: Table) -> Floats:
    if "current" not in table.values:
        return np.zeros(len(table.lines))
    return charge_positive(table, table.measured("current"))


def _report_gaps(table: Table, time_s: Floats) -> None:
    if len(rows := find_gaps(time_s)):
        lengths_s = time_s[rows] - time_s[rows - 1]
        table.notices.append(
            f"{len(rows):,} gap(s) in time are kept; the longest is {lengths_s.max():,.1f} s, "
            f"before {table.where(rows[np.argmax(lengths_s)])}"
        )
