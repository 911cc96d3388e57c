"""Logs for the papers' tables: measured where they are public, else from the simulated rig."""

import re
from pathlib import Path
from typing import NamedTuple

from db import Database
from estimators import CellModel
from rig.errors import InputError, RigError
from rig.estimation.fitting import fit
from rig.estimation.recording import Source

Test = tuple[str, float]

MEASURED_CELL = "panasonic-18650pf"
_MEASURED_CAPACITY_AH = 2.9


class Logs(NamedTuple):
    origin: str
    sources: dict[Test, Source]
    model: CellModel
    capacity_ah: float
    db: Path = Path()


def measured(folder: Path) -> Logs:
    """Kollmeyer's 25 degC logs, doi:10.17632/wykht8y7tg.1. The model never sees the UDDS one."""
    if not folder.is_dir():
        raise InputError(f"--data {folder}: there is no such folder")
    files = sorted(path for path in folder.rglob("*25*C*") if path.is_file())
    files = [f for f in files if "18650pf" in str(f.relative_to(folder)).lower()] or files

    def find(test: str) -> Path:
        for path in files:
            if re.search(rf"(^|[ _])25(deg)?C_.*{test}", path.name):
                return path
        raise InputError(
            f"--data {folder}: no Panasonic 18650PF log named like 25degC_{test} or 25C_{test}"
        )

    udds, fit_logs = find("UDDS"), [find(test) for test in ("HPPC", "Cycle_1", "Cycle_2")]
    model = fit(fit_logs, _MEASURED_CAPACITY_AH).model
    origin = "measured Panasonic 18650PF (Kollmeyer 2018)"
    return Logs(origin, {("udds", 25): udds}, model, _MEASURED_CAPACITY_AH)


def simulated(cell: str, tests: list[Test], folder: Path) -> Logs:
    """A capacity test, HPPC at each temperature and then the tests, with the model of its HPPC."""
    from rig import run_campaign

    db, campaign = folder / f"{cell}.db", folder / f"{cell}.toml"
    temperatures = dict.fromkeys(temperature_c for _, temperature_c in tests)
    planned = [("capacity", 25), *(("hppc", at) for at in temperatures), *tests]
    campaign.write_text(_campaign(cell, list(dict.fromkeys(planned))), encoding="utf-8")
    run_campaign(campaign, sim=True, db=db)
    with Database(db, create=False) as database:
        runs = database.runs()
        if failed := [run for run in runs if run["status"] != "completed"]:
            raise RigError(f"the simulated {failed[0]['name']} run ended: {failed[0]['message']}")
        model = CellModel.from_json(database.model(runs[-1]["model_id"]))
    sources: dict[Test, Source] = {
        (run["profile"], run["temperature_c"]): run["id"] for run in runs
    }
    return Logs(f"simulated {cell}", sources, model, runs[0]["capacity_ah"], db)


def _campaign(cell: str, tests: list[Test]) -> str:
    lfp = cell.startswith("lfp")
    bench = Path(__file__).with_name(f"{'high' if cell == 'ncm-70ah' else 'low'}-current.toml")
    lines = [
        f"bench = {json.dumps(str(bench), ensure_ascii=False)}",
        f'cell = "{cell}"',
        f'estimators = ["ah"]',
    ]
    for profile, temperature_c in tests:
        lines += ["[[test]]", f'profile = "{profile}"', f"temperature_c = {temperature_c}"]
    return "\n".join(lines)
