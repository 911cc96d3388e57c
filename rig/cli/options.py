"""Options that several commands take."""

import os
from pathlib import Path
from typing import Annotated

import typer

Db = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL", help="Database URL or SQLite file. Default: $RIG_DB, else rig.db."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign file.")]
BenchFile = Annotated[Path, typer.Argument(metavar="BENCH", help="A bench file.")]
Sim = Annotated[bool, typer.Option("--sim", help="Use emulators and the virtual clock.")]
Faults = Annotated[Path | None, typer.Option(metavar="FILE", help="Faults to simulate.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="In place of the file's rate_hz.")]
TraceFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Log the wire to this file; - is the screen.")
]


def database_url(given: str | None) -> str:
    return given or os.environ.get("RIG_DB") or "rig.db"
