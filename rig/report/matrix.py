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
from rig.report.outcome import Outcome
from rig.report.text import celsius

CAVEATS = {
    "g": "the estimators had a generic model of the chemistry: none had been fitted yet",
    "r": "the truth is counted over the rated capacity: none had been measured yet",
    "u": "charge may have flowed unseen during a gap, so the truth is in doubt",
    "x": "the estimator was retired, and is scored only up to then",
    "i": "the run is incomplete",
}
SHADE_EDGES_POINTS = (0.5, 1, 2, 5)

Place = tuple[str, str, float | None]  # Estimator, test, temperature.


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
    scored: dict[Place, list[tuple[Outcome, Score]]]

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
        return Entry(mae_points, [outcome.run["id"] for outcome, _ in pairs], _all_caveats(pairs))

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


def score_matrices(outcomes: Sequence[Outcome], cell_types: dict[int, str]) -> list[Matrix]:
    groups: dict[tuple[str, bool, str], dict[Place, list[tuple[Outcome, Score]]]] = {}
    for outcome in outcomes:
        run = outcome.run
        for score in outcome.scores:
            if math.isfinite(score.soc.mae):
                group = (cell_types.get(run["cell_id"], ""), score.simulated, score.conditions)
                scored = groups.setdefault(group, defaultdict(list))
                scored[score.estimator, run["name"], run["temperature_c"]].append((outcome, score))
    return [Matrix(*group, scored) for group, scored in groups.items()]


def caveats(outcome: Outcome, score: Score) -> str:
    """The letters of `CAVEATS` that apply."""
    applies = {
        "g": outcome.setup.get("model") == "generic" and score.estimator != BASELINE,
        "r": not (outcome.setup.get("truth") or {}).get("measured"),
        "u": outcome.run["unseen_ah"] is not None,
        "x": score.retired is not None,
        "i": outcome.run["status"] != "completed",
    }
    return "".join(letter for letter in CAVEATS if applies[letter])


def run_caveats(outcome: Outcome) -> str:
    return _all_caveats((outcome, score) for score in outcome.scores)


def in_order(estimators: Iterable[str]) -> list[str]:
    """Ours first, and plain counting last."""
    return sorted(set(estimators), key=lambda name: (name != "default", name == BASELINE, name))


def _all_caveats(pairs: Iterable[tuple[Outcome, Score]]) -> str:
    found = "".join(caveats(outcome, score) for outcome, score in pairs)
    return "".join(letter for letter in CAVEATS if letter in found)
