"""Cyclers' exports in, Battery Data Format out."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rig.files.exporting import export_log
    from rig.files.importing import import_log
    from rig.files.load_trace import read_load_trace
    from rig.files.log import Log
    from rig.files.reading import read_log
    from rig.files.stored import load_log, load_run

__all__ = ["Log", "export_log", "import_log", "load_log", "load_run", "read_load_trace", "read_log"]

# Imported on first use, so that reading a configuration file does not load numpy and pyarrow.
_MODULES = {
    "Log": "log",
    "export_log": "exporting",
    "import_log": "importing",
    "load_log": "stored",
    "load_run": "stored",
    "read_load_trace": "load_trace",
    "read_log": "reading",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
