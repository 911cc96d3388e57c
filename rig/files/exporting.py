"""Write a run, or another format's file, as Battery Data Format or a workbook."""

import csv
import io
import json
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from rig.cycles.counting import AMOUNTS
from rig.cycles.pulses import Pulse
from rig.cycles.steps import amounts_by_sample, cycle_by_sample
from rig.cycles.stored import run_cycling
from rig.cycles.table import Cycle, Cycling
from rig.errors import InputError
from rig.files.cycles import cycling_of
from rig.files.destination import check_output, replacing
from rig.files.log import Floats
from rig.files.mapping import MappingLike
from rig.files.metadata import metadata_path, read_metadata
from rig.files.reading import read_log
from rig.files.stored import (
    SENSOR,
    SENSOR_AGE,
    as_table,
    open_database,
    run_columns,
    run_id_of,
    sensors_of,
)

_REQUIRED = {"time_s": "Test Time / s", "voltage_v": "Voltage / V", "current_a": "Current / A"}
_OPTIONAL = {
    "step": "Step ID",
    "cell_temperature_c": "Surface Temperature / degC",
    "chamber_temperature_c": "Ambient Temperature / degC",
    "net_ah": "Net Capacity / Ah",
    "soc": "Reference SOC / 1",
    "soe": "Reference SOE / 1",
}
_CYCLING = {
    "cycle": "Cycle Count / 1",
    "charge_ah": "Charging Capacity / Ah",
    "discharge_ah": "Discharging Capacity / Ah",
    "charge_wh": "Charging Energy / Wh",
    "discharge_wh": "Discharging Energy / Wh",
}
_STEP_KEYS = (
    *("number", "cycle", "phase", "text", "start_s", "end_s", "charge_ah", "discharge_ah"),
    *("charge_wh", "discharge_wh", "ended_by", "derated", "valid"),
)
_PULSE_KEYS = [key for key in Pulse._fields if key != "cycle"]
_MOST_WORKBOOK_SAMPLES = 5_000_000
# A user's name for an estimator never starts a cell, where a spreadsheet would run it.
_ESTIMATES = {
    "soc": "Estimated SOC ({}) / 1",
    "soc_std": "Estimated SOC Std ({}) / 1",
    "soe": "Estimated SOE ({}) / 1",
    "capacity_ah": "Estimated Capacity ({}) / Ah",
    "r0_ohm": "Estimated R0 ({}) / ohm",
    "voltage_v": "Estimated Voltage ({}) / V",
}


class Exported(NamedTuple):
    """How many rows were written, where the metadata went, and what to tell the user."""

    rows: int
    metadata: Path
    notices: list[str]


class _Content(NamedTuple):
    """All that is written of a run or a file, whatever the format."""

    table: pa.Table
    started_at: datetime | None
    about: dict[str, Any]
    notices: list[str]
    cycling: Cycling
    pulses: list[dict[str, Any]]
    facts: dict[str, Any]
    sensor_labels: dict[str, str]


def export_log(
    source: int | str | Path,
    output: str | Path,
    db: str | Path = "rig.db",
    mapping: MappingLike = None,
    truth: bool = False,
    estimates: bool = False,
) -> Exported:
    """Write a run or a file to `x.bdf.csv`, `x.bdf.parquet` or `x.xlsx`, and a metadata file."""
    output = Path(output)
    run_id = run_id_of(source)
    if (form := output.suffix.lower()) not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"{output}: the name must end in .bdf.csv or .bdf.parquet, or in .xlsx")
    for path in (output, metadata_path(output)):
        check_output(path, [str(source) if run_id is None else db], [path.suffix.lower()])
    if run_id is not None:
        content = _from_run(run_id, db, truth, estimates, form)
    elif truth or estimates:
        raise InputError(f"{source}: only a run has truth and estimates; give a run's id")
    else:
        content = _from_file(Path(str(source)), mapping, form)
    table = _labelled(content.table, content.started_at, content.sensor_labels)
    about = content.about | {
        "software": f"cellrig {version('cellrig')}",
        "positive_current": "charge",
        "rows": len(table),
        "columns": table.column_names,
    }
    text = json.dumps(about, indent=2, default=datetime.isoformat) + "\n"
    # Both are complete before either takes its place.
    with replacing(metadata_path(output)) as metadata, replacing(output) as data:
        metadata.write_text(text, encoding="utf-8")
        if form == ".csv":
            _write_csv(table, data)
        elif form == ".xlsx":
            _write_xlsx(table, content, data)
        else:
            pyarrow.parquet.write_table(table, data, compression="zstd")
    return Exported(len(table), metadata_path(output), content.notices)


def _from_run(run_id: int, db: str | Path, truth: bool, estimates: bool, form: str) -> _Content:
    with open_database(db) as database:
        run = database.run(run_id)
        _check_size(f"run {run_id}", run["samples"], form)
        columns = run_columns(database, run_id, truth, estimates)
        cycling, pulses = run_cycling(database, run), database.pulses(run_id)
        about = {
            "simulated": run["simulated"],
            "run": run,
            "steps": database.steps(run_id),
            "events": database.events(run_id),
        }
    if not len(columns["seq"]):
        raise InputError(f"run {run_id} has no samples")
    table = as_table(columns | _cycling_columns(cycling, columns))
    notices = []
    if truth and table["soc"].null_count == len(table):
        notices.append(f"run {run_id} has no ground truth")
    labels = _sensor_labels(run, table.column_names)
    if estimates and not any("." in name and name not in labels for name in table.column_names):
        notices.append(f"run {run_id} has no estimates")
    return _Content(table, run["started_at"], about, notices, cycling, pulses, run, labels)


def _sensor_labels(run: dict[str, Any], names: list[str]) -> dict[str, str]:
    labels = {}
    for sensor, about in sensors_of(run).items():
        unit = about["unit"].replace("°C", "degC") or "1"
        labels[SENSOR + sensor] = f"Sensor ({sensor}) / {unit}"
        labels[SENSOR_AGE + sensor] = f"Sensor Age ({sensor}) / s"
    return {name: label for name, label in labels.items() if name in names}


def _from_file(path: Path, mapping: MappingLike, form: str) -> _Content:
    log = read_log(path, mapping)
    _check_size(str(path), len(log), form)
    source = {"file": log.name, "format": log.format, "notices": log.notices}
    about = {"source": source} | read_metadata(path) | {"simulated": log.simulated}
    cycling = cycling_of(log)
    cycle = cycle_by_sample(cycling.steps, {"seq": np.arange(len(log))})
    table = as_table(log.columns() | log.cycle_columns() | {"cycle": cycle})
    return _Content(table, log.started_at, about, log.notices, cycling, [], source, {})


def _check_size(name: str, samples: int, form: str) -> None:
    if form == ".xlsx" and samples > _MOST_WORKBOOK_SAMPLES:
        raise InputError(
            f"{name} has {samples:,} samples, and a workbook takes {_MOST_WORKBOOK_SAMPLES:,}; "
            "export it as .bdf.parquet, and its cycles with `rig cycles --csv`"
        )


def _cycling_columns(cycling: Cycling, samples: dict[str, Floats]) -> dict[str, Floats]:
    """With these counters, a thinned log still gives the cycles that were counted in full."""
    if not cycling.steps:
        return {}
    counters = np.cumsum(amounts_by_sample(cycling.steps, samples), axis=1).round(12)
    cycle = cycle_by_sample(cycling.steps, samples)
    return {"cycle": cycle, **dict(zip(AMOUNTS, counters, strict=True))}


def _labelled(table: pa.Table, started_at: datetime | None, sensors: dict[str, str]) -> pa.Table:
    columns = {label: table[name] for name, label in _REQUIRED.items()}
    if started_at:
        # Whole milliseconds, so that the start can be recovered exactly.
        columns["Unix Time / s"] = round(started_at.timestamp(), 3) + table["time_s"].to_numpy()
    if "step" in table.column_names and not table["step"].null_count:
        steps = table["step"].to_numpy()
        columns["Step Count / 1"] = 1 + np.cumsum(np.diff(steps, prepend=steps[0]) != 0)
    for name, label in _OPTIONAL.items():
        if name in table.column_names and table[name].null_count < len(table):
            columns[label] = table[name]
    for name in table.column_names:
        estimator, _, quantity = name.rpartition(".")
        if estimator and name not in sensors:
            columns[_ESTIMATES[quantity].format(estimator)] = table[name]
    columns |= {
        label: table[name] for name, label in _CYCLING.items() if name in table.column_names
    }
    return pa.table(columns | {label: table[name] for name, label in sensors.items()})


def _write_csv(table: pa.Table, path: Path) -> None:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(table.column_names)
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def _write_xlsx(table: pa.Table, content: _Content, path: Path) -> None:
    from rig.files.xlsx import Sheet, records_sheet, table_sheet, write_workbook

    cycling = content.cycling
    steps = [
        row | dict(zip(AMOUNTS, step.amounts.tolist(), strict=True))
        for step, row in zip(cycling.steps, cycling.step_rows(), strict=True)
    ]
    facts = content.facts | {"simulated": content.about["simulated"]}
    plain = [fact for fact in facts.items() if not isinstance(fact[1], dict | list | None)]
    sheets = [
        Sheet("Cycles", Cycle._fields, cycling.cycles),
        records_sheet("Steps", steps, _STEP_KEYS),
        table_sheet("Samples", table),
        records_sheet(
            "Pulses", content.pulses or [p._asdict() for p in cycling.pulses], _PULSE_KEYS
        ),
        Sheet("About", ("key", "value"), [*plain, ("positive_current", "charge")]),
    ]
    write_workbook(path, sheets)
