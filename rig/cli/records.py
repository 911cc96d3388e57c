"""Commands that list, show and archive what the database holds."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.options import Db, Json, database_url
from rig.cli.output import Layout, print_json, print_records, print_table, tabulate
from rig.errors import InputError

if TYPE_CHECKING:
    from db import Database
    from rig.cycles.procedures.reading import Result
    from rig.estimation.scores import Score

commands = typer.Typer()

Record = dict[str, Any]

_RUNS: Layout = {
    "id": ("id",),
    "campaign": ("campaign_id",),
    "cell": ("serial",),
    "name": ("name",),
    "profile": ("profile",),
    "set degC": ("temperature_c",),
    "cell degC": ("cell_temperature_c", 1, 1),
    "status": ("status",),
    "started (UTC)": ("started_at",),
    "samples": ("samples",),
    "capacity {}": ("capacity_ah", "Ah"),
    "SOH %": ("soh", 100, 1),
    "R0 {}": ("r0_ohm", "ohm"),
    "note": ("note",),
}
_RUN: Layout = {heading: column for heading, column in _RUNS.items() if heading != "id"} | {
    "ended (UTC)": ("ended_at",),
    "channel": ("channel",),
    "rate Hz": ("rate_hz",),
    "late ticks": ("late_ticks",),
    "missed ticks": ("missed_ticks",),
    "energy {}": ("energy_wh", "Wh"),
    "{} perhaps unseen by the truth": ("unseen_ah", "Ah"),
    "message": ("message",),
    "archived in": ("archive",),
}
_STEPS: Layout = {
    "step": ("number",),
    "cycle": ("cycle",),
    "phase": ("phase",),
    "text": ("text",),
    "start s": ("start_s", 1, 1),
    "end s": ("end_s", 1, 1),
    "charge {}": ("charge_ah", "Ah"),
    "energy {}": ("energy_wh", "Wh"),
    "ended by": ("ended_by",),
    "note": ("note",),
}
_EVENTS: Layout = {
    "at (UTC)": ("at",),
    "time s": ("time_s", 1, 1),
    "level": ("level",),
    "kind": ("kind",),
    "value": ("value",),
    "message": ("message",),
}
_PULSES: Layout = {
    "degC": ("temperature_c", 1, 1),
    "SOC %": ("soc", 100, 1),
    "current {}": ("current_a", "A"),
    "after s": ("duration_s", 1, 1),
    "OCV V": ("ocv_v", 1, 3),
    "R0 {}": ("r0_ohm", "ohm"),
    "R {}": ("resistance_ohm", "ohm"),
    "power {}": ("power_w", "W"),
    "note": ("note",),
}
_MOST_ROWS = 60
_ASCII = str.maketrans({"°": "deg", "Δ": "d", "²": "^2", "⁻": "^-", "⁶": "6", "±": "+-"})
_AGE = re.compile(r"(\d{1,5}(?:\.\d+)?) *(h|hours?|d|days?|w|weeks?)?")


@commands.command()
def runs(
    cell: Annotated[str | None, typer.Option(metavar="SERIAL", help="One cell's history.")] = None,
    campaign: Annotated[int | None, typer.Option(metavar="ID", help="One campaign's runs.")] = None,
    as_json: Json = False,
    db: Db = None,
) -> None:
    """List the runs, oldest first."""
    from rig.scheduler.crash_recovery import mark_dead_campaigns_if_possible

    with _open(db) as database:
        mark_dead_campaigns_if_possible(database)
        if campaign is not None:
            database.campaign(campaign)
        cells = database.cells()
        serials = sorted({known["serial"] for known in cells})
        if cell is not None and cell not in serials:
            raise InputError(f"there is no cell {cell!r}; known: {', '.join(serials) or 'none'}")
        found = database.with_cell_temperatures(database.runs(campaign, cell, brief=True))
    if as_json:
        print_json(found)
    elif found:
        listed = {run["cell_id"] for run in found}
        ratings_ah = [known["rated_capacity_ah"] for known in cells if known["id"] in listed]
        print_records(_RUNS, map(_noted, found), min(filter(None, ratings_ah), default=None))
    else:
        print("No runs yet.")


@commands.command()
def show(
    run_id: Annotated[int, typer.Argument(metavar="RUN", help="An id from `rig runs`.")],
    everything: Annotated[bool, typer.Option("--all", help="Do not shorten long tables.")] = False,
    as_json: Json = False,
    db: Db = None,
) -> None:
    """Show a run: its set-up, steps, events, pulses, results and estimator scores."""
    from rig.cycles.procedures import run_results
    from rig.cycles.stored import run_cycling
    from rig.estimation.scores import score_run

    with _open(db) as database:
        (run,) = database.with_cell_temperatures([database.run(run_id)])
        cycling, events = run_cycling(database, run), database.events(run_id)
        steps, hppc = cycling.step_rows(), database.pulses(run_id)
        after_rest = [pulse._asdict() for pulse in cycling.pulses]
        stored, found = (steps, []) if cycling.steps_are_stored else ([], steps)
        results = run_results(database, run, cycling)
        scores = [] if run["archive"] else score_run(database, run_id)
    if as_json:
        parts = {"steps": stored, "events": events, "pulses": hppc}
        parts |= {"found_steps": found, "pulses_after_rest": after_rest}
        parts["results"] = [
            {"procedure": result.procedure, "summary": result.summary, "rows": result.rows}
            for result in results
        ]
        print_json(run | parts | {"scores": [score.to_dict() for score in scores]})
        return
    headings, (values,) = tabulate(_RUN, [_noted(run)], cycling.capacity_ah)
    facts = zip(headings, values, strict=True)
    print_table([f"Run {run_id}", ""], [fact for fact in facts if fact[1] not in (None, "")])
    if run["setup"]:
        print()
        print_table(["Set-up", ""], _setup_rows(run["setup"]))
    for title, layout, records in (
        ("Steps", _STEPS, steps),
        ("Events", _EVENTS, events),
        ("HPPC pulses" if hppc else "Pulses after a rest", _PULSES, hppc or after_rest),
    ):
        _print_part(title, layout, records, everything, cycling.capacity_ah)
    for result in results:
        _print_result(result, everything, cycling.capacity_ah)
    _print_scores(scores)


@commands.command()
def archive(
    run_ids: Annotated[list[int] | None, typer.Argument(metavar="[RUN]...")] = None,
    older_than: Annotated[
        str | None, typer.Option(metavar="AGE", help="Every run that ended this long ago: 90d.")
    ] = None,
    restore: Annotated[bool, typer.Option("--restore", help="Bring the runs back.")] = False,
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the files are kept. Default: rig-archive."),
    ] = None,
    as_json: Json = False,
    db: Db = None,
) -> None:
    """Move the rows of ended runs to Parquet files, verified before anything is removed."""
    from db import archive as store

    if bool(run_ids) == (older_than is not None) or (restore and not run_ids):
        raise InputError("name the runs, or give --older-than; --restore needs their ids")
    before = None if older_than is None else datetime.now(UTC) - _age(older_than)
    moved = []
    with _open(db) as database:
        chosen = (
            store.archivable(database, before) if before else list(dict.fromkeys(run_ids or []))
        )
        for run_id in chosen:
            store.check_archivable(database, run_id)
        home = (database.path.parent if database.path else Path()) / "rig-archive"
        for run_id in chosen:
            if restore:
                place = store.restore_run(database, run_id, folder)
            else:
                place = store.archive_run(database, run_id, folder or home)
            moved.append({"id": run_id, "folder": str(place), "archived": not restore})
            if not as_json:
                print(f"run {run_id} {'restored from' if restore else 'archived in'} {place}")
    if as_json:
        print_json(moved)
    elif not moved:
        print(f"No run to archive: none has been over for {older_than}.")


def _open(db: str | None) -> "Database":
    from db import Database

    return Database(database_url(db), create=False)


def _age(text: str) -> timedelta:
    if not (found := _AGE.fullmatch(text.strip().lower())):
        raise InputError(f"--older-than {text}: give hours, days or weeks, such as 12h, 90d or 8w")
    return float(found[1]) * timedelta(hours={"h": 1, "d": 24, "w": 168}[(found[2] or "d")[0]])


def _setup_rows(setup: Record) -> list[tuple[str, str]]:
    instruments = setup.get("instruments") or {}
    rest = {key: value for key, value in setup.items() if key != "instruments" and value != {}}
    return [(key, _words(value)) for key, value in (*instruments.items(), *rest.items())]


def _words(value: object, inner: bool = False) -> str:
    if isinstance(value, dict):
        known = [(key, item) for key, item in value.items() if item not in (None, "", [])]
        parts = [key if item == {} else f"{key}={_words(item, True)}" for key, item in known]
    elif isinstance(value, list):
        parts = [_words(item, True) for item in value]
    else:
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    return f"({', '.join(parts)})" if inner else ", ".join(parts)


def _print_part(
    title: str, layout: Layout, records: list[Record], everything: bool, capacity_ah: float | None
) -> None:
    if not records:
        return
    if len(records) > _MOST_ROWS and not everything:
        title += f" (the first and last {_MOST_ROWS // 2} of {len(records)}; --all shows all)"
        records = records[: _MOST_ROWS // 2] + records[-_MOST_ROWS // 2 :]
    print(f"\n{title}")
    print_records(layout, map(_noted, records), capacity_ah)


def _print_result(result: "Result", everything: bool, capacity_ah: float | None) -> None:
    layout: Layout = {}
    for label, key, unit, factor, decimals in result.filled_columns:
        if unit:
            layout[f"{label} {{}}"] = (key, unit)
        else:
            is_text = any(isinstance(row[key], str) for row in result.rows)
            heading = label.replace(" / ", " ").translate(_ASCII)
            layout[heading] = (key,) if is_text else (key, factor, decimals)
    _print_part(f"{result.title}: {result.summary}", layout, result.rows, everything, capacity_ah)


def _print_scores(scores: list["Score"]) -> None:
    from rig.estimation import tables

    for title, table in tables.score_tables(scores):
        print(f"\n{title}")
        print_table(*table)
    if notes := tables.notes(scores):
        print("", *notes, sep="\n")


def _noted(record: Record) -> Record:
    flags = {
        "simulated": record.get("simulated"),
        "archived": record.get("archive"),
        "derated": record.get("derated"),
        "invalid": record.get("valid") is False,
    }
    return {"note": ", ".join(word for word, raised in flags.items() if raised)} | record
