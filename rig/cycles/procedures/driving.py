"""Drive cycles: how far the vehicle came, and what that took from the cell."""

from functools import cache

import numpy as np

from db.records import Record
from db.rows import Array
from profiles.driving import DRIVE_CYCLES
from profiles.steps import Ending
from rig.cycles.procedures.reading import Column, Procedure, Reader, Result, duration_s, ratio
from rig.cycles.steps import Step

_COLUMNS = (
    Column("Schedule", "schedule"),
    Column("Laps", "laps", decimals=2),
    Column("Distance / km", "distance_m", factor=0.001),
    Column("Out", "discharge_ah", "Ah"),
    Column("Regenerated", "charge_ah", "Ah"),
    Column("Net energy", "energy_wh", "Wh"),
    Column("Per km / mWh", "energy_wh_per_m", factor=1e6, decimals=2),
    Column("Energy regenerated / %", "regenerated", factor=100),
    Column("Ended by", "ended_by"),
)


def driving(reader: Reader) -> Result | None:
    laps = {name: [reader.steps[n] for n in reader.tagged(name)] for name in DRIVE_CYCLES}
    rows = [_driven(name, steps) for name, steps in laps.items() if steps]
    summary = " ".join(
        f"{row['laps']:.2f} laps of {row['schedule']} took {reader.amount(row['energy_wh'], 'Wh')}."
        for row in rows
    )
    return Result(Procedure.DRIVING, "Drive cycles", summary, _COLUMNS, rows) if rows else None


@cache
def _way_m(schedule: str) -> Array:
    """The distance at each second of a lap."""
    speeds = np.array(DRIVE_CYCLES[schedule]().speeds())[:, 1]
    return np.cumsum([0, *(speeds[1:] + speeds[:-1]) / 2])


def _driven(schedule: str, laps: list[Step]) -> Record:
    way_m = _way_m(schedule)
    lap_s = len(way_m) - 1
    times_s = [min(duration_s(lap), lap_s) for lap in laps]
    distance_m = float(np.interp(times_s, np.arange(len(way_m)), way_m).sum())
    charge_ah, discharge_ah, charge_wh, discharge_wh = np.sum([s.amounts for s in laps], 0).tolist()
    ending = laps[-1].row["ended_by"]
    return {
        "schedule": schedule,
        "laps": sum(times_s) / lap_s,
        "distance_m": distance_m,
        "discharge_ah": discharge_ah,
        "charge_ah": charge_ah,
        "energy_wh": discharge_wh - charge_wh,
        "energy_wh_per_m": ratio(discharge_wh - charge_wh, distance_m),
        "regenerated": ratio(charge_wh, discharge_wh),
        "ended_by": "its laps" if ending == Ending.TIME and times_s[-1] > lap_s - 1 else ending,
    }
