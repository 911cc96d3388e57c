"""`rig report` and `rig dashboard`."""

from pathlib import Path
from typing import Annotated

import typer

from rig.cli import progress
from rig.cli.options import Db, database_url
from rig.cli.output import warn

commands = typer.Typer()


@commands.command()
def report(
    run: Annotated[
        int | None,
        typer.Argument(metavar="[RUN]", help="A run's id. Default: the latest campaign."),
    ] = None,
    campaign: Annotated[
        list[int] | None, typer.Option(metavar="ID", help="A campaign; repeat it for several.")
    ] = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(metavar="SERIAL", help="A cell's whole life; repeat it to overlay several."),
    ] = None,
    cycle: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="A cycle whose curves to draw; repeat it for several."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: named after its subject."),
    ] = None,
    db: Db = None,
) -> None:
    """Write one self-contained HTML file for a run, campaigns or cells."""
    from db import Database
    from rig.report import write_report

    with Database(database_url(db), create=False) as database:
        path = write_report(database, output, run, campaign, cell, progress.say, cycle or ())
    print(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB)")


@commands.command()
def dashboard(
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Beyond localhost, reading needs the token too.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8050,
    token: Annotated[
        str | None,
        typer.Option(envvar="RIG_TOKEN", help="Default: $RIG_TOKEN, else a new one, in the link."),
    ] = None,
    db: Db = None,
) -> None:
    """Serve the live page, until Ctrl-C."""
    from db import Database
    from rig.web import serve_dashboard
    from rig.web.access import is_loopback

    def announce(link: str) -> None:
        if not is_loopback(host):
            warn("this is plain HTTP: whoever can watch the network can read the token")
        print(f"Dashboard ready at {link}", flush=True)
        progress.serving()

    url = database_url(db)
    # It may start before the first run, but a mistyped name must not make an empty database.
    with Database(url, create=url == "rig.db") as database:
        serve_dashboard(database, host, port, token, announce)
