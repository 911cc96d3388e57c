"""Commands that try or emulate a bench's instruments, with no campaign."""

import signal
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from rig.cli import completion, progress
from rig.cli.options import BenchFile, Faults, Json, Sim, TraceFile
from rig.cli.output import print_json, print_table, warn

commands = typer.Typer()


@commands.command()
def probe(bench: BenchFile, trace: TraceFile = None, json: Json = False) -> None:
    """Identify each instrument and measure the rate it can hold. Moves no charge."""
    from dataclasses import asdict

    from rig.bench.bench import open_wire_log
    from rig.clock import RealClock
    from rig.config.bench import load_bench
    from rig.scheduler.probe import probe as probe_bench

    described = load_bench(bench)
    with open_wire_log(trace, RealClock()) as tracer:
        findings = probe_bench(described, tracer)
    if json:
        print_json(
            [f._asdict() | {"identity": f.identity and asdict(f.identity)} for f in findings]
        )
    else:
        headers = ("name", "instrument", "reading", "ms a reading", "holds Hz")
        print_table(headers, (finding.row() for finding in findings))
    for finding in findings:
        if finding.error:
            warn(f"{finding.name}: {finding.error}")
    raise typer.Exit(any(finding.error for finding in findings))


@commands.command()
def commission(
    bench: BenchFile,
    cell: Annotated[
        str | None,
        typer.Option(
            help="A built-in type or a cell file. Default: cell.toml beside the bench.",
            autocompletion=completion.cells,
        ),
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this channel; may be repeated.")
    ] = None,
    current: Annotated[float | None, typer.Option(metavar="A", help="Default: about C/10.")] = None,
    move_chambers: Annotated[
        bool, typer.Option("--move-chambers", help="Also move each chamber by 5 K and back.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    sim: Sim = False,
    faults: Faults = None,
    trace: TraceFile = Path("commission.log"),
    json: Json = False,
) -> None:
    """Try each instrument on a cell at a small current, and measure its bench keys."""
    from rig.bench.bench import open_wire_log
    from rig.cli import commissioning
    from rig.clock import RealClock, VirtualClock
    from rig.config.bench import load_bench
    from rig.scheduler.commission.procedure import Commissioning, trial_currents
    from rig.scheduler.foreground import faults_for

    described, scheduled = load_bench(bench), faults_for(sim, faults)
    its_cell = commissioning.choose_cell(cell, bench, sim)
    currents = trial_currents(described, its_cell, channel or (), current)
    if not (yes or sim):
        commissioning.ask(its_cell, currents, move_chambers)
    commissioning.stop_on_signals()
    clock, sheet = VirtualClock() if sim else RealClock(), commissioning.Sheet(described, json)
    with (
        open_wire_log(trace, clock) as log,
        closing(Commissioning(described, its_cell, clock, sheet.add, log)) as work,
    ):
        if sim:
            work.simulate(scheduled)
        try:
            work.run(currents, move_chambers or sim)
            sheet.complete = True
        finally:
            sheet.finish(trace, sim)
    raise typer.Exit(not sheet.passed)


@commands.command()
def sim(
    bench: BenchFile,
    cell: Annotated[
        str, typer.Option(help="A built-in type or a cell file.", autocompletion=completion.cells)
    ] = "panasonic-18650pf",
    soc: Annotated[float, typer.Option(help="The cells' SOC at the start, from 0 to 1.")] = 0.6,
    faults: Faults = None,
) -> None:
    """Serve a bench's emulators at its (local) addresses."""
    from rig.bench.simulation import serve_emulators

    def say(line: str) -> None:
        print(line, flush=True)
        progress.serving()

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
    serve_emulators(bench, cell, soc, faults, say)
