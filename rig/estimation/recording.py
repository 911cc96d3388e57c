"""A run or a file, loaded for replay."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import CellModel, Trace
from estimators.estimate import Health
from estimators.trace import Array
from rig.estimation.external import file_of
from rig.estimation.names import label
from rig.estimation.scenario import Scenario
from rig.files.log import Log

if TYPE_CHECKING:
    from db import Database

Source = int | str | Path
Columns = Mapping[str, str] | Sequence[str] | None
Notify = Callable[[str], None]


class Conditions(NamedTuple):
    """All that an estimator is given, beside the samples and its settings."""

    model: CellModel
    scenario: Scenario
    rated_capacity_ah: float
    health: Mapping[str, Health] = MappingProxyType({})
    """By estimator: what it carried into the run."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Estimators see the rows from `first` on. Only a run has the fields after that."""

    trace: Trace
    seq: NDArray[np.int64]
    simulated: bool
    first: int = 0
    run: Mapping[str, Any] = field(default_factory=dict)
    soc: Array | None = None
    soe: Array | None = None
    model_json: str | None = None
    spoilt: Sequence[tuple[float, float]] = ()
    """The spans of time of pulses that were interrupted."""
    restart: int | None = None
    """The row at which a replayed estimator loses all but its SOC."""

    @property
    def setup(self) -> Mapping[str, Any]:
        return self.run.get("setup") or {}

    @property
    def scenario(self) -> Scenario:
        return Scenario(**self.setup["scenario"])

    @property
    def labels(self) -> list[str]:
        """The estimators that ran online."""
        return [label(name) for name in self.setup.get("estimators", {})]

    @property
    def bms(self) -> list[str]:
        """The BMSs that were wired to the cell and have an SOC. They cannot be replayed."""
        return [
            name for name in self.setup.get("bms", ()) if f"{name}.soc" in self.setup["sensors"]
        ]

    def resolve(self, name: str) -> tuple[str, dict[str, Any]]:
        """An estimator's full name and the settings it had in the run. Its label will do."""
        for ran, settings in self.setup.get("estimators", {}).items():
            if label(ran) == label(name):
                found = name != label(name) or Path(file_of(name)).is_file()
                return name if found else ran, dict(settings)
        return name, {}


def ignore(notice: str) -> None:
    """For a caller who wants no notices."""


def load_recording(source: Source, db: str | Path, mapping: Columns, notify: Notify) -> Recording:
    from rig.files.stored import load_log, run_id_of  # loads Arrow, which a controller never needs

    run_id = run_id_of(source)
    if run_id is None:
        log = load_log(source, db, mapping)
        for notice in log.notices:
            notify(notice if log.name in notice else f"{log.name}: {notice}")
        return Recording(log.trace(), np.arange(len(log)), log.simulated)
    from db import Database

    with Database(db, create=False) as database:
        return run_recording(database, run_id)


def run_recording(database: "Database", run_id: int) -> Recording:
    measured = ("time_s", "voltage_v", "current_a", "cell_temperature_c", "chamber_temperature_c")
    run = database.run(run_id)
    samples = _read_samples(database, run_id, (*measured, "net_ah", "seq", "soc", "soe"))
    columns: dict[str, Any] = {name: samples[name] for name in (*measured, "net_ah")}
    if (count := (run["setup"] or {}).get("cell", {}).get("cells_in_series", 1)) > 1:
        columns["voltage_v"] = columns["voltage_v"] / count  # as estimators were given it
    trace, seq = Log(**columns, name=f"run {run_id}").trace(), samples["seq"]
    simulated = bool(run["simulated"])
    if run["campaign_id"] is None:
        return Recording(trace, seq, simulated, run=run)
    first = len(seq) if run["profile_seq"] is None else np.searchsorted(seq, run["profile_seq"])
    model_json = run["model_id"] and database.model(run["model_id"])
    steps = database.steps(run_id)
    spoilt = [(step["start_s"], step["end_s"] or math.inf) for step in steps if not step["valid"]]
    soc, soe = samples["soc"], samples["soe"]
    return Recording(trace, seq, simulated, int(first), run, soc, soe, model_json, spoilt)


def _read_samples(database: "Database", run_id: int, names: Sequence[str]) -> dict[str, Any]:
    """Only these columns. Copying them out of each chunk frees it, which halves the memory."""
    parts = [{n: chunk[n].copy() for n in names} for chunk in database.sample_chunks(run_id)]
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}
