"""Names for the shell to complete. Where none fits, it offers files."""

from collections.abc import Iterable
from pathlib import Path

# rig.estimation.cases defines them, and takes too long to load for a help text or a Tab.
SCENARIOS = (
    *("as-run", "wrong-start", "mid-start", "offset+", "offset-", "gain", "noise", "aged", "all"),
    *("charge-start", "unseen", "restart", "big-offset", "every"),
)

_RIG = Path(__file__).parents[1]


def estimator() -> list[str]:
    from estimators import ESTIMATOR_NAMES

    return list(ESTIMATOR_NAMES)


def estimators(incomplete: str) -> list[str]:
    return _last_of_list(incomplete, estimator())


def identifiers(incomplete: str) -> list[str]:
    from estimators.identifiers import IDENTIFIER_NAMES

    return _last_of_list(incomplete, [*IDENTIFIER_NAMES, "every"])


def scenarios(incomplete: str) -> list[str]:
    return _last_of_list(incomplete, SCENARIOS)


def papers() -> list[str]:
    return [*_stems(_RIG / "papers" / "campaigns"), "all"]


def cells() -> list[str]:
    return _stems(_RIG / "config" / "cells")


def _last_of_list(typed: str, names: Iterable[str]) -> list[str]:
    """The shell replaces the whole word, so each offer repeats the names before the last comma."""
    before, comma, _ = typed.rpartition(",")
    return [before + comma + name for name in names]


def _stems(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))
