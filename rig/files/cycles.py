"""The cycles of a run or a file, as `rig cycles` lists them."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rig.cycles.numbering import later_starts
from rig.cycles.stored import run_cycling
from rig.cycles.table import Cycle, Cycling, log_cycling, with_retention
from rig.errors import InputError
from rig.files.log import Log
from rig.files.mapping import MappingLike
from rig.files.reading import read_log
from rig.files.stored import open_database, run_id_of
from rig.files.timeline import find_gaps
from rig.units import quantity

CYCLE_KEYS = (*Cycle._fields, "set_temperature_c", "log", "simulated")


class Cycles(NamedTuple):
    """A log's cycles. Each row has the `CYCLE_KEYS`."""

    name: str
    simulated: bool
    capacity_ah: float | None
    rows: list[dict[str, Any]]
    notices: list[str]


def load_cycles(
    source: int | str | Path,
    db: str | Path,
    mapping: MappingLike,
    reference: int | None,
    renumber: bool,
) -> Cycles:
    """The cycles of a run or a file.

    `reference` is the cycle that retention refers to, and `renumber` drops a cycler's numbers.
    """
    run_id, set_c = run_id_of(source), None
    if run_id is None:
        log = read_log(str(source), mapping)
        cycling = cycling_of(replace(log, cycle=None) if renumber else log)
        name, simulated, notices = str(source), log.simulated, log.notices
    else:
        with open_database(db) as database:
            run = database.run(run_id)
            cycling = run_cycling(database, run, renumber)
        name, simulated, notices = f"run {run_id}", run["simulated"], _doubts(run, cycling)
        set_c = None if run["campaign_id"] is None else run["temperature_c"]
    if len(cycling.cycles) == 1 and cycling.steps[0].is_found and later_starts(cycling.steps):
        notice = f"{name}: the cycler's cycle number never advances; --renumber finds the cycles"
        notices = [*notices, notice]
    try:
        cycles = with_retention(cycling.cycles, reference)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    about = {"set_temperature_c": set_c, "log": name, "simulated": simulated}
    rows = [cycle._asdict() | about for cycle in cycles]
    return Cycles(name, simulated, cycling.capacity_ah, rows, notices)


def cycling_of(log: Log) -> Cycling:
    return log_cycling(log.columns() | log.cycle_columns(), find_gaps(log.time_s))


def _doubts(run: dict[str, Any], cycling: Cycling) -> list[str]:
    doubts = []
    if run["archive"]:
        lacking = "temperatures and resistances" if cycling.steps else "cycles"
        doubts.append(
            f"run {run['id']} is archived; for its {lacking}, `rig archive --restore {run['id']}`"
        )
    if run["unseen_ah"]:
        unseen = quantity(run["unseen_ah"], "Ah", cycling.capacity_ah)
        doubts.append(f"run {run['id']}: up to {unseen} may have flowed uncounted during a gap")
    return doubts
