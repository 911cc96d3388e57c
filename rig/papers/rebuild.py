"""Run each paper's estimators on the nearest data we have."""

import tempfile
import tomllib
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from estimators.errors import unknown
from rig.errors import InputError
from rig.estimation.comparison import compare
from rig.estimation.recording import Notify, ignore
from rig.estimation.scenario import Scenario
from rig.estimation.scores import BASELINE
from rig.papers.sources import Logs, measured, simulated

Entry = dict[str, Any]

FOLDER = Path(__file__).parent


class Rebuilt(NamedTuple):
    """A paper's table. Each row has every figure as ours and as `published_` plus its key."""

    title: str
    figures: list[str]
    rows: list[dict[str, Any]]


def rebuild(name: str, data: Path | None = None, progress: Notify = ignore) -> list[Rebuilt]:
    """The table of one method's paper, or of "all". `data` holds the measured Panasonic logs."""
    papers = tomllib.loads((FOLDER / "published.toml").read_text(encoding="utf-8"))
    if name != "all" and name not in papers:
        raise InputError(str(unknown("paper", name, [*papers, "all"])))
    public = None if data is None else measured(data)
    tables = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for key in papers if name == "all" else [name]:
            logs = public if papers[key].get("data_is_public") else None
            if logs is None:
                progress(f"Simulating the tests of {key}; this can take minutes")
                logs = simulated(FOLDER / "campaigns" / f"{key}.toml", Path(scratch, f"{key}.db"))
            progress(f"Scoring {key}")
            tables.append(_table(key, papers[key], logs))
    return tables


def _test(entry: Entry) -> tuple[str, float]:
    return entry["profile"], entry["temperature_c"]


def _table(name: str, paper: Entry, logs: Logs) -> Rebuilt:
    title = (
        f"{name}: {paper['source']}, published on {paper['published_on']}.\n"
        f"Here: {logs.origin}; {Scenario.exact(soc0=paper['soc0']).describe()}."
    )
    rows = [{"paper": name, "data": logs.origin} | row for row in _rows(paper, logs)]
    return Rebuilt(title, paper["figures"], rows)


def _rows(paper: Entry, logs: Logs) -> Iterator[dict[str, Any]]:
    for test, group in groupby(paper["rows"], _test):
        entries = list(group)
        absent = [n for n in (BASELINE, "default") if all(e["estimator"] != n for e in entries)]
        entries += [{"estimator": name} for name in absent]
        for entry in entries:
            name, settings = entry["estimator"], entry.get("settings", {})
            found = compare(
                logs.sources[test],
                name,
                Scenario.exact(soc0=paper["soc0"]),
                model=logs.model,
                capacity_ah=logs.capacity_ah,
                settings={name: settings},
                db=logs.db,
            )[0].to_dict()
            changed = "".join(f" {key}={value}" for key, value in settings.items())
            row = {"profile": test[0], "temperature_c": test[1], "estimator": name + changed}
            published = dict(zip(paper["figures"], entry.get("published", ()), strict=False))
            for key in paper["figures"]:
                row |= {key: found[key], f"published_{key}": published.get(key)}
            yield row | {"retired": found["retired"]}
