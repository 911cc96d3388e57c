"""Choose by their values among the columns that could be the voltage or a temperature."""

import numpy as np

from rig.errors import InputError
from rig.files import labels
from rig.files.assigning import TEMPERATURES
from rig.files.header import listed
from rig.files.log import Floats
from rig.files.table import Table
from rig.files.units import TEMPERATURE, Unit, split_label

_PLAUSIBLE_C = (-200, 1500)
_PLAUSIBLE_V = 1000
_UNCONNECTED_V = 0.002
# With no unit, higher values could be degF, kelvin or tenths of a degree.
_SURELY_C = {"cycler": 150, "standard": 60, "unknown": 60}
_MOST_NAMED = 8


def voltage(table: Table) -> Floats:
    """The first that is not zero throughout, in volts. A notice names it if there were others."""
    rivals = table.header.rivals("voltage")
    names = {split_label(table.header.columns[role].label, "voltage")[0]: role for role in rivals}
    # Beside a reference electrode, BioLogic's Ewe and Ece are one electrode each.
    counter_electrode = names.get("ece")
    rivals = [role for role in rivals if role != counter_electrode]
    live = [role for role in rivals if np.any(np.abs(table.values[role]) > _UNCONNECTED_V)]
    live = live or [role for role in rivals if np.nan_to_num(table.values[role]).any()]
    if not live and "voltage" not in table.mapping.labels and np.any(table.values["voltage"] == 0):
        raise InputError(
            f"{table.path}: {table.label('voltage')} is 0 throughout, which is no cell's voltage; "
            "name the right column with --map voltage=COLUMN"
        )
    best = live[0] if live else "voltage"
    chosen, others = table.label(best), [table.label(role) for role in live[1:]]
    if "voltage" not in table.mapping.labels and table.header.format.kind == "unknown":
        kinds = {label: labels.voltage(label) for label in table.header.labels}
        others += [repr(label) for label, kind in kinds.items() if kind and not kind.role]
    if best != "voltage":
        others.insert(0, f"{table.label('voltage')}, which holds none")
        table.promote(best, "voltage")
    voltage_v = _in_volts(table)
    if counter_electrode and best == names.get("ewe"):
        voltage_v = voltage_v - np.nan_to_num(table.converted(counter_electrode))
        chosen, others = f"{chosen} less {table.label(counter_electrode)}", [chosen, *others]
    if others:
        table.notices.append(
            f"the cell's voltage is read from {chosen}, not from {listed(others, _MOST_NAMED)}; "
            "--map voltage=COLUMN chooses another"
        )
    return voltage_v


def _in_volts(table: Table) -> Floats:
    voltage_v = table.measured("voltage")
    if "voltage" in table.mapping.units or np.mean(voltage_v > _PLAUSIBLE_V) < 0.5:
        return voltage_v
    finding = f"{table.label('voltage')} is above {_PLAUSIBLE_V:,}"
    if table.header.format.kind == "cycler":
        table.notices.append(f"{finding}, so it is read as mV; --map voltage=:V overrules that")
        return voltage_v / 1000
    table.notices.append(f"{finding}; if it is in mV, pass --map voltage=:mV")
    return voltage_v


def temperatures(table: Table) -> list[Floats | None]:
    """The cell's and the chamber's: of each, the first sensor that works. The rest are named."""
    columns, found, read = table.header.columns, [], []
    unread = {column.position: column.label for column in table.header.temperatures}
    for key, column in columns.items():
        if key.startswith(TEMPERATURES) and _unit_beside(table, key):
            unread[column.position] = column.label
    for role in TEMPERATURES:
        values = None
        for key in table.header.rivals(role):
            unread.pop(columns[key].position, None)
            if (values := _temperature(table, key, role)) is not None:
                read.append(f"the {role.partition('_')[0]}'s is read from {table.label(key)}")
                break
        found.append(values)
    if unread:
        passed_over = listed([repr(label) for label in unread.values()], _MOST_NAMED)
        table.notices.append(
            f"passed over the temperature(s) {passed_over}; "
            + "; ".join([*read, "--map cell_temperature=COLUMN chooses one"])
        )
    return found


def _temperature(table: Table, key: str, role: str) -> Floats | None:
    values, label = table.values[key], table.label(key)
    is_standard, is_mapped = table.header.format.kind == "standard", role in table.mapping.labels
    beside = _unit_beside(table, key)
    if f"unit {key}" in table.values and not beside and not is_mapped:
        return None  # an auxiliary input of another kind
    if np.isnan(values).all():
        if not is_standard:
            table.notices.append(f"{label} holds no values; left out")
        return None
    if role == "cell_temperature" and not (is_standard or is_mapped or np.nan_to_num(values).any()):
        table.notices.append(f"{label} is 0 throughout, as with no sensor; left out")
        return None
    unit = table.mapping.units.get(role) or table.stated_unit(key) or beside
    if not (unit := unit or _usual_unit(table, key, role)):
        return None
    values = unit.convert(values)
    broken = (values < _PLAUSIBLE_C[0]) | (values > _PLAUSIBLE_C[1])
    if is_standard or not broken.any():
        return values
    table.notices.append(
        f"{label} reads as an open sensor in {broken.sum():,} row(s); left missing"
    )
    values = np.where(broken, np.nan, values)
    return None if np.isnan(values).all() else values


def _usual_unit(table: Table, key: str, role: str) -> Unit | None:
    label, format = table.label(key), table.header.format
    values = table.values[key]
    too_high = (values > _SURELY_C[format.kind]) & (values <= _PLAUSIBLE_C[1])
    if 2 * too_high.sum() <= np.isfinite(values).sum():
        usual = f"as is usual in {format.name} files"
        why = usual if format.kind == "cycler" else "which fits its values"
        table.notices.append(f"{label} shows no unit; read as degC, {why}")
        return TEMPERATURE[0]
    fix = f"give it with --map {role}={table.header.columns[key].position + 1}:UNIT (degC, K, degF)"
    if role in table.mapping.labels:
        raise InputError(f"{table.path}: {label} shows no unit; {fix}")
    table.notices.append(f"{label} has no known unit and was left out; {fix}")
    return None


def _unit_beside(table: Table, key: str) -> Unit | None:
    codes = table.values.get(f"unit {key}", np.zeros(0))
    known = codes[np.isfinite(codes)]
    return TEMPERATURE[int(known[0])] if len(known) else None
