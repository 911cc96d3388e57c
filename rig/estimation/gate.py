"""`rig compare --fail-above`."""

import math
from collections.abc import Sequence

from rig.errors import InputError, RigError
from rig.estimation.scores import Score


def check_limit(points: float | None) -> None:
    if points is not None and not 0 <= points <= 100:
        raise InputError(f"--fail-above is {points:g}; give points of SOC, from 0 to 100")


def enforce(scores: Sequence[Score], points: float) -> None:
    """Raise unless every estimator passes. The added baseline and identifiers are not judged."""
    judged = [score for score in scores if score.role == "estimator"]
    if not judged:
        raise InputError("--fail-above judges the SOC, which identifiers lack: name an --estimator")
    failed = [score for score in judged if not score.passes(points / 100)]
    if failed:
        lines = [f"  {s.estimator} on {s.log}, {s.scenario}: {_why(s, points)}" for s in failed]
        raise RigError("\n".join([f"{len(failed)} of {len(judged)} scores fail the gate", *lines]))


def _why(score: Score, points: float) -> str:
    if score.retired:
        return f"retired: {score.retired}"
    if math.isnan(score.soc.mae):
        return f"no score ({score.caveat or 'it gave no estimate'})"
    if score.coverage < 1:
        return f"it covered only {math.floor(1000 * score.coverage) / 10} % of the run"
    return f"SOC MAE {100 * score.soc.mae:.3f} is above {points:g} points"
