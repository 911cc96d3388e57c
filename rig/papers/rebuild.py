"""Run each paper's estimators on the nearest data we have."""

import math
import tempfile
import tomllib
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from estimators.errors import unknown
from rig.errors import InputError
from rig.estimation.comparison import compare
from rig.estimation.recording import Notify, ignore
from rig.estimation.scenario import Scenario
from rig.estimation.scores import BASELINE
from rig.papers.sources import Logs, measured, simulated
from rig.papers.tables import Rebuilt

Entry = dict[str, Any]

FOLDER = Path(__file__).parent


def rebuild(name: str, data: Path | None = None, progress: Notify = ignore) -> list[Rebuilt]:
    """The tables of one method's paper, or of "all". `data` holds the measured Panasonic logs."""
    papers = tomllib.loads((FOLDER / "published.toml").read_text(encoding="utf-8"))
    if name != "all" and name not in papers:
        raise InputError(str(unknown("paper", name, [*papers, "all"])))
    public = None if data is None else measured(data)
    tables: list[Rebuilt] = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for key in papers if name == "all" else [name]:
            logs = public if papers[key].get("data_is_public") else None
            if logs is None:
                progress(f"Simulating the tests of {key}; this can take minutes")
                logs = simulated(FOLDER / "campaigns" / f"{key}.toml", Path(scratch, f"{key}.db"))
            progress(f"Scoring {key}")
            tables += _tables(key, papers[key], logs)
    return tables


def _test(entry: Entry) -> tuple[str, float]:
    return entry["profile"], entry["temperature_c"]


def _tables(name: str, paper: Entry, logs: Logs) -> Iterator[Rebuilt]:
    """The main table, to which `ah` and `default` are added, and then the others."""
    title = (
        f"{name}: {paper['source']}, published on {paper['published_on']}.\n"
        f"Here: {logs.origin}; {Scenario.exact(soc0=paper['soc0']).describe()}."
    )
    main = {"title": title, "figures": paper["figures"], "rows": _with_ours(paper["rows"])}
    others = [
        table | {"title": f"{name}: {table['title']}. Here: {logs.origin}."}
        for table in paper.get("tables", [])
    ]
    scores: dict[tuple[object, ...], Entry] = {}
    for table in (main, *others):
        rows = []
        for entry in (entry for entry in table["rows"] if _test(entry) in logs.sources):
            key = (*_test(entry), _label(entry))
            found = scores[key] = scores.get(key) or _score(entry, paper["soc0"], logs)
            row: Entry = {"paper": name, "data": logs.origin}
            row |= dict(zip(("profile", "temperature_c", "estimator"), key, strict=True))
            published = dict(zip(table["figures"], entry.get("published", ()), strict=False))
            for figure in table["figures"]:
                row |= {figure: found[figure], f"published_{figure}": published.get(figure)}
            rows.append(row | {"retired": found["retired"]})
        if rows:
            yield Rebuilt(table["title"], table["figures"], rows)


def _with_ours(entries: list[Entry]) -> Iterator[Entry]:
    for (profile, temperature_c), group in groupby(entries, _test):
        listed = list(group)
        yield from listed
        for name in (BASELINE, "default"):
            if all(entry["estimator"] != name for entry in listed):
                yield {"profile": profile, "temperature_c": temperature_c, "estimator": name}


def _label(entry: Entry) -> str:
    changes = {} if "made_from" in entry else entry.get("settings", {})
    changes = changes | entry.get("scenario", {})
    words = (f"{key}={value:.3g}" for key, value in changes.items())
    return " ".join([entry.get("estimator") or f"identifier {entry['identifier']}", *words])


def _score(entry: Entry, soc0: float, logs: Logs) -> Entry:
    name = entry.get("made_from") or entry.get("estimator") or entry["identifier"]
    scenario = Scenario.exact(**{"soc0": soc0} | entry.get("scenario", {}))
    score = compare(
        logs.sources[_test(entry)],
        () if "identifier" in entry else name,
        scenario,
        identifiers=entry.get("identifier", ()),
        model=logs.model,
        capacity_ah=logs.capacity_ah,
        settings={name: entry.get("settings", {})},
        db=logs.db,
    )[0]
    return score.to_dict() | {"cpu_s": score.cpu_s if math.isfinite(score.cpu_s) else None}
