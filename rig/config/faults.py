"""The fault file: what goes wrong in a simulation, and when."""

from pathlib import Path

from pydantic import Field

from drivers.sim.faults import Fault
from rig.config.tables import Table, read_toml, validate


class FaultFile(Table):
    """The `[[fault]]` tables."""

    fault: list[Fault] = Field(min_length=1)


def load_faults(path: Path) -> list[Fault]:
    return validate(FaultFile, read_toml(path), str(path)).fault
