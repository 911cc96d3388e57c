"""Read a run from the database."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from rig.files.log import Log
from rig.files.reading import read_log


def run_id_of(source: int | str | Path) -> int | None:
    """The run that a LOG argument names, or None for a file. `./12` names a file."""
    if isinstance(source, str) and source.isascii() and source.isdigit():
        return int(source)
    return source if isinstance(source, int) else None


def load_log(
    source: int | str | Path,
    db: str | Path = "rig.db",
    mapping: Mapping[str, str] | Sequence[str] | None = None,
) -> Log:
    """A run of the database by its id, or a file in any format that `read_log` knows."""
    run_id = run_id_of(source)
    if run_id is None:
        return read_log(str(source), mapping)
    from db import Database

    with Database(db, create=False) as database:
        run, samples = database.run(run_id), database.samples(run_id)
    names = ("cell_temperature_c", "chamber_temperature_c", "net_ah", "step")
    return Log(
        samples["time_s"],
        samples["voltage_v"],
        samples["current_a"],
        **{name: samples[name] for name in names},
        name=f"run {run_id}",
        simulated=bool(run["simulated"]),
    )
