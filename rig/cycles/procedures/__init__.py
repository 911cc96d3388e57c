"""What a run's procedures found. They are known by their steps, never by the test's name."""

from typing import TYPE_CHECKING

from db.records import Record
from rig.cycles.procedures.dcir import dcir
from rig.cycles.procedures.driving import driving
from rig.cycles.procedures.entropy import entropy
from rig.cycles.procedures.formation import formation
from rig.cycles.procedures.gitt import gitt
from rig.cycles.procedures.rate import rate
from rig.cycles.procedures.reading import Reader, Result
from rig.cycles.procedures.storage import storage
from rig.cycles.table import Cycling

if TYPE_CHECKING:
    from db import Database

_ANALYSES = (formation, rate, gitt, dcir, storage, entropy, driving)


def run_results(database: "Database", run: Record, cycling: Cycling) -> list[Result]:
    """An archived run gives only what its steps' totals tell."""
    reader = Reader(database, run, cycling)
    return [result for analyse in _ANALYSES if (result := analyse(reader))]
