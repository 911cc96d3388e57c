"""Four simulated cells in one chamber, aged to 80 % SOH: `default` against the capacity tests."""

import tempfile
from pathlib import Path

import numpy as np

from db import Database
from rig import run_campaign
from tests.benchmarks.result import Result
from tests.support import ROOT


def run():
    with tempfile.TemporaryDirectory() as name:
        db = Path(name, "rig.db")
        outcome = run_campaign(ROOT / "docs" / "examples" / "ageing.toml", sim=True, db=db)
        with Database(db) as database:
            tests = [run for run in database.runs() if run["soh"]]
            estimated = [database.parameters(r["id"], "default")["soh_capacity"][-1] for r in tests]
    final = {run["serial"]: run["soh"] for run in tests}
    errors = 100 * np.abs(np.array(estimated) - [run["soh"] for run in tests])[len(final) :]
    reached = outcome.status == "completed" and len(final) == 4 and max(final.values()) <= 0.8
    health = ", ".join(f"{100 * soh:.1f}" for soh in final.values())
    found = f"mean {errors.mean():.1f}, largest {errors.max():.1f} points over {len(errors)} tests"
    return [
        Result("Final SOH of four simulated cells", f"{health} %", "80 %", reached),
        Result("Estimated SOH against those capacity tests", found, "reported", None),
    ]
