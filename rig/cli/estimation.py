"""`rig fit`, `rig estimate` and `rig compare`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from rig.cli import completion, progress
from rig.cli.logs import ColumnMap
from rig.cli.options import Db, Json, database_url
from rig.cli.output import print_json, print_table, warn
from rig.errors import InputError
from rig.estimation.external import file_of

if TYPE_CHECKING:
    from estimators import CellModel
    from rig.estimation.tables import Table

commands = typer.Typer()

_OWN = "file.py:Class, lib.so, model.fmu or serial:PORT"

Output = Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")]
Model = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Cell model from rig fit. Default: the run's.")
]
Soc0 = Annotated[
    float | None, typer.Option(metavar="X", help="The SOC that estimators start from, 0 to 1.")
]


@commands.command()
def fit(
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Files, or ids of runs.")],
    capacity: Annotated[float, typer.Option(metavar="AH", help="SOC is counted over this.")],
    output: Output,
    aged: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LOG[=AH]",
            help="A log of the cell when older, and its capacity then. Without one, the log must "
            "run from full to empty. Repeatable.",
        ),
    ] = None,
    min_voltage: Annotated[
        float | None, typer.Option(metavar="V", help="For pulse power. Default: the logs' lowest.")
    ] = None,
    max_voltage: Annotated[
        float | None, typer.Option(metavar="V", help="For pulse power. Default: the logs' highest.")
    ] = None,
    mapping: ColumnMap = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Fit a cell model to HPPC, OCV and drive logs. Each must hold a full charge."""
    from rig.estimation import fitting, tables
    from rig.files.destination import check_output, replacing

    url = database_url(db)
    older = [_parse_aged(item) for item in aged or []]
    check_output(output, [*logs, *(log for log, _ in older), url], [".json"])
    window_v = (min_voltage, max_voltage)
    result = fitting.fit(
        logs, capacity, aged=older, window_v=window_v, db=url, mapping=mapping, notify=warn
    )
    with replacing(output) as draft:
        draft.write_text(result.model.to_json(), encoding="utf-8")
    for warning in result.model.warnings:
        warn(warning)
    if as_json:
        print_json({"model": str(output), **tables.fit_dict(result)})
        return
    if result.pulses:
        print("HPPC pulses; power is to {:g} V and {:g} V".format(*result.window_v))
        print_table(*tables.pulse_table(result))
    source = " of simulated logs" if result.simulated else ""
    print(f"Wrote {output}: voltage error {1000 * result.model.voltage_rmse_v:.1f} mV RMS{source}")
    if older:
        print(f"It holds the OCV down to {100 * result.model.lowest_soh:.1f} % SOH")


@commands.command()
def estimate(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A file, or the id of a run.")],
    output: Output,
    model: Model = None,
    estimator: Annotated[
        str,
        typer.Option(
            "--estimator",
            "-e",
            metavar="NAME",
            help=f"Or {_OWN}.",
            autocompletion=completion.estimator,
        ),
    ] = "default",
    soc0: Soc0 = None,
    capacity: Annotated[
        float | None,
        typer.Option(metavar="AH", help="Starting capacity. Default: the run's or the model's."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting of the estimator. Repeatable."),
    ] = None,
    mapping: ColumnMap = None,
    db: Db = None,
) -> None:
    """Replay an estimator over a log. On a run, this gives its online estimates exactly."""
    from rig.estimation import replay
    from rig.estimation.tables import write_estimates
    from rig.files.destination import check_output

    url = database_url(db)
    check_output(output, [log, model, url, file_of(estimator)], [".csv", ".parquet"])
    result = replay.estimate(
        log,
        estimator,
        model=_load_model(model),
        soc0=soc0,
        capacity_ah=capacity,
        settings=_parse_settings(settings),
        db=url,
        mapping=mapping,
        notify=warn,
    )
    write_estimates(output, result)
    print(f"Wrote {output}: {len(result.time_s):,} rows")
    if result.step_time:
        print(f"The processor {result.step_time.describe()}")


@commands.command()
def compare(
    logs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[LOG]...", help="Files or runs. Default: the latest campaign's."),
    ] = None,
    estimators: Annotated[
        list[str] | None,
        typer.Option(
            "--estimator",
            "-e",
            metavar="NAME",
            help=f"Or {_OWN}. Repeatable.",
            autocompletion=completion.estimators,
        ),
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario",
            "-s",
            metavar="NAME",
            help=f"One of {', '.join(completion.SCENARIOS)}. all is the faults at once, and every "
            "is each in turn. Repeatable.",
            autocompletion=completion.scenarios,
        ),
    ] = None,
    identifiers: Annotated[
        list[str] | None,
        typer.Option(
            "--identifier",
            metavar="NAME",
            help="Scored by voltage error. Or every.",
            autocompletion=completion.identifiers,
        ),
    ] = None,
    model: Model = None,
    capacity: Annotated[
        float | None,
        typer.Option(metavar="AH", help="Starting capacity; a file's truth is counted over it."),
    ] = None,
    soc0: Soc0 = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME.KEY=VALUE", help="An estimator's setting."),
    ] = None,
    fail_above: Annotated[
        float | None,
        typer.Option(metavar="POINTS", help="Exit 1 if an estimator's SOC MAE is above this."),
    ] = None,
    paper: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Rebuild the tables of a method's paper, or of all.",
            autocompletion=completion.papers,
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="With --paper: the measured Panasonic 18650PF logs."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Also write CSV, or JSON to a .json."),
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: Json = False,
    mapping: ColumnMap = None,
    db: Db = None,
) -> None:
    """Score estimators against the truth, beside plain ampere-hour counting."""
    from rig.estimation import comparison, tables
    from rig.estimation.scores import check_gate_limit, enforce_gate
    from rig.files.destination import check_output

    url, names = database_url(db), _split(estimators)
    check_gate_limit(fail_above)
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    if output:
        sources = [file_of(name) for name in names]
        check_output(output, [*(logs or []), model, url, *sources], [".csv", ".json"])
    if paper is not None:
        others = (logs, names, scenarios, identifiers, model, capacity, soc0, settings, fail_above)
        if any(option not in (None, []) for option in others):
            raise InputError("--paper sets its own logs, estimators and scenarios: give it alone")
        _rebuild(paper, data, _Outlet(output, as_csv, as_json))
        return
    if data is not None:
        raise InputError("--data goes with --paper; name other logs as arguments")
    scores = comparison.compare(
        logs or [],
        names,
        _split(scenarios),
        identifiers=_split(identifiers),
        model=model,
        capacity_ah=capacity,
        soc0=soc0,
        settings=_by_estimator(_parse_settings(settings)),
        db=url,
        mapping=mapping,
        notify=warn,
        progress=progress.say,
    )
    rows = [score.to_dict() for score in scores]
    _Outlet(output, as_csv, as_json).show(rows, tables.score_tables(scores), tables.notes(scores))
    if fail_above is not None:
        enforce_gate(scores, fail_above)


class _Outlet(NamedTuple):
    file: Path | None
    as_csv: bool
    as_json: bool

    def show(
        self,
        rows: list[dict[str, Any]],
        titled: Iterable[tuple[str, "Table"]],
        notes: Iterable[str] = (),
    ) -> None:
        from rig.estimation.tables import as_csv, write_rows

        if self.file:
            write_rows(self.file, rows)
        if self.as_json:
            print_json(rows)
        elif self.as_csv:
            print(as_csv(rows), end="")
        else:
            for title, table in titled:
                print(title)
                print_table(*table)
                print()
            for note in notes:
                print(note)


def _rebuild(paper: str, data: Path | None, outlet: _Outlet) -> None:
    from rig.papers.rebuild import rebuild
    from rig.papers.tables import all_rows, paper_table

    tables = rebuild(paper, data, progress.say)
    outlet.show(all_rows(tables), [(table.title, paper_table(table)) for table in tables])


def _split(items: list[str] | None) -> list[str]:
    """Options may be repeated or joined by commas, which a file's name may also hold."""
    names = []
    for item in items or []:
        whole = Path(file_of(item)).is_file()
        names += [item] if whole else [name.strip() for name in item.split(",")]
    return names


def _by_estimator(settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    grouped: dict[str, dict[str, Any]] = {}
    for path, value in settings.items():
        name, _, key = path.rpartition(".")
        if not name:
            raise InputError(f"--set {path}: say whose setting it is, as in ekf.{key}={value}")
        grouped.setdefault(name, {})[key] = value
    return grouped


def _parse_aged(item: str) -> tuple[str, float | None]:
    log, equals, text = item.rpartition("=")
    if not equals or Path(item).is_file():
        return item, None
    try:
        return log, float(text)
    except ValueError:
        raise InputError(f"--aged {item}: write it as LOG or LOG=AH, as in old.csv=2.4") from None


def _load_model(path: Path | None) -> "CellModel | None":
    from estimators import CellModel

    return None if path is None else CellModel.load(path)


def _parse_settings(items: list[str] | None) -> dict[str, Any]:
    import tomllib

    settings = {}
    for item in items or []:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise InputError(f"--set {item}: write it as KEY=VALUE")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = text
    return settings
