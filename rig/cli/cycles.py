"""`rig cycles`."""

import csv
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.logs import ColumnMap
from rig.cli.options import Db, Json, database_url
from rig.cli.output import Layout, print_json, print_records, warn
from rig.errors import InputError

if TYPE_CHECKING:
    from rig.files.cycles import Cycles

commands = typer.Typer()

_CYCLES: Layout = {
    "cycle": ("cycle",),
    "charge {}": ("charge_ah", "Ah"),
    "discharge {}": ("discharge_ah", "Ah"),
    "in {}": ("charge_wh", "Wh"),
    "out {}": ("discharge_wh", "Wh"),
    "CE %": ("coulombic_efficiency", 100, 3),
    "EE %": ("energy_efficiency", 100, 2),
    "retention %": ("retention", 100, 2),
    "V in": ("mean_charge_voltage_v", 1, 4),
    "V out": ("mean_discharge_voltage_v", 1, 4),
    "R {}": ("resistance_ohm", "ohm"),
    "after s": ("resistance_after_s", 1, 1),
    "at {}": ("resistance_current_a", "A"),
    "set degC": ("set_temperature_c",),
    "cell degC": ("mean_temperature_c", 1, 1),
    "max degC": ("max_temperature_c", 1, 1),
    "note": ("note",),
}


@commands.command()
def cycles(
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Runs' ids, or files.")],
    reference: Annotated[
        int | None,
        typer.Option(metavar="CYCLE", help="100 % retention. Default: the first complete cycle."),
    ] = None,
    renumber: Annotated[
        bool, typer.Option("--renumber", help="Set the cycler's own cycle numbers aside.")
    ] = False,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    mapping: ColumnMap = None,
    db: Db = None,
) -> None:
    """List each cycle's charge, energy, efficiencies, retention, resistance and temperature."""
    from rig.files.cycles import CYCLE_KEYS, load_cycles

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    found = [load_cycles(log, database_url(db), mapping, reference, renumber) for log in logs]
    for notice in (notice for one in found for notice in one.notices):
        warn(notice)
    rows = [row for one in found for row in one.rows]
    if as_json:
        print_json(rows)
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(CYCLE_KEYS)
        writer.writerows([_inert(row[key]) for key in CYCLE_KEYS] for row in rows)
    else:
        for number, one in enumerate(found):
            print("\n" * bool(number) + one.name + " (simulated)" * one.simulated)
            _print_table(one)


def _print_table(found: "Cycles") -> None:
    if not found.rows:
        print("No cycles: nothing was charged or discharged, preparation aside.")
        return
    known = {
        heading: column
        for heading, column in _CYCLES.items()
        if any(row[column[0]] is not None for row in found.rows)
    }
    print_records(known, found.rows, found.capacity_ah)


def _inert(value: Any) -> Any:
    """A spreadsheet would run a file's name that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
