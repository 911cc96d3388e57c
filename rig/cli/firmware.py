"""`rig firmware`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rig.cli.output import warn

commands = typer.Typer()


@commands.command()
def firmware(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="Cell model from rig fit.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The project's folder.")
    ],
    tables_only: Annotated[
        bool, typer.Option("--tables-only", help="Replace only model.c, in an existing project.")
    ] = False,
) -> None:
    """Write a C99 project that estimates SOC with this model: a library, an FMU and firmware."""
    from estimators import CellModel
    from rig.firmware import write_project, write_tables

    cell = CellModel.load(model)
    (write_tables if tables_only else write_project)(cell, output)
    for warning in cell.warnings:
        warn(warning)
    written = output / "model.c" if tables_only else output
    print(f"Wrote {written}. Build with: make -C {shlex.quote(str(output))} library fmu firmware")
