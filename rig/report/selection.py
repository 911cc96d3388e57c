"""What a report is about: a run, campaigns or cells."""

from collections.abc import Sequence
from typing import NamedTuple

from db import Database
from db.errors import NotFoundError
from db.records import Record
from rig.errors import InputError


class Selection(NamedTuple):
    """`events` are those that belong to its campaigns but to no run."""

    title: str
    slug: str
    runs: list[Record]
    events: Sequence[Record] = ()


def select_runs(
    database: Database,
    run: int | None,
    campaign: int | Sequence[int] | None,
    cell: str | Sequence[str] | None,
) -> Selection:
    """With nothing named: the campaign that ran last or, failing that, the latest import."""
    campaigns = [campaign] if isinstance(campaign, int) else list(dict.fromkeys(campaign or ()))
    serials = [cell] if isinstance(cell, str) else list(dict.fromkeys(cell or ()))
    if (run is not None) + bool(campaigns) + bool(serials) > 1:
        raise InputError("a report is about a run, campaigns or cells: name only one kind")
    if run is not None:
        return _of_run(database.run(run))
    if serials:
        return _of_cells(database, serials)
    return _of_campaigns(database, campaigns) if campaigns else _latest(database)


def _of_run(run: Record) -> Selection:
    return Selection(f"Run {run['id']}: {run['name']}", f"run-{run['id']}", [run])


def _of_cells(database: Database, serials: list[str]) -> Selection:
    runs = [run for serial in serials for run in _cell_runs(database, serial)]
    names = ", ".join(serials)
    return Selection(f"Cell{'s' * (len(serials) > 1)} {names}", f"cell-{names}", runs)


def _cell_runs(database: Database, serial: str) -> list[Record]:
    if runs := database.runs(cell=serial):
        return runs
    known = ", ".join(sorted({cell["serial"] for cell in database.cells()})[:20]) or "none"
    raise NotFoundError(f"there is no run of cell {serial!r}; the cells are: {known}")


def _of_campaigns(database: Database, ids: list[int]) -> Selection:
    names = ", ".join(dict.fromkeys(database.campaign(one)["name"] for one in ids))
    runs = [run for one in ids for run in database.runs(one)]
    numbers = ", ".join(map(str, ids))
    if not runs:
        raise InputError(f"campaign {numbers} has no run yet; `rig queue` shows its state")
    events = [e for one in ids for e in database.events(campaign_id=one) if e["run_id"] is None]
    title = f"Campaign{'s' * (len(ids) > 1)} {numbers}: {names}"
    return Selection(title, f"campaign-{numbers}", runs, events)


def _latest(database: Database) -> Selection:
    runs = database.runs(brief=True)
    if not runs:
        raise InputError(f"{database.url} holds no run yet; `rig run` and `rig import` add some")
    campaigns = [run["campaign_id"] for run in runs if run["campaign_id"] is not None]
    if campaigns:
        return _of_campaigns(database, campaigns[-1:])
    return _of_run(database.run(runs[-1]["id"]))
