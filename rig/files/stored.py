"""Read a run from the database."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from rig.errors import InputError
from rig.files.log import Floats, Log
from rig.files.mapping import MappingLike
from rig.files.reading import read_log

if TYPE_CHECKING:
    from db import Database

_TRUTH = ("soc", "soe")
_WHOLE_NUMBERS = ("seq", "step")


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
        name=f"run {run_id}",
        simulated=run["simulated"],
        started_at=run["started_at"],
    )


def load_run(
    run_id: int, db: str | Path = "rig.db", truth: bool = True, estimates: bool = False
) -> pa.Table:
    """A run's samples as an Arrow table, with null for what is missing.

    `truth` adds `soc` and `soe`. `estimates` adds each estimator's columns, named like `ekf.soc`.
    """
    with open_database(db) as database:
        return run_table(database, run_id, truth, estimates)


def open_database(db: str | Path) -> "Database":
    from db import Database

    return Database(db, create=False)


def run_table(database: "Database", run_id: int, truth: bool, estimates: bool) -> pa.Table:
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
    return as_table({name: v for name, v in columns.items() if truth or name not in _TRUTH})


def as_table(columns: dict[str, Floats]) -> pa.Table:
    arrays = {name: pa.array(values, mask=np.isnan(values)) for name, values in columns.items()}
    return pa.table(
        {name: a.cast(pa.int64()) if name in _WHOLE_NUMBERS else a for name, a in arrays.items()}
    )
