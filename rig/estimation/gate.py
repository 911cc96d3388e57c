"""`rig compare --fail-above`."""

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
    lines = [
        f"  {score.estimator} on {score.log}, {score.scenario}: {why}"
        for score in judged
        if (why := score.shortfall(points / 100))
    ]
    if lines:
        raise RigError("\n".join([f"{len(lines)} of {len(judged)} scores fail the gate", *lines]))
