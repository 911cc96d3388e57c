"""cellrig from Python: run a campaign, load a run, compare estimators."""

from importlib import import_module
from typing import TYPE_CHECKING

from rig.errors import InputError, RigError

if TYPE_CHECKING:
    from rig.estimation.comparison import compare
    from rig.files import load_run
    from rig.scheduler.foreground import run_campaign

__all__ = ["InputError", "RigError", "compare", "load_run", "run_campaign"]

_HOMES = {
    "compare": "rig.estimation.comparison",
    "load_run": "rig.files",
    "run_campaign": "rig.scheduler.foreground",
}


def __getattr__(name: str) -> object:
    """Import on first use, which keeps the command line quick to start."""
    if name not in _HOMES:
        raise AttributeError(f"module 'rig' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
