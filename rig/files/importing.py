"""Store a file's log in the database as a run."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from db import Database
from db.records import Event
from rig.cycles.finding import find_steps
from rig.files.log import Floats, Log
from rig.files.mapping import MappingLike
from rig.files.reading import read_log
from rig.files.timeline import find_gaps
from rig.status import EventKind, Level

_CHUNK_ROWS = 1_000_000
_MOST_GAP_EVENTS = 1000


class Imported(NamedTuple):
    """The run that holds a file's log, and whether this import made it."""

    run_id: int
    is_new: bool
    log: Log


def import_log(
    path: str | Path,
    db: str | Path = "rig.db",
    mapping: MappingLike = None,
    serial: str | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Imported:
    """Store a file whole or not at all. The same file, read the same way, is stored only once.

    `serial` adds the run to that cell's history. `progress` is given the rows stored so far and
    their total after each million.
    """
    log = read_log(path, mapping)
    digest = _digest(Path(path), log)
    steps = find_steps(log.columns() | log.cycle_columns(), find_gaps(log.time_s))
    with Database(db) as database:
        run_id, is_new = database.import_run(
            log.name,
            digest,
            _chunks(log, progress),
            cell={"serial": serial, "simulated": log.simulated} if serial else None,
            steps=steps,
            events=_events(log),
            simulated=log.simulated,
            started_at=log.started_at,
            ended_at=log.started_at and log.started_at + timedelta(seconds=log.time_s[-1]),
            temperature_c=_chamber_temperature_c(log),
            setup={"source": {"file": log.name, "format": log.format}},
        )
        if not is_new and database.steps(run_id) != [s | {"run_id": run_id} for s in steps]:
            database.replace_steps(run_id, steps)
            notice = f"run {run_id} keeps its samples; its steps and cycles are now as read here"
            log = replace(log, notices=[*log.notices, notice])
        if serial and (kept := database.run(run_id)["serial"]) != serial:
            whose = f"as cell {kept}" if kept else "with no cell"
            notice = f"run {run_id} was imported {whose} and stays so; it does not join {serial}"
            log = replace(log, notices=[*log.notices, notice])
    return Imported(run_id, is_new, log)


def _digest(path: Path, log: Log) -> str:
    """Covers the values too, so that a corrected mapping gives a new run."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    for name, values in log.columns().items():
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _chunks(log: Log, progress: Callable[[int, int], object] | None) -> Iterator[dict[str, Floats]]:
    for start in range(0, len(log), _CHUNK_ROWS):
        if start and progress:
            progress(start, len(log))
        yield {name: values[start : start + _CHUNK_ROWS] for name, values in log.columns().items()}


def _events(log: Log) -> list[Event]:
    events = [Event(Level.WARNING, EventKind.IMPORT, notice) for notice in log.notices]
    rows = find_gaps(log.time_s)
    lengths_s = log.time_s[rows] - log.time_s[rows - 1]
    for n in np.sort(np.argsort(lengths_s)[-_MOST_GAP_EVENTS:]):
        length_s, time_s = float(lengths_s[n]), float(log.time_s[rows[n]])
        events.append(
            Event(
                Level.WARNING, EventKind.GAP, f"no samples for {length_s:.1f} s", length_s, time_s
            )
        )
    return events


def _chamber_temperature_c(log: Log) -> float | None:
    if log.chamber_temperature_c is None:
        return None
    return round(float(np.nanmedian(log.chamber_temperature_c)), 0)
