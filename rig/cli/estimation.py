"""`rig fit`, `rig estimate` and `rig compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rig.cli.logs import ColumnMap
from rig.cli.options import Db, Json, database_url
from rig.cli.output import print_json, print_table, warn
from rig.errors import InputError

if TYPE_CHECKING:
    from estimators import CellModel

commands = typer.Typer()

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
    from rig.estimation.writing import check_output, replacing

    url = database_url(db)
    check_output(output, [*logs, url])
    window_v = (min_voltage, max_voltage)
    result = fitting.fit(logs, capacity, window_v=window_v, db=url, mapping=mapping, notify=warn)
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


@commands.command()
def estimate(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A file, or the id of a run.")],
    output: Output,
    model: Model = None,
    estimator: Annotated[
        str, typer.Option("--estimator", "-e", metavar="NAME", help="Or file.py:Class.")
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
    from rig.estimation.writing import check_output, write_estimates

    url = database_url(db)
    check_output(output, [log, model, url, estimator.rpartition(":")[0]])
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
    write_estimates(output, result.time_s, result.estimates)
    print(f"Wrote {output}: {len(result.time_s):,} rows")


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
