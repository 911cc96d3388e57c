"""Estimators' SOC error by test and temperature, with what to keep in mind about each figure."""

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

from rig.estimation.scores import BASELINE, Score
from rig.report.colours import temperature_colour
from rig.report.figure import settled_limit, small_figure
from rig.report.run_summary import RunSummary
from rig.report.text import celsius
from rig.status import Status

CAVEATS = {
    "g": "the estimators had a generic model of the chemistry: none had been fitted yet",
    "r": "the truth is counted over the rated capacity: none had been measured yet",
    "u": "charge may have flowed unseen during a gap, so the truth is in doubt",
    "x": "the estimator was retired, and is scored only up to then",
    "i": "the run is incomplete",
}
SHADE_EDGES_POINTS = (0.5, 1, 2, 5)

Key = tuple[str, str, float | None]  # Estimator, test, temperature.


class Entry(NamedTuple):
    """The mean over `runs` of each one's mean absolute error."""

    mae_points: float
    runs: list[int]
    caveats: str

    @property
    def shade(self) -> int:
        return bisect(SHADE_EDGES_POINTS, self.mae_points)


@dataclass
class Matrix:
    """Scores that may be averaged: of one cell type, simulated or not, under one scenario."""

    cell_type: str
    simulated: bool
    scenario: str
    scored: dict[Key, list[tuple[RunSummary, Score]]]

    @property
    def estimators(self) -> list[str]:
        return in_order(place[0] for place in self.scored)

    @property
    def tests(self) -> list[str]:
        """Those run at the most temperatures first."""
        return [test for test, _ in Counter(place[1] for place in self.scored).most_common()]

    @property
    def temperatures_c(self) -> list[float | None]:
        return sorted({place[2] for place in self.scored}, key=lambda t: (t is None, t))

    @property
    def caveats(self) -> str:
        return _all_caveats(pair for pairs in self.scored.values() for pair in pairs)

    def entry(self, estimator: str, test: str, temperature_c: float | None) -> Entry | None:
        if not (pairs := self.scored.get((estimator, test, temperature_c))):
            return None
        mae_points = 100 * fmean(score.soc.mae for _, score in pairs)
        return Entry(mae_points, [summary.run["id"] for summary, _ in pairs], _all_caveats(pairs))

    def error_figure(self, estimator: str, test: str) -> str:
        """The error in the latest run at each temperature."""
        lines = []
        for temperature_c in self.temperatures_c:
            pairs = self.scored.get((estimator, test, temperature_c))
            if pairs and (line := pairs[-1][0].errors.get(estimator)):
                name, colour = celsius(temperature_c, "ambient"), temperature_colour(temperature_c)
                lines.append(replace(line, name=name, colour=colour))
        return small_figure(
            f"Time in {test} / min", "SOC error / points", lines, settled_limit(lines)
        )


def score_matrices(summaries: Sequence[RunSummary], cell_types: dict[int, str]) -> list[Matrix]:
    groups: dict[tuple[str, bool, str], dict[Key, list[tuple[RunSummary, Score]]]] = {}
    for summary in summaries:
        run = summary.run
        for score in summary.scores:
            if math.isfinite(score.soc.mae):
                group = (cell_types.get(run["cell_id"], ""), score.simulated, score.conditions)
                scored = groups.setdefault(group, defaultdict(list))
                scored[score.estimator, run["name"], run["temperature_c"]].append((summary, score))
    return [Matrix(*group, scored) for group, scored in groups.items()]


def caveats(summary: RunSummary, score: Score) -> str:
    """The letters of `CAVEATS` that apply."""
    uses_model = score.estimator not in (BASELINE, *summary.setup.get("bms", ()))
    applies = {
        "g": uses_model and summary.setup.get("model") == "generic",
        "r": not (summary.setup.get("truth") or {}).get("measured"),
        "u": summary.run["unseen_ah"] is not None,
        "x": score.retired is not None,
        "i": summary.run["status"] != Status.COMPLETED,
    }
    return "".join(letter for letter in CAVEATS if applies[letter])


def run_caveats(summary: RunSummary) -> str:
    return _all_caveats((summary, score) for score in summary.scores)


def in_order(estimators: Iterable[str]) -> list[str]:
    """Ours first, and plain counting last."""
    return sorted(set(estimators), key=lambda name: (name != "default", name == BASELINE, name))


def _all_caveats(pairs: Iterable[tuple[RunSummary, Score]]) -> str:
    found = "".join(caveats(summary, score) for summary, score in pairs)
    return "".join(letter for letter in CAVEATS if letter in found)
