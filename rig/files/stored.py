"""Read a run from the database, or a file in its place."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rig.cycles.steps import cycle_by_sample
from rig.cycles.stored import run_cycling
from rig.errors import InputError
from rig.files.log import Floats, Log
from rig.files.mapping import MappingLike
from rig.files.reading import read_log

if TYPE_CHECKING:
    from db import Database

_TRUTH = ("soc", "soe")
_WHOLE_NUMBERS = ("seq", "step", "cycle")
SENSOR, SENSOR_AGE = "sensor:", "age_s:"


def run_id_of(source: int | str | Path) -> int | None:
    """The run that a LOG argument names, or None for a file. `./12` names a file."""
    if isinstance(source, str) and source.isascii() and source.isdigit() and len(source) < 20:
        return int(source)
    return source if isinstance(source, int) else None


def load_log(
    source: int | str | Path, db: str | Path = "rig.db", mapping: MappingLike = None
) -> Log:
    """A run of the database by its id, or a file in any format that `read_log` knows."""
    run_id = run_id_of(source)
    if run_id is None:
        return read_log(str(source), mapping)
    with open_database(db) as database:
        run, samples = database.run(run_id), database.samples(run_id)
        samples["cycle"] = cycle_by_sample(run_cycling(database, run).steps, samples)
    if not len(samples["seq"]):
        raise InputError(f"run {run_id} has no samples")

    def optional(name: str) -> Floats | None:
        return None if np.isnan(samples[name]).all() else samples[name]

    return Log(
        samples["time_s"],
        samples["voltage_v"],
        samples["current_a"],
        cell_temperature_c=optional("cell_temperature_c"),
        chamber_temperature_c=optional("chamber_temperature_c"),
        net_ah=optional("net_ah"),
        step=optional("step"),
        cycle=optional("cycle"),
        name=f"run {run_id}",
        simulated=run["simulated"],
        started_at=run["started_at"],
    )


def load_run(
    run_id: int, db: str | Path = "rig.db", truth: bool = True, estimates: bool = False
) -> pa.Table:
    """A run's samples as an Arrow table, with null for what is missing.

    `truth` adds `soc` and `soe`. `estimates` adds each estimator's columns, named like `ekf.soc`.
    Named sensors are columns like `sensor:tab`, and a BMS's also have one like `age_s:pack.soc`.
    """
    with open_database(db) as database:
        columns = run_columns(database, run_id, truth, estimates)
        steps = run_cycling(database, database.run(run_id)).steps
    return as_table(columns | {"cycle": cycle_by_sample(steps, columns)})


def open_database(db: str | Path) -> "Database":
    from db import Database

    return Database(db, create=False)


def run_columns(
    database: "Database", run_id: int, truth: bool, estimates: bool
) -> dict[str, Floats]:
    columns = database.samples(run_id)
    seq = columns["seq"]
    for estimator in database.estimator_names(run_id) if estimates else ():
        stored = database.estimates(run_id, estimator)
        _, here, there = np.intersect1d(
            seq, stored.pop("seq"), assume_unique=True, return_indices=True
        )
        for name, values in stored.items():
            if not np.isnan(values).all():
                columns[f"{estimator}.{name}"] = aligned = np.full(len(seq), np.nan)
                aligned[here] = values[there]
    described = sensors_of(database.run(run_id))
    for sensor in database.sensor_names(run_id):
        columns[SENSOR + sensor], age_s = held_readings(database, run_id, sensor, columns)
        about = described.get(sensor, {})
        if about.get("bms") and about["unit"]:
            columns[SENSOR_AGE + sensor] = age_s
    return {name: v for name, v in columns.items() if truth or name not in _TRUTH}


def sensors_of(run: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The `quantity`, `unit` and `bms` of each of a run's named sensors."""
    return dict((run["setup"] or {}).get("sensors", {}))


def held_readings(
    database: "Database", run_id: int, sensor: str, samples: dict[str, Floats]
) -> tuple[Floats, Floats]:
    """A sensor's value and its age at each sample, as the rig knew them then."""
    stored, seq, time_s = database.readings(run_id, sensor), samples["seq"], samples["time_s"]
    at = np.searchsorted(seq, stored["seq"])
    read_s = np.append(time_s, np.nan)[at] - stored["age_s"]  # a live run grows
    latest = np.searchsorted(stored["seq"], seq, "right") - 1
    value = np.append(stored["value"], np.nan)[latest]
    return value, (time_s - np.append(read_s, np.nan)[latest]).round(3)


def as_table(columns: dict[str, Floats]) -> pa.Table:
    arrays = {name: pa.array(values, mask=np.isnan(values)) for name, values in columns.items()}
    return pa.table(
        {name: a.cast(pa.int64()) if name in _WHOLE_NUMBERS else a for name, a in arrays.items()}
    )
