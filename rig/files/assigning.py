"""Give a header's columns their roles, by the user's mapping and by their labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

from rig.files import labels as guess
from rig.files.formats import Format
from rig.files.header import Column, Header
from rig.files.mapping import ColumnMapping
from rig.files.units import COUNTERS, find_unit, plain, split_label

TEMPERATURES = ("cell_temperature", "chamber_temperature")
_KNOWN_BY_UNIT = ("time", "voltage", "current", "power", "speed", "capacity", "energy")
_MOST_RIVALS = 8


def assign(
    format: Format,
    labels: Sequence[str],
    roles: Sequence[str],
    mapping: ColumnMapping,
    common_names: Mapping[str, str],
) -> dict[str, Column]:
    """The mapped columns, then those with a known name, then those known by their unit."""
    columns = {
        role: column
        for role, wanted in mapping.labels.items()
        if (column := _mapped_column(role, wanted, labels))
    }
    roles = [role for role in roles if role not in mapping.labels]
    # Labels between bars are magnitudes, such as BioLogic's |I|/A.
    free = {n: label for n, label in enumerate(labels) if label and not label.startswith("|")}
    for column in columns.values():
        free.pop(column.position, None)
    keys = {n: plain(label) for n, label in free.items()}
    for vocabulary, role in product((format.names, common_names), roles):
        if role in vocabulary and role not in columns:
            names = _names(vocabulary[role])
            likely = {n: label for n, label in free.items() if keys[n].startswith(names)}
            if likely and (column := _named_column(role, names, likely)):
                columns[role] = column
                del free[column.position]
    for role in roles:
        if role not in columns and (column := _column_by_unit(role, free, "voltage" in columns)):
            columns[role] = column
            del free[column.position]
    for quantity in {"capacity", "energy"} - mapping.labels.keys():
        if {f"charge_{quantity}", f"discharge_{quantity}"} <= columns.keys():
            columns.pop(quantity, None)
    return columns


@cache
def _names(listed: str) -> tuple[str, ...]:
    return tuple(listed.split())


def with_rivals(header: Header, units: Sequence[str], mapping: ColumnMapping) -> Header:
    """Add the temperatures, and the other columns that could be the voltage."""
    columns = {
        role: column
        for role, column in header.columns.items()
        if role in mapping.labels or not (" " in role or role in TEMPERATURES)
    }
    taken = {column.position for column in columns.values()}
    free = {n: label for n, label in enumerate(header.labels) if label and n not in taken}
    if "voltage" not in mapping.labels and header.format.kind != "standard":
        columns |= _keyed("voltage", _voltages(header, columns.pop("voltage"), free, units))
    unit_columns = _unit_columns(header.labels)
    found = [
        (kind.rank, kind.role, Column(n, label, kind.unit))
        for n, label in free.items()
        if (kind := guess.temperature(label, units[n]))
    ]
    temperatures = tuple(column for _, _, column in found)
    unlabelled = sorted((unit_columns.keys() & free) - {column.position for column in temperatures})
    found += [(1, "cell_temperature", Column(n, free[n], "")) for n in unlabelled]
    # Sensor 1 comes before sensor 2, wherever they stand.
    found.sort(key=lambda item: (item[0], [int(n) for n in re.findall(r"\d+", item[2].label)]))
    for role in (role for role in TEMPERATURES if role not in mapping.labels):
        columns |= _keyed(role, [column for _, its, column in found if its == role])
    for role, (n, _, _) in list(columns.items()):
        if role.startswith(TEMPERATURES) and n in unit_columns:
            columns[f"unit {role}"] = Column(unit_columns[n], header.labels[unit_columns[n]], "")
    return replace(header, columns=columns, temperatures=temperatures)


def _unit_columns(labels: Sequence[str]) -> dict[int, int]:
    """For a column whose unit is in a column beside it, as with Maccor's `Aux #1`, that column."""
    names = ["", *map(plain, labels), ""]
    places = [n for n in range(len(labels)) if names[n + 1] in ("unit", "units")]
    comes_first = places and "aux" in names[places[0] + 2] and "aux" not in names[places[0]]
    return {n + (1 if comes_first else -1): n for n in places}


def _voltages(
    header: Header, named: Column, free: Mapping[int, str], units: Sequence[str]
) -> list[Column]:
    """Best first. A cycler's own voltage column is the cell's, whatever else is wired to it."""
    own = guess.voltage(named.label)
    ranked = [(own.rank if own and own.role and header.format.kind == "unknown" else -1, named)]
    vendors = header.format.names.get("voltage", "").split()
    for n, label in free.items():
        name, unit = split_label(label, "voltage")
        kind = guess.voltage(label)
        if (kind and kind.role) or name in vendors:
            ranked.append((kind.rank if kind else 0, Column(n, label, unit or units[n])))
    return [column for _, column in sorted(ranked, key=lambda pair: pair[0])]


def _keyed(role: str, rivals: Sequence[Column]) -> dict[str, Column]:
    return {f"{role} {n + 1}" if n else role: c for n, c in enumerate(rivals[:_MOST_RIVALS])}


def _mapped_column(role: str, wanted: str, labels: Sequence[str]) -> Column | None:
    if wanted.isdecimal():
        places = [n for n in range(len(labels)) if n + 1 == int(wanted[:9])]
    else:
        places = [n for n, label in enumerate(labels) if label == wanted] or [
            n
            for n, label in enumerate(labels)
            if label and plain(wanted) in (plain(label), split_label(label, role)[0])
        ]
    if not places:
        return None
    label = labels[places[0]]
    if role in TEMPERATURES and (kind := guess.temperature(label)):
        return Column(places[0], label, kind.unit)
    return Column(places[0], label, guess.bare_unit(role, label) or split_label(label, role)[1])


def _named_column(role: str, names: Sequence[str], labels: Mapping[int, str]) -> Column | None:
    found = []
    for position, label in labels.items():
        name, unit = split_label(label, role)
        if name not in names and plain(label) in names:
            name, unit = plain(label), ""
        unit = guess.bare_unit(role, label) or unit
        fits = not unit or bool(find_unit(role, unit))
        # A foreign unit marks another quantity: `T (degC)` is no time and `Step (Sec)` no step.
        strict = len(name) == 1 or role in COUNTERS or (role in ("step", "cycle") and unit != "1")
        if name in names and (fits or not strict):
            found.append((names.index(name), not fits, Column(position, label, unit)))
    return min(found)[-1] if found else None


def _column_by_unit(role: str, labels: Mapping[int, str], has_voltage: bool) -> Column | None:
    """A label that is only a unit; else the likeliest voltage, or a log's only current."""
    if role not in _KNOWN_BY_UNIT:
        return None
    for n, label in labels.items():
        if unit := guess.bare_unit(role, label):
            return Column(n, label, unit)
    if role == "voltage":
        kinds = [
            (k.rank, n, k.unit) for n, x in labels.items() if (k := guess.voltage(x)) and k.role
        ]
    elif role == "current" and has_voltage:
        kinds = [(0, n, k.unit) for n, x in labels.items() if (k := guess.measured_current(x))]
    else:
        return None
    if not kinds or (role == "current" and len(kinds) > 1):
        return None
    _, n, unit = min(kinds)
    return Column(n, labels[n], unit)
