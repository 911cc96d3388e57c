"""Faults that can be scheduled on a simulated bench."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.options import Keys

FaultKind = Literal[
    "timeout",
    "late-reply",
    "split-reply",
    "garbage",
    "dropped-link",
    "reboot",
    "overflow",
    "open-sense",
    "stuck-sensor",
    "chamber-failure",
    "internal-short",
    "thermal-runaway",
    "refused-stop",
]

LINK_FAULTS: tuple[FaultKind, ...] = (
    "timeout",
    "late-reply",
    "split-reply",
    "garbage",
    "dropped-link",
    "reboot",
)
METER_FAULTS: tuple[FaultKind, ...] = ("overflow", "stuck-sensor", "open-sense")
CELL_FAULTS: tuple[FaultKind, ...] = ("internal-short", "thermal-runaway")

_VALUE_MEANS = {
    "late-reply": "delay in seconds",
    "split-reply": "delay in seconds",
    "internal-short": "resistance in ohms",
}
DEFAULT_DELAY_S = 2.0
DEFAULT_BOOT_S = 2.0


class Fault(Keys):
    """One fault: what it strikes, when, and for how long."""

    kind: Annotated[FaultKind, BeforeValidator(lambda kind: str(kind).lower())]
    target: str
    """The name of a channel, a chamber, a sensor or a BMS."""
    at_s: float = Field(ge=0)
    duration_s: float | None = Field(None, gt=0)
    """None is for good; for a reboot it is the usual time to start."""
    value: float | None = None
    """A reply's delay in seconds, a short's resistance in ohms, or what an open lead reads."""
    part: Literal["supply", "load"] | None = None
    """For a fault of the link: only this instrument of a pair."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind == "thermal-runaway" and self.duration_s is not None:
            raise ValueError("a thermal-runaway does not end; leave out duration_s")
        if self.part and self.kind not in LINK_FAULTS:
            raise ValueError(f"part is for faults of a link, which {self.kind} is not")
        if self.value is None or self.kind == "open-sense":
            return self
        if self.kind not in _VALUE_MEANS:
            raise ValueError(f"a {self.kind} fault takes no value")
        if self.value <= 0:
            raise ValueError(f"the value of {self.kind}, a {_VALUE_MEANS[self.kind]}, must be > 0")
        return self

    @property
    def ends_s(self) -> float | None:
        duration_s = self.duration_s or (DEFAULT_BOOT_S if self.kind == "reboot" else None)
        return duration_s and self.at_s + duration_s
