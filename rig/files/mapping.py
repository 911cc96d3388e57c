"""What the user says about a table: which column is which, in what unit and with what sign."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from rig.errors import InputError
from rig.files.units import ROLES, Unit, find_unit

MappingLike = Mapping[str, str] | Sequence[str] | None

_SETTINGS = {"positive": ("charge", "discharge"), "restarts": ("join",), "sheet": ()}


@dataclass(frozen=True)
class ColumnMapping:
    """Labels and units go by the column's role; `settings` are the other keys of `--map`."""

    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)


def parse_mapping(given: MappingLike) -> ColumnMapping:
    """From `{"time": "Zeit:min"}`, or `["time=Zeit:min"]` as the command line gives it."""
    mapping = ColumnMapping()
    for key, value in _pairs(given or ()):
        if key in _SETTINGS:
            mapping.settings[key] = _setting(key, value)
        elif key in ROLES:
            label, colon, suffix = value.rpartition(":")
            if colon and (unit := find_unit(key, suffix)):
                mapping.units[key], value = unit, label.strip()
            if value:
                mapping.labels[key] = value
        else:
            keys = [*ROLES, *_SETTINGS]
            nearest = get_close_matches(key, keys, n=1, cutoff=0)[0]
            raise InputError(
                f"column mapping: unknown key {key!r}; the nearest is {nearest!r}. "
                f"The keys are {', '.join(keys)}"
            )
    return mapping


def _pairs(given: Mapping[str, str] | Sequence[str]) -> list[tuple[str, str]]:
    if isinstance(given, Mapping):
        given = [f"{key}={value}" for key, value in given.items()]
    pairs: dict[str, str] = {}
    for item in [given] if isinstance(given, str) else given:
        key, _, value = (part.strip() for part in item.partition("="))
        if not value:
            raise InputError(f"column mapping: {item!r} should read KEY=COLUMN or KEY=COLUMN:UNIT")
        if pairs.setdefault(key.lower(), value) != value:
            raise InputError(f"column mapping: {key!r} is given twice; keep one")
    return list(pairs.items())


def _setting(key: str, value: str) -> str:
    choices = _SETTINGS[key]
    if choices and value.lower() not in choices:
        raise InputError(f"column mapping: {key} must be {' or '.join(choices)}, not {value!r}")
    return value.lower() if choices else value
