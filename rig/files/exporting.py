"""Write a run, or another format's file, as Battery Data Format with a metadata file."""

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

from rig.errors import InputError
from rig.files.destination import check_output, replacing
from rig.files.mapping import MappingLike
from rig.files.metadata import metadata_path, read_metadata
from rig.files.reading import read_log
from rig.files.stored import as_table, open_database, run_id_of, run_table

_REQUIRED = {"time_s": "Test Time / s", "voltage_v": "Voltage / V", "current_a": "Current / A"}
_OPTIONAL = {
    "step": "Step ID",
    "cell_temperature_c": "Surface Temperature / degC",
    "chamber_temperature_c": "Ambient Temperature / degC",
    "net_ah": "Net Capacity / Ah",
    "soc": "Reference SOC / 1",
    "soe": "Reference SOE / 1",
}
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
    rows: int
    metadata: Path
    notices: list[str]


class _Content(NamedTuple):
    table: pa.Table
    started_at: datetime | None
    about: dict[str, Any]
    notices: list[str]


def export_log(
    source: int | str | Path,
    output: str | Path,
    db: str | Path = "rig.db",
    mapping: MappingLike = None,
    truth: bool = False,
    estimates: bool = False,
) -> Exported:
    """Write a run or a file to `x.bdf.csv` or `x.bdf.parquet`, and `x.bdf.metadata.json`."""
    output = Path(output)
    run_id = run_id_of(source)
    if output.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{output}: the name must end in .bdf.csv or .bdf.parquet")
    for path in (output, metadata_path(output)):
        check_output(path, [str(source) if run_id is None else db], [path.suffix.lower()])
    if run_id is not None:
        content = _from_run(run_id, db, truth, estimates)
    elif truth or estimates:
        raise InputError(f"{source}: only a run has truth and estimates; give a run's id")
    else:
        content = _from_file(Path(str(source)), mapping)
    table = _labelled(content.table, content.started_at)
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
        if output.suffix.lower() == ".csv":
            _write_csv(table, data)
        else:
            pyarrow.parquet.write_table(table, data, compression="zstd")
    return Exported(len(table), metadata_path(output), content.notices)


def _from_run(run_id: int, db: str | Path, truth: bool, estimates: bool) -> _Content:
    with open_database(db) as database:
        run, table = database.run(run_id), run_table(database, run_id, truth, estimates)
        about = {
            "simulated": run["simulated"],
            "run": run,
            "steps": database.steps(run_id),
            "events": database.events(run_id),
        }
    if not len(table):
        raise InputError(f"run {run_id} has no samples")
    notices = []
    if truth and table["soc"].null_count == len(table):
        notices.append(f"run {run_id} has no ground truth")
    if estimates and not any("." in name for name in table.column_names):
        notices.append(f"run {run_id} has no estimates")
    return _Content(table, run["started_at"], about, notices)


def _from_file(path: Path, mapping: MappingLike) -> _Content:
    log = read_log(path, mapping)
    source = {"file": log.name, "format": log.format, "notices": log.notices}
    about = {"source": source} | read_metadata(path) | {"simulated": log.simulated}
    return _Content(as_table(log.columns()), log.started_at, about, log.notices)


def _labelled(table: pa.Table, started_at: datetime | None) -> pa.Table:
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
        if estimator:
            columns[_ESTIMATES[quantity].format(estimator)] = table[name]
    return pa.table(columns)


def _write_csv(table: pa.Table, path: Path) -> None:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(table.column_names)
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
