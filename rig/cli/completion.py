"""Names for the shell to complete. Where none fits, it offers files."""

from pathlib import Path

# rig.estimation.cases defines them, and takes too long to load for a help text or a Tab.
SCENARIOS = (
    *("as-run", "wrong-start", "mid-start", "offset+", "offset-", "gain", "noise", "aged", "all"),
    *("charge-start", "unseen", "restart", "big-offset", "every"),
)

_RIG = Path(__file__).parents[1]


def estimators() -> list[str]:
    from estimators import ESTIMATOR_NAMES

    return list(ESTIMATOR_NAMES)


def identifiers() -> list[str]:
    from estimators.identifiers import IDENTIFIER_NAMES

    return [*IDENTIFIER_NAMES, "every"]


def scenarios() -> list[str]:
    return list(SCENARIOS)


def papers() -> list[str]:
    return [*_stems(_RIG / "papers" / "campaigns"), "all"]


def cells() -> list[str]:
    return _stems(_RIG / "config" / "cells")


def _stems(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))
