"""`rig import` and `rig export`, and the column mapping of every command that reads a log."""

from pathlib import Path
from typing import Annotated

import typer

from rig.cli import progress
from rig.cli.options import Db, Json, database_url
from rig.cli.output import print_json, warn

commands = typer.Typer()

ColumnMap = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="KEY=COLUMN[:UNIT]",
        help="Name a column of an unknown table, as in --map time=Zeit:min --map voltage=U:V "
        "--map current=I:mA. --map positive=discharge gives the sign.",
    ),
]


@commands.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="BDF, a cycler's export, or any table with --map.")],
    mapping: ColumnMap = None,
    serial: Annotated[str | None, typer.Option(help="The cell whose history it joins.")] = None,
    db: Db = None,
    json: Json = False,
) -> None:
    """Store a log file in the database as a run."""
    from rig.files import import_log

    run_id, is_new, log = import_log(file, database_url(db), mapping, serial, _show_progress)
    for notice in log.notices:
        warn(notice)
    if json:
        found = {"samples": len(log), "format": log.format, "notices": log.notices}
        print_json({"id": run_id, "new": is_new} | found)
    elif is_new:
        print(f"run {run_id}: imported {len(log):,} samples from {log.name} ({log.format})")
    else:
        print(f"run {run_id}: {log.name} is already imported; nothing was added")


def _show_progress(done: int, total: int) -> None:
    progress.say(f"Stored {done:,} of {total:,} samples")


@commands.command()
def export(
    log: Annotated[str, typer.Argument(help="A run's id, or a file to convert.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", help="x.bdf.csv, x.bdf.parquet or x.xlsx.")
    ],
    truth: Annotated[bool, typer.Option("--truth", help="Add the reference SOC and SOE.")] = False,
    estimates: Annotated[bool, typer.Option("--estimates", help="Add the estimates.")] = False,
    mapping: ColumnMap = None,
    db: Db = None,
) -> None:
    """Write a run or a log file as Battery Data Format or a workbook, with a metadata file."""
    from rig.files import export_log

    rows, metadata, notices = export_log(log, output, database_url(db), mapping, truth, estimates)
    for notice in notices:
        warn(notice)
    print(f"wrote {rows:,} rows to {output}, described in {metadata.name}")
