"""Commands that describe, check and run a campaign in the foreground."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from rig.cli.output import duration, print_json, print_table, warn
from rig.errors import InputError
from rig.status import Status
from rig.units import scale

if TYPE_CHECKING:
    from rig.plan.plan import Plan
    from rig.scheduler.foreground import CampaignResult
    from rig.starter.second_core import SecondCore

commands = typer.Typer()

_MOST_ROWS = 40


@commands.command()
def demo(
    full: Annotated[bool, typer.Option("--full", help="Run the profiles at full length.")] = False,
    output: Annotated[Path, typer.Option("--output", "-o", help="The report.")] = Path(
        "report.html"
    ),
    db: Db = None,
) -> None:
    """Run a simulated campaign, and score and report it."""
    from rig.starter import demo_estimators
    from rig.starter.second_core import SecondCore

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}: give a file's name in a folder that exists")
    print("Everything here is SIMULATED: emulated instruments, simulated cells, a virtual clock.")
    shortened = "" if full else "Profiles are shortened (--full runs them whole). "
    print(f"{shortened}Preparation takes coarse ticks; profiles run at 10 Hz.", flush=True)
    url = database_url(db)
    # The full demo takes minutes anyway, and a second process would double its memory.
    with SecondCore(demo_estimators(), spare_memory=full) as second_core:
        if full:  # before this process has grown
            second_core.compile_the_rest()
        campaign_ids = _run_demo(full, url, second_core)
    _report_demo(url, output, campaign_ids, second_core)


def _run_demo(full: bool, url: str, second_core: "SecondCore") -> list[int]:
    from db import Database
    from rig.cli.terminal import Terminal
    from rig.plan.loading import load_plan
    from rig.scheduler.foreground import run_plan
    from rig.starter import demo_campaigns

    plans = [load_plan(path) for path in demo_campaigns(full)]
    with Database(url) as database:
        latest_id = max((run["id"] for run in database.runs(brief=True)), default=0)
    if not full:
        second_core.compile_the_rest()
    second_core.read_runs(url, latest_id, sum(len(plan.runs) for plan in plans))
    campaign_ids = []
    for plan in plans:
        with Terminal() as terminal:
            outcome = run_plan(plan, True, url, display=terminal)
        exit_unless_completed(outcome)
        campaign_ids.append(outcome.campaign_id)
    return campaign_ids


def _report_demo(
    url: str, output: Path, campaign_ids: list[int], second_core: "SecondCore"
) -> None:
    from db import Database
    from rig.cli.scoreboard import print_scoreboard
    from rig.report.ahead import write_campaigns

    with Database(url) as database:
        print_scoreboard(write_campaigns(database, output, campaign_ids, second_core.read))
    print(f"\nReport: {output}    Data: {database.url}    Next: rig runs, rig dashboard")


@commands.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write commented starter files that run as they are with --sim."""
    from rig.starter import write_starter_files

    for path in write_starter_files(folder):
        print(f"wrote {path}")
    print(f"Next: rig run {folder / 'campaign.toml'} --sim")


@commands.command()
def check(campaign: CampaignFile, rate: Rate = None, json: Json = False) -> None:
    """Validate a campaign and print its plan. Touches no instrument."""
    from rig.plan.cautions import cautions
    from rig.plan.loading import load_plan

    plan = load_plan(campaign, rate, warn)
    if json:
        print_json(plan.describe() | {"warnings": cautions(plan)})
        return
    _print_plan(plan)
    for caution in cautions(plan):
        warn(caution)


@commands.command()
def run(
    campaign: CampaignFile,
    sim: Sim = False,
    faults: Faults = None,
    rate: Rate = None,
    trace: TraceFile = None,
    db: Db = None,
) -> None:
    """Run a campaign in the foreground. Ctrl-C switches off; `rig resume` goes on."""
    from rig.cli.terminal import Terminal
    from rig.plan.loading import load_plan
    from rig.scheduler.foreground import run_plan

    plan = load_plan(campaign, rate, warn)
    announce_plan(plan, sim)
    with Terminal() as terminal:
        outcome = run_plan(plan, sim, database_url(db), faults, trace, terminal)
    exit_unless_completed(outcome)
    print("Next: rig runs, rig compare, rig report")


@commands.command()
def stop(bench: BenchFile) -> None:
    """End this PC's controllers of a bench, and switch its testers off. Needs no database."""
    from rig.bench.stopping import stop_bench
    from rig.config.bench import load_bench

    print(stop_bench(load_bench(bench)))


def announce_plan(plan: "Plan", sim: bool) -> None:
    from rig.plan.cautions import cautions

    for caution in cautions(plan, sim):
        warn(caution)
    print(f"{_headline(plan)}{' (simulated)' * sim}", flush=True)


def exit_unless_completed(outcome: "CampaignResult") -> None:
    if outcome.status == Status.INTERRUPTED:
        warn(f"`rig resume {outcome.campaign_id}` goes on from here")
    if outcome.status != Status.COMPLETED:
        raise typer.Exit(130 if outcome.stopped else 1)


def _headline(plan: "Plan") -> str:
    campaign = plan.campaign
    cells = ", ".join(campaign.serials.values()) if campaign.file.serials else "an unnamed cell"
    if campaign.file.followed:
        return f"{campaign.file.name}: {len(plan.runs)} run(s) on {cells}, timed by the cycler"
    return (
        f"{campaign.file.name}: {len(plan.runs)} run(s) on {cells}, "
        f"about {duration(plan.duration_s)}, "
        f"{plan.disk_bytes / 1e6:,.1f} MB of disk"
    )


def _print_plan(plan: "Plan") -> None:
    rows, current = [], scale("A", plan.campaign.cell.capacity_ah)
    for number, (test, times) in enumerate(islice(plan.timed_runs, _MOST_ROWS), start=1):
        charge = f"charge at {current.number(test.preparation_a)} {current.unit}"
        preparation = f"{charge}, {duration(times.preparation_s)}" if test.preparation_a else "none"
        profile = [duration(times.profile_s), *map(current.number, test.peaks_a)]
        if test.table.followed:
            profile = ["the cycler's", "not known", "not known"]
        rows.append((number, test.name, test.temperature_c, preparation, *profile))
    most = (f"most {direction} {current.unit}" for direction in ("charge", "discharge"))
    print_table(("run", "test", "°C", "preparation", "profile", *most), rows)
    if len(plan.runs) > _MOST_ROWS:
        print(f"... and up to {len(plan.runs) - _MOST_ROWS} more")
    print(_headline(plan))
