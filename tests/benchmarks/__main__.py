"""`python -m tests.benchmarks [NAME...]` measures, and prints a Markdown table."""

import os
import sys
import tempfile
from importlib import import_module

NAMES = (
    "tick",
    "storage",
    "estimator_speed",
    "startup",
    "demo",
    "comparing",
    "importing",
    "viewing",
    "guardian",
    "force_off",
    "outage",
    "channels",
    "healthy",
    "search",
    "ageing",
    "simulated_cell",
    "firmware",
)


def main(names):
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark {min(unknown)}; choose from {', '.join(NAMES)}")
    print("| Benchmark | What | Measured | Target | Met |\n|---|---|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as state:
        os.environ |= {"RIG_STATE_DIR": state, "PYBAMM_DISABLE_TELEMETRY": "true"}
        for name in names or NAMES:
            for what, measured, target, met in import_module(f"tests.benchmarks.{name}").run():
                verdict = "" if met is None else "yes" if met else "**no**"
                print(f"| `{name}` | {what} | {measured} | {target} | {verdict} |", flush=True)
                missed = missed or verdict == "**no**"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
