"""What estimates are judged against."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from estimators import CellModel
from estimators.anchor import count_soc, count_soe, full_charge
from estimators.trace import Array
from rig.estimation.fitting import hppc_pulses
from rig.estimation.recording import Recording

if TYPE_CHECKING:
    from db import Database

Row = Mapping[str, Any]

_SURELY_NOT_FULL = 0.85
_NEARLY_EMPTY = 0.05
_SURELY_PAST_EMPTY = -0.1


@dataclass(frozen=True, eq=False)
class Reference:
    """The truth at each sample of a recording, NaN where it is not known."""

    seq: NDArray[np.int64]
    time_s: Array
    soc: Array
    soe: Array
    voltage_v: Array
    r0_ohm: Array
    capacity_ah: float
    caveat: str = ""
    counted_back: Array | None = None
    """A file's SOC, with the samples before its full charge too."""

    def only(self, rows: NDArray[np.int64], time_s: Array) -> Self:
        """These rows, at those times."""
        names = ("seq", "soc", "soe", "voltage_v", "r0_ohm")
        kept = {name: getattr(self, name)[rows] for name in names}
        return replace(self, time_s=time_s, counted_back=None, **kept)

    def aged(self, health: float) -> Self:
        """The cell that would show these voltages with `health` times the current."""
        return replace(self, capacity_ah=self.capacity_ah * health, r0_ohm=self.r0_ohm / health)


def run_reference(database: "Database", recording: Recording) -> Reference:
    """The run's stored truth. R0 is from the cell's latest HPPC run at that temperature."""
    assert recording.soc is not None and recording.soe is not None
    run, trace, truth = recording.run, recording.trace, recording.setup.get("truth") or {}
    caveats = []
    if not np.isfinite(recording.soc[recording.first :]).any():
        caveats.append("no truth: the cell had no full charge before this run")
    elif not truth.get("measured"):
        caveats.append("the truth is counted over the rated capacity, not a measured one")
    if run.get("unseen_ah"):
        caveats.append(f"up to {run['unseen_ah']:.3g} Ah may have flowed unseen by the truth")
    return Reference(
        recording.seq,
        trace.time_s,
        recording.soc,
        recording.soe,
        trace.voltage_v,
        _r0_along(recording.soc, _latest_pulses(database, run)),
        truth["capacity_ah"] if truth.get("measured") else math.nan,
        "; ".join(caveats),
    )


def file_reference(recording: Recording, model: CellModel, capacity_ah: float) -> Reference:
    """Counted from the log's full charge. Only a pulse test has a reference for R0."""
    trace = recording.trace
    full, soc = full_charge(trace, capacity_ah), count_soc(trace, capacity_ah)
    steps_wh = np.nan_to_num(np.diff(soc, prepend=soc[0]) * capacity_ah * trace.voltage_v)
    soe = count_soe(soc, steps_wh / (model.energy_wh * capacity_ah / model.capacity_ah), full)
    counted_back = soc.copy()
    soc[:full] = np.nan
    caveat = ""
    drop_v = np.minimum(trace.current_a, 0) * model.resistance(1.0, 0.0, 10.0)  # of a cold cell
    unloaded_v = trace.voltage_v - drop_v
    if unloaded_v[full] < model.ocv(_SURELY_NOT_FULL):
        caveat = (
            f"no truth: at its fullest the cell shows {trace.voltage_v[full]:.2f} V; "
            "a log must start at, or contain, a full charge"
        )
        soc[:] = soe[:] = counted_back[:] = np.nan
    elif np.nanmin(soc) < _SURELY_PAST_EMPTY:
        caveat = f"the truth falls to {100 * np.nanmin(soc):.0f} %: check --capacity"
    elif (soc[unloaded_v < model.ocv(_NEARLY_EMPTY)] > _SURELY_NOT_FULL).any():
        caveat = (
            f"the voltage shows an empty cell while the truth, over {capacity_ah:g} Ah, is nearly "
            "full: check --capacity, and that the model is of this cell"
        )
    pulses = [pulse._asdict() for pulse in hppc_pulses(recording, soc, (0.0, 0.0))]
    r0_ohm = _r0_along(soc, pulses)
    return Reference(
        recording.seq,
        trace.time_s,
        soc,
        soe,
        trace.voltage_v,
        r0_ohm,
        capacity_ah,
        caveat,
        counted_back,
    )


def _latest_pulses(database: "Database", run: Row) -> Sequence[Row]:
    alike = [
        other["id"]
        for other in database.runs(cell=run["serial"], brief=True)
        if other["id"] <= run["id"]
        and other["profile"] == "hppc"
        and (other["cell_id"], other["temperature_c"]) == (run["cell_id"], run["temperature_c"])
    ]
    return next(filter(None, map(database.pulses, reversed(alike))), [])


def _r0_along(soc: Array, pulses: Sequence[Row]) -> Array:
    known = sorted(
        (pulse["soc"], pulse["r0_ohm"])
        for pulse in pulses
        if pulse["valid"] and pulse["soc"] is not None and math.isfinite(pulse["soc"])
    )
    if not known:
        return np.broadcast_to(np.nan, soc.shape)
    at_soc, r0_ohm = np.array(known).T
    # R0 climbs steeply towards empty, so below the last pulse it is not known.
    return np.asarray(np.interp(soc, at_soc, r0_ohm, left=np.nan))
