"""What `rig commission` asks and prints."""

import json
import signal
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import typer

from rig.cli.output import print_json
from rig.config.bench import Bench
from rig.config.cell import Cell, load_cell
from rig.errors import InputError
from rig.scheduler.commission.climate_checks import MOVE_K
from rig.scheduler.commission.findings import Finding, Verdict

_STOPPING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def choose_cell(named: str | None, bench: Path, sim: bool) -> Cell:
    beside = bench.with_name("cell.toml")
    if not (named or beside.is_file() or sim):
        raise InputError("say which cell is connected with --cell: its limits guard the checks")
    return load_cell(named or (str(beside) if beside.is_file() else "panasonic-18650pf"))


def ask(cell: Cell, currents: Mapping[str, float], move_chambers: bool) -> None:
    lines = [f"This charges and discharges the cell ({cell.name}) for about a minute on each of:"]
    lines += [f"  {name}, at up to {current_a:.3g} A" for name, current_a in currents.items()]
    if move_chambers:
        lines.append(
            f"It then moves each chamber by {MOVE_K:g} K, and leaves it running as warm as now."
        )
    lines.append("Use a half-charged cell, and stay at the bench with a way to cut the current.")
    typer.echo("\n".join(lines), err=True)
    typer.confirm("Go on?", abort=True, err=True)


def stop_on_signals() -> None:
    """The first acts as Ctrl-C. Later ones must not cut the switching off short."""
    numbers = [getattr(signal, name) for name in _STOPPING if hasattr(signal, name)]

    def stop(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, stop)


class Sheet:
    """The findings so far. Each is printed as it comes, unless they are wanted as JSON."""

    def __init__(self, bench: Bench, as_json: bool) -> None:
        self.complete = False
        self._as_json = as_json
        self._width = max(len(name) for name, _ in bench.devices())
        self._findings: list[tuple[str, Finding]] = []

    @property
    def passed(self) -> bool:
        return self.complete and not self._failures()

    def add(self, name: str, finding: Finding) -> None:
        self._findings.append((name, finding))
        verdict = finding.verdict.upper() if finding.verdict is Verdict.FAIL else finding.verdict
        line = f"{name:{self._width}}  {finding.check:19}  {verdict:7}  {finding.detail}"
        if not self._as_json or finding.verdict is Verdict.FAIL:
            typer.echo(line, err=self._as_json)

    def finish(self, log: Path | None, simulated: bool) -> None:
        keys: dict[str, dict[str, float | bool]] = {}
        for name, finding in self._findings:
            if finding.keys:
                keys.setdefault(name, {}).update(finding.keys)
        if self._as_json:
            checks = [{"name": name} | asdict(finding) for name, finding in self._findings]
            outcome = {"passed": self.passed, "simulated": simulated, "wire_log": str(log)}
            print_json(outcome | {"checks": checks, "keys": keys})
            return
        for name, measured in keys.items():
            print(f"\nMeasured, for the bench file's table of channel {name}:")
            print("\n".join(f"{key} = {json.dumps(value)}" for key, value in measured.items()))
        outcome_text = f"{self._failures()} failed" if self.complete else "Not finished"
        print(f"\n{'Passed' if self.passed else outcome_text}{', SIMULATED' * simulated}.", end=" ")
        print(f"The wire log is {log}; attach it to a bug report.", flush=True)

    def _failures(self) -> int:
        return sum(finding.verdict is Verdict.FAIL for _, finding in self._findings)
