"""Commands that try or emulate a bench's instruments, with no campaign."""

import signal
from typing import Annotated

import typer

from rig.cli.options import BenchFile, Faults, Json, TraceFile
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
def sim(
    bench: BenchFile,
    cell: Annotated[
        str, typer.Option(help="A built-in type or a cell file.")
    ] = "panasonic-18650pf",
    soc: Annotated[float, typer.Option(help="The cells' SOC at the start, from 0 to 1.")] = 0.6,
    faults: Faults = None,
) -> None:
    """Serve a bench's emulators at its (local) addresses."""
    from rig.bench.simulation import serve_emulators

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
    serve_emulators(bench, cell, soc, faults, lambda line: print(line, flush=True))
