"""Commands for the queue and the service that works it."""

from typing import Annotated

import typer

from rig.cli.options import (
    BenchFile,
    CampaignFile,
    Db,
    Faults,
    Json,
    Rate,
    Sim,
    TraceFile,
    database_url,
)
from rig.cli.output import print_json, print_table, warn
from rig.cli.running import exit_unless_completed
from rig.status import Request

commands = typer.Typer()

CampaignId = Annotated[
    int | None,
    typer.Argument(metavar="[CAMPAIGN]", help="Its id. Default: the only one in the queue."),
]
Channel = Annotated[str | None, typer.Option(help="Only this channel of the campaign.")]
TakeOver = Annotated[
    bool,
    typer.Option("--take-over", help="Declare that the other PC which ran it is gone for good."),
]

_SERVICE_LINE_PERIOD_S = 600.0


@commands.command()
def submit(
    campaign: CampaignFile,
    at: Annotated[str | None, typer.Option(help="Start time, as 2027-01-31T18:00.")] = None,
    cron: Annotated[str | None, typer.Option(help='A schedule, as "0 6 * * MON".')] = None,
    timezone: Annotated[
        str | None,
        typer.Option(help="As Europe/Berlin. --cron needs it; for --at the default is this PC's."),
    ] = None,
    after: Annotated[
        int | None, typer.Option(help="Start once this campaign has completed.")
    ] = None,
    priority: Annotated[int, typer.Option(help="Higher goes first.")] = 0,
    sim: Annotated[bool, typer.Option("--sim", help="For `rig serve --sim`.")] = False,
    rate: Rate = None,
    json: Json = False,
    db: Db = None,
) -> None:
    """Put a campaign in the queue."""
    from rig.plan.loading import load_plan
    from rig.scheduler.submission import Timing, submit_plan

    timing = Timing(at, cron, timezone, after, priority)
    plan = load_plan(campaign, rate, warn)
    campaign_id = submit_plan(plan, database_url(db), timing, sim)
    if json:
        print_json({"id": campaign_id})
    else:
        print(f"queued as campaign {campaign_id} for bench {plan.campaign.bench.name}")


@commands.command()
def queue(json: Json = False, db: Db = None) -> None:
    """List unfinished campaigns, with their expected times."""
    from rig.scheduler.submission import forecast

    jobs = forecast(database_url(db))
    if json:
        print_json(jobs)
    elif not jobs:
        print("The queue is empty.")
    else:
        keys = ("id", "name", "status", "priority", "bench", "expected_start", "expected_end")
        rows = ([*map(job.get, keys), job["waiting"] or job["message"]] for job in jobs)
        print_table((*keys[:5], "start (UTC)", "end (UTC)", "note"), rows)


@commands.command()
def serve(
    bench: BenchFile,
    sim: Sim = False,
    until_idle: Annotated[
        bool, typer.Option("--until-idle", help="End when nothing runs and nothing is due.")
    ] = False,
    faults: Faults = None,
    trace: TraceFile = None,
    db: Db = None,
) -> None:
    """Work the queue for one bench."""
    from rig.cli.terminal import Terminal
    from rig.config.bench import load_bench
    from rig.scheduler.foreground import faults_for
    from rig.scheduler.queue_worker import serve as serve_bench

    described, scheduled = load_bench(bench), faults_for(sim, faults)
    with Terminal(_SERVICE_LINE_PERIOD_S, is_service=not until_idle) as terminal:
        code = serve_bench(described, database_url(db), sim, until_idle, scheduled, trace, terminal)
    raise typer.Exit(int(code))


@commands.command()
def pause(campaign: CampaignId = None, channel: Channel = None, db: Db = None) -> None:
    """Switch a running campaign off, or hold a queued one."""
    from rig.scheduler.submission import request

    print(request(database_url(db), campaign, Request.PAUSE, channel))


@commands.command()
def resume(
    campaign: CampaignId = None,
    channel: Channel = None,
    after_trip: Annotated[
        bool, typer.Option("--after-trip", help="Also resume what tripped. Inspect the cell first.")
    ] = False,
    take_over: TakeOver = False,
    force: Annotated[
        bool, typer.Option("--force", help="Even if the cell is not as it was left.")
    ] = False,
    db: Db = None,
) -> None:
    """Go on with a stopped campaign. It runs here, unless a controller has it."""
    from rig.cli.terminal import Terminal
    from rig.scheduler.foreground import resume as resume_campaign
    from rig.scheduler.submission import choose

    url = database_url(db)
    with Terminal() as terminal:
        result = resume_campaign(
            url, choose(url, campaign, take_over), channel, after_trip, terminal, force
        )
    if isinstance(result, str):
        print(result)
    else:
        exit_unless_completed(result)


@commands.command()
def cancel(
    campaign: CampaignId = None, channel: Channel = None, take_over: TakeOver = False, db: Db = None
) -> None:
    """End a campaign for good. Its data stay, and a trip no longer holds its channel."""
    from rig.scheduler.operator import cancel_campaign

    print(cancel_campaign(database_url(db), campaign, channel, take_over))
