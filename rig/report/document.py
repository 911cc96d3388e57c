"""Puts a report together and writes it."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from db import Database
from db.records import Record
from rig.errors import InputError
from rig.files.destination import check_output, replacing
from rig.report import matrix, overview, text
from rig.report.cycles import MOST_CHOSEN
from rig.report.facts import facts
from rig.report.material import Material, histories
from rig.report.run_summary import RunSummary, summarize_run
from rig.report.scripts import ASSETS, PLOTLY
from rig.report.sections import SECTIONS
from rig.report.selection import Selection, select_runs

_PROGRESS_EVERY = 25


def write_report(
    database: Database,
    path: str | Path | None = None,
    run: int | None = None,
    campaign: int | Sequence[int] | None = None,
    cell: str | Sequence[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
    cycles: Sequence[int] = (),
) -> Path:
    """Write the report of a run, of campaigns or of cells' serials, and give its path.

    With none named it is of the latest campaign. With no `path` it is named after its selection.
    `cycles` are those whose curves are drawn, by default five spread over each cell's life.
    """
    if len(set(cycles)) > MOST_CHOSEN:
        raise InputError(f"a report draws at most {MOST_CHOSEN} cycles; choose fewer")
    selection = select_runs(database, run, campaign, cell)
    path = Path(path or re.sub(r"[^\w-]+", "-", selection.slug)[:50] + ".html")
    check_target(database, path)
    summaries = []
    for number, record in enumerate(selection.runs, 1):
        summaries.append(summarize(database, record, len(selection.runs)))
        if number % _PROGRESS_EVERY == 0:
            progress(f"Read {number} of {len(selection.runs)} runs")
    write_page(database, path, selection, summaries, cycles)
    return path


def check_target(database: Database, path: Path) -> None:
    check_output(path, [f"{database.url}{end}" for end in ("", "-wal", "-shm")], [".html"])


def summarize(database: Database, run: Record, runs: int) -> RunSummary:
    """In the detail that suits a report of so many `runs`."""
    points = _share(40_000, runs, least=200, most=6000)
    rows = _share(8_000_000, runs, least=160_000, most=1_000_000)
    return summarize_run(database, run, points, rows)


def write_page(
    database: Database,
    path: Path,
    selection: Selection,
    summaries: list[RunSummary],
    cycles: Sequence[int] = (),
) -> None:
    material = Material(database, histories(summaries, database.cells()), cycles)
    page = _render(material, selection, summaries)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _share(total: int, runs: int, least: int, most: int) -> int:
    """Runs share a budget of detail, so that hundreds of them still make a small file."""
    return max(least, min(most, total // runs))


def _render(material: Material, selection: Selection, summaries: list[RunSummary]) -> str:
    database, runs = material.database, selection.runs
    cells = [history for history in material.histories if history.cell]
    types = {cell["id"]: cell["type"] for history in cells if (cell := history.cell)}
    sections = [(one, content) for one in SECTIONS if (content := one.content(material))]
    events = [*selection.events, *(event for summary in summaries for event in summary.events)]
    campaigns = [database.campaign(one) for one in {run["campaign_id"] for run in runs} - {None}]
    scripts = [_read(PLOTLY), _read(ASSETS / "plot.js", ASSETS / "report.js")]
    return (
        _environment()
        .get_template("report.html")
        .render(
            title=selection.title,
            runs=runs,
            summaries=summaries,
            statuses=Counter(run["status"] for run in runs),
            campaigns=campaigns,
            virtual={campaign["id"] for campaign in campaigns if campaign["virtual"]},
            cells=cells,
            instruments=overview.instruments(summaries),
            matrices=matrix.score_matrices(summaries, types),
            sections=sections,
            notable=overview.notable(events),
            tally=overview.tally(events),
            most_rows=_share(5000, len(runs), least=10, most=500),
            written_at=datetime.now(UTC),
            version=version("cellrig"),
            style=_read(ASSETS / "base.css", ASSETS / "report.css"),
            scripts=scripts,
            digests=[
                base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts
            ],
        )
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("rig.report"),
        autoescape=True,
        extensions=["jinja2.ext.do"],
        undefined=StrictUndefined,
        finalize=lambda value: "–" if value is None else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (text.celsius, text.counted, text.duration, text.fixed, text.moment, text.settings)
    environment.filters.update({one.__name__: one for one in filters})
    environment.globals.update(facts=facts, matrix=matrix)
    return environment


def _read(*paths: Path) -> str:
    return "\n".join(path.read_text(encoding="utf-8") for path in paths)
