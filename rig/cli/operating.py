"""Commands for an operator's hand on the bench: skip, note and steps."""

from pathlib import Path
from typing import Annotated

import typer

from rig.cli import completion
from rig.cli.options import Db, database_url
from rig.cli.queueing import Channel
from rig.cli.running import announce_plan, exit_unless_completed

commands = typer.Typer()

CampaignId = Annotated[
    int | None,
    typer.Argument(metavar="[CAMPAIGN]", help="Its id. Default: the only one under way."),
]


@commands.command()
def skip(campaign: CampaignId = None, channel: Channel = None, db: Db = None) -> None:
    """End the present step, and go on with the next."""
    from db import Database
    from rig.scheduler.operator import campaign_at_hand, skip_step

    with Database(database_url(db), create=False) as database:
        print(skip_step(database, campaign_at_hand(database, campaign, channel), channel))


@commands.command()
def note(
    text: Annotated[str, typer.Argument(metavar="TEXT", help="In quotes.")],
    campaign: CampaignId = None,
    channel: Channel = None,
    db: Db = None,
) -> None:
    """Store a note with a campaign's present run, at its present time."""
    from db import Database
    from rig.scheduler.operator import add_note, campaign_at_hand

    with Database(database_url(db), create=False) as database:
        print(add_note(database, campaign_at_hand(database, campaign, channel), channel, text))


@commands.command()
def steps(
    texts: Annotated[
        list[str], typer.Argument(metavar="STEP...", help='Each in quotes: "Rest for 10 s".')
    ],
    channel: Annotated[
        str | None, typer.Option(help="Default: the only paused one, or the bench's only one.")
    ] = None,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench file, for a free channel.")
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE",
            help="A built-in type or a cell file, for a free channel.",
            autocompletion=completion.cells,
        ),
    ] = None,
    serial: Annotated[str | None, typer.Option(metavar="S", help="The cell's serial.")] = None,
    sim: Annotated[bool, typer.Option("--sim", help="On the simulated bench.")] = False,
    db: Db = None,
) -> None:
    """Run a few steps by hand, on a paused channel or a free one."""
    from rig.cli.terminal import Terminal
    from rig.scheduler.hand_steps import Target, place_steps, run_here

    url = database_url(db)
    plan = place_steps(url, texts, Target(channel, bench, cell, serial, sim))
    if isinstance(plan, str):
        print(plan)
        return
    announce_plan(plan, sim)
    with Terminal() as terminal:
        outcome = run_here(plan, sim, url, terminal)
    exit_unless_completed(outcome)
    for run_id in outcome.run_ids:
        print(f"Next: rig show {run_id}")
