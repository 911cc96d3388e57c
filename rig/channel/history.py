"""What the database knows of a cell from its earlier campaigns."""

from typing import NamedTuple

from db import Database
from rig.plan.plan import same_rate


class KnownCapacity(NamedTuple):
    """A cell's latest capacity test at its reference rate."""

    capacity_ah: float
    energy_wh: float
    c_rate: float


def known_capacities(
    database: Database, serial: str, stated_c_rate: float | None
) -> dict[bool, KnownCapacity]:
    """Under True what emulators measured, and under False what real instruments did.

    Unless the cell file states one, the reference rate is that of the cell's first SOH.
    """
    found: dict[bool, KnownCapacity] = {}
    for run in database.runs(cell=serial, brief=True):
        if run["soh"] is not None and run["profile"] == "capacity":
            c_rate = database.run(run["id"])["setup"]["profile"]["parameters"]["c_rate"]
            earlier = found.get(run["simulated"])
            reference = stated_c_rate or (earlier.c_rate if earlier else c_rate)
            if same_rate(c_rate, reference):
                known = KnownCapacity(run["capacity_ah"], run["energy_wh"], reference)
                found[run["simulated"]] = known
    return found
