"""The last lines of a test run: what was skipped, and how to get it."""

import re
from collections import Counter

_APT = "sudo apt-get install"
_PIP = 'pip install -e ".[dev]"'
# A pattern in the reason that `require` was given, what is then missing, and how to get it.
_PREREQUISITES = (
    (r"\.\./shared", "the reference data", "put the folder `shared` beside this checkout"),
    (r"PostgreSQL", "PostgreSQL", f"{_APT} postgresql"),
    (r"chromium", "Chromium", f"{_APT} chromium"),
    (r"^needs (cc|make)$", "a C compiler and make", f"{_APT} build-essential"),
    (r"arm-none-eabi", "the Arm compiler", f"{_APT} gcc-arm-none-eabi libnewlib-arm-none-eabi"),
    (r"qemu", "QEMU", f"{_APT} qemu-system-arm"),
    (r"^needs (the package|the pybamm|FMPy)", "outside clients and optional packages", _PIP),
    (r"Windows|POSIX|pseudo-terminal|symbolic links", "a POSIX system", "run on Linux or macOS"),
)


def skip_summary(reasons):
    """A line for each missing prerequisite, from the reason of each skipped test."""
    counts = Counter(map(_advice, reasons))
    lines = [f"Skipped {count} test(s): {advice}" for advice, count in counts.most_common()]
    return lines or ["No test was skipped."]


def _advice(reason):
    for pattern, missing, remedy in _PREREQUISITES:
        if re.search(pattern, reason):
            return f"they need {missing}; {remedy}"
    return reason
