"""Drivers by name: the built-in ones, and those of other packages."""

from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, overload

from drivers.links import Wire
from drivers.protocols import Bms, Chamber, Sensor, Tester

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from pydantic import BaseModel

Kind = Literal["tester", "chamber", "sensor", "bms"]
Driver = TypeVar("Driver", covariant=True)

ENTRY_POINT_GROUP = "cellrig.drivers"

# The module of that name in drivers.<kind>s is the driver; in drivers.sim.emulators, its emulator.
_BUILT_IN: dict[str, tuple[Kind, str]] = {
    "keithley-24x0": ("tester", "keithley"),
    "ea-psb": ("tester", "ea_psb"),
    "itech-it6000c": ("tester", "itech"),
    "rigol-dp800-dl3000": ("tester", "rigol"),
    "maccor": ("tester", "maccor"),
    "arbin-cti": ("tester", "arbin"),
    "neware-bts": ("tester", "neware"),
    "watlow-f4t": ("chamber", "watlow_f4t"),
    "watlow-f4": ("chamber", "watlow_f4"),
    "espec-p300": ("chamber", "espec"),
    "binder-mb1": ("chamber", "binder"),
    "weiss-simserv": ("chamber", "weiss"),
    "manual": ("chamber", "manual"),
    "modbus": ("sensor", "modbus_sensor"),
    "scpi": ("sensor", "scpi_sensor"),
    "keysight-34970a": ("sensor", "keysight_34970a"),
    "keithley-daq6510": ("sensor", "daq6510"),
}
# These take no set points, and are modules of drivers.cyclers.
_FOLLOWED = ("arbin-cti", "neware-bts")
# These are modules of drivers.bms, and of drivers.sim.emulators.bms.
_BMS = ("can", "modbus", "pylontech", "jbd", "daly")


@dataclass(frozen=True)
class Spec(Generic[Driver]):
    """A driver. An entry point in the group `cellrig.drivers` names one of these."""

    kind: Kind
    options: "type[BaseModel]"
    """The driver's table in the bench file, less the key `driver`."""
    build: Callable[[Any, Wire], Driver]
    """Makes the driver from its options, without I/O."""
    if_pc_dies: str = "Its driver does not say what the output does."
    emulator: str | None = None
    """`module:function`, imported only in simulation."""


def driver_names(kind: Kind) -> list[str]:
    """The built-in drivers of one kind."""
    if kind == "bms":
        return list(_BMS)
    return [name for name, (its_kind, _) in _BUILT_IN.items() if its_kind == kind]


@overload
def lookup(kind: Literal["tester"], name: str) -> Spec[Tester]: ...
@overload
def lookup(kind: Literal["chamber"], name: str) -> Spec[Chamber]: ...
@overload
def lookup(kind: Literal["sensor"], name: str) -> Spec[Sensor]: ...
@overload
def lookup(kind: Literal["bms"], name: str) -> Spec[Bms]: ...
def lookup(kind: Kind, name: str) -> Spec[Any]:
    """The driver of that name. Raises `ValueError`, with the nearest name, if there is none."""
    if kind == "bms" and name in _BMS:
        module = resolve_name(f"drivers.bms.{name}:")
        return Spec(
            kind, module.Options, module.build, "", f"drivers.sim.emulators.bms.{name}:emulate"
        )
    spec = _built_in(name) if name in _BUILT_IN else _installed(kind, name)
    if spec.kind != kind:
        raise ValueError(f"driver {name!r} is for a {spec.kind}, not a {kind}")
    return spec


def _built_in(name: str) -> Spec[Any]:
    kind, stem = _BUILT_IN[name]
    module = resolve_name(f"drivers.{'cycler' if name in _FOLLOWED else kind}s.{stem}:")
    if_pc_dies = module.IF_PC_DIES if kind == "tester" else ""
    emulator = f"drivers.sim.emulators.{stem}:emulate"
    return Spec(kind, module.Options, module.build, if_pc_dies, emulator)


def _installed(kind: Kind, name: str) -> Spec[Any]:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        return _load(installed[name])
    known = [*driver_names(kind), *sorted(installed.names)]
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise ValueError(f"unknown {kind} driver {name!r}; {hint}Choose from {', '.join(known)}")


def _load(entry: "EntryPoint") -> Spec[Any]:
    try:
        spec = entry.load()
    except Exception as error:
        raise ValueError(f"driver {entry.name!r} ({entry.value}) does not load: {error}") from error
    if not isinstance(spec, Spec):
        raise ValueError(f"driver {entry.name!r}: {entry.value} must be a drivers.Spec")
    return spec
