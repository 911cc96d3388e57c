"""A lane's checkpoint: all that a resume needs, stored atomically with the rows up to it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from rig.control.program import Place
from rig.control.recorder import RunLog
from rig.control.trip import Scope
from rig.control.truth import Truth
from rig.errors import InputError

FORMAT = 1

Stage = Literal["warm", "charge", "rest", "soak", "profile", "analyse"]


@dataclass
class RunProgress:
    log: RunLog
    started_at: datetime
    stage: Stage
    temperature_c: float | None
    """The test's, or where the chamber stood when its profile began."""
    place: Place = field(default_factory=Place)
    estimators: dict[str, Any] | None = None


@dataclass
class Seen:
    """The latest reading, and when the output was then confirmed off."""

    at: datetime
    voltage_v: float
    current_a: float
    cell_temperature_c: float | None
    off_at: datetime | None = None


@dataclass
class Progress:
    truth: Truth
    format: int = FORMAT
    index: int = 0
    runs: int = 0
    run: RunProgress | None = None
    seen: Seen | None = None
    paused: bool = False
    latch: Scope | None = None
    """Set by a trip, until a resume has found the cell sound."""
    soh: float | None = None
    fitted_model: str | None = None
    """The id of the model fitted from this lane's HPPC runs."""
    hppc_runs: dict[str, int] = field(default_factory=dict)
    """The latest HPPC run's number at each temperature."""
    simulation: Any = None


_ADAPTER = TypeAdapter(Progress)


def dump(progress: Progress) -> Any:
    return _ADAPTER.dump_python(progress, mode="json")


def load(checkpoint: dict[str, Any]) -> Progress:
    if checkpoint.get("format", FORMAT) > FORMAT:
        raise InputError("the checkpoint is from a newer release of cellrig; upgrade to resume it")
    try:
        return _ADAPTER.validate_python(checkpoint)
    except ValidationError as error:
        raise InputError(f"the checkpoint is damaged: {error.errors()[0]['msg']}") from None
