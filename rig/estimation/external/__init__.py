"""Code under test that is not Python: a C library, an FMU, or a processor on a serial port.

This file knows only how they are named. The rest is imported by the child process that runs them.
"""

import re

SERIAL = "serial:"

_LIBRARY = re.compile(r".\.(so(\.\d+)*|dll|dylib)$", re.IGNORECASE)


def is_processor(name: str) -> bool:
    return name.startswith(SERIAL)


def is_fmu(name: str) -> bool:
    return name.lower().endswith(".fmu") and not is_processor(name)


def is_library(name: str) -> bool:
    return bool(_LIBRARY.search(name)) and not is_processor(name)


def is_binary(name: str) -> bool:
    """Whether the whole name is the path of a file."""
    return is_library(name) or is_fmu(name)


def is_external(name: str) -> bool:
    return is_binary(name) or is_processor(name)


def file_of(name: str) -> str:
    """The file that an estimator's name points to; empty if there is none."""
    if is_external(name):
        return "" if is_processor(name) else name
    return name.rpartition(":")[0]
