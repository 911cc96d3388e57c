"""The one error this package raises on bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class EstimatorError(ValueError):
    """A bad name, setting, model file or log, or an estimator that failed."""


def unknown(kind: str, name: str, known: Iterable[str]) -> EstimatorError:
    """The error for a name that is not among the known ones."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return EstimatorError(f"unknown {kind} {name!r}; {hint}known: {', '.join(names) or 'none'}")
