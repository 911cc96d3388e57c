"""`rig import` and `rig export`."""

from typing import Annotated

import typer

commands = typer.Typer()

ColumnMap = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="KEY=COLUMN[:UNIT]",
        help="Name a column of an unknown table, as in --map time=Zeit:min --map current=I:mA. "
        "--map positive=discharge gives the sign. Repeatable.",
    ),
]
