"""Options that several commands take."""

import os
from typing import Annotated

import typer

Db = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL", help="Database URL or SQLite file. Default: $RIG_DB, else rig.db."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def database_url(given: str | None) -> str:
    return given or os.environ.get("RIG_DB") or "rig.db"
