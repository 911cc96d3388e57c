"""A report of campaigns whose runs were read as they ended, so that it is ready when they are."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from db import Database
from db.records import Record
from rig.report.document import check_target, summarize, write_page
from rig.report.run_summary import RunSummary
from rig.report.selection import select_runs

Read = tuple[Record, RunSummary]
"""A run as it was stored when it was read, and its summary."""


def read_next(url: str, after_id: int, runs: int) -> Read | None:
    """The first ended run after that one, in the detail that suits a report of so many `runs`."""
    with Database(url, create=False) as database:
        for run in database.runs(brief=True):
            if run["id"] > after_id and run["ended_at"]:
                record = database.run(run["id"])
                return record, summarize(database, record, runs)
    return None


def write_campaigns(
    database: Database, path: Path, campaign_ids: Sequence[int], read: Mapping[int, Read]
) -> list[RunSummary]:
    """As `write_report`. Only the runs that are not in `read`, or have changed, are read now."""
    selection = select_runs(database, None, campaign_ids, None)
    check_target(database, path)
    summaries = []
    for run in selection.runs:
        record, summary = read.get(run["id"], (None, None))
        if not summary or (record, summary.events) != (run, database.events(run["id"])):
            summary = summarize(database, run, len(selection.runs))
        summaries.append(summary)
    write_page(database, path, selection, summaries)
    return summaries
