"""Logs for the papers' tables: measured where they are public, else from the simulated rig."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from db import Database
from estimators import CellModel
from rig.errors import InputError, RigError
from rig.estimation.fitting import fit
from rig.estimation.recording import Source
from rig.scheduler.foreground import run_campaign
from rig.status import Status

Condition = tuple[str, float]

_MEASURED_CAPACITY_AH = 2.9


class Logs(NamedTuple):
    origin: str
    sources: dict[Condition, Source]
    model: CellModel
    capacity_ah: float
    db: Path = Path()


def measured(folder: Path) -> Logs:
    """Kollmeyer's 25 degC logs, doi:10.17632/wykht8y7tg.1. The model never sees a scored one."""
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
    sources: dict[Condition, Source] = {("udds", 25): udds}
    with suppress(InputError):  # only one small table needs it
        sources["hwfet", 25] = find("HWFET")
    return Logs(origin, sources, model, _MEASURED_CAPACITY_AH)


def simulated(campaign: Path, db: Path) -> Logs:
    """The runs of a campaign that opens with a capacity test, and a model fitted to its HPPC."""
    outcome = run_campaign(campaign, sim=True, db=db)
    if outcome.status != Status.COMPLETED:
        raise RigError(f"the simulation of {campaign.name} {outcome.status}: {outcome.message}")
    with Database(db, create=False) as database:
        capacity, *runs = database.runs(outcome.campaign_id)
    pulse_tests = [run["id"] for run in runs if run["profile"] == "hppc"]
    model = fit(pulse_tests, capacity["capacity_ah"], db=db).model
    sources = {(run["profile"], run["temperature_c"]): run["id"] for run in runs}
    origin = f"simulated {capacity['setup']['cell']['name']}"
    return Logs(origin, sources, model, capacity["capacity_ah"], db)
