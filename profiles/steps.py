"""What to do to a cell, as data. Positive values charge it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar, Literal

Mode = Literal["rest", "current", "c_rate", "power", "resistance", "voltage"]
Quantity = Literal[
    "voltage",
    "current",
    "c_rate",
    "charge",
    "energy",
    "soc",
    "temperature",
    "estimated_soc",
    "time",
    "slope",
]


class Ending(StrEnum):
    """Why a step ended. The values are stored with it."""

    TIME = "time"
    VOLTAGE = "voltage"
    CURRENT = "current"
    CHARGE = "charge"
    ENERGY = "energy"
    SOC = "soc"
    ESTIMATED_SOC = "estimated_soc"
    TEMPERATURE = "temperature"
    SLOPE = "slope"
    SKIPPED = "skipped"
    """By the operator."""
    LIMIT = "limit"
    """At the cell's operating voltage, which its author did not state."""
    TIMEOUT = "timeout"
    """At the time limit of a step whose author stated no time."""


@dataclass(frozen=True)
class CellSpec:
    """The rated values and operating limits that scale a profile to a cell."""

    capacity_ah: float
    energy_wh: float
    min_voltage_v: float
    max_voltage_v: float
    charge_current_a: float
    charge_cutoff_a: float
    measured_capacity_ah: float | None = None
    c_rate_ah: float | None = None
    """What C-rates refer to, if not the rated capacity."""

    @property
    def one_c_a(self) -> float:
        return self.c_rate_ah or self.capacity_ah

    @property
    def best_capacity_ah(self) -> float:
        """What shares of SOC refer to."""
        return self.measured_capacity_ah or self.capacity_ah


@dataclass(frozen=True)
class Condition:
    """Ends a step or a repeat when a quantity reaches `value` (V, A, C, Ah, Wh, degC, 0 to 1).

    Without an operator, a current or C-rate is met when its magnitude has fallen to the value, and
    a voltage, SOC or temperature when the step has driven it there. Charge and energy are the
    magnitude of the net amount since the start. A time is in seconds since then, and a slope
    is the magnitude of dV/dt in V/s.
    """

    quantity: Quantity
    value: float
    operator: Literal["<", ">"] | None = None


@dataclass(frozen=True)
class Step:
    """One setting, kept for `duration_s` or until any of the conditions is met."""

    mode: Mode
    value: float
    """In A, C, W, ohm or V. A resistance is positive, and discharges."""
    duration_s: float
    until: tuple[Condition, ...] = ()
    period_s: float | None = None
    """How often to log, if not at every tick."""
    text: str = ""
    tag: str | None = None
    derate: bool = False
    """Charge may be clipped to what the cell allows, and goes on at the upper voltage."""
    limit_a: float | None = None
    """The largest current with which a voltage is held, if not the cell's charge current."""
    limit_c: float | None = None
    """The same as a C-rate."""
    timed: bool = True
    """False where its author stated no time, and `duration_s` only keeps it from going on."""
    limit_stated: bool = False
    """Whether its author wrote the hold's limit."""
    soak_c: float | None = None
    """For a rest: the chamber goes here first, and the time counts from then."""
    log_v: float | None = None
    log_a: float | None = None
    """A change by this much is logged too."""

    @property
    def values(self) -> tuple[float, ...]:
        return (self.value,)

    @property
    def ends_s(self) -> tuple[float, ...]:
        return (self.duration_s,)

    @property
    def mean(self) -> float:
        return self.value


@dataclass(frozen=True)
class Table:
    """Rows of (duration_s, value) that run, and are logged, as one step."""

    mode: Mode
    rows: tuple[tuple[float, float], ...] = field(repr=False)
    until: tuple[Condition, ...] = ()
    period_s: float | None = None
    text: str = ""
    tag: str | None = None
    derate: bool = True

    @cached_property
    def values(self) -> tuple[float, ...]:
        return tuple(value for _, value in self.rows)

    @cached_property
    def ends_s(self) -> tuple[float, ...]:
        return tuple(accumulate(duration_s for duration_s, _ in self.rows))

    @property
    def duration_s(self) -> float:
        return self.ends_s[-1]

    @cached_property
    def mean(self) -> float:
        return math.fsum(duration_s * value for duration_s, value in self.rows) / self.duration_s


@dataclass(frozen=True)
class Repeat:
    """Runs its steps `times` times (None: without end), and stops mid-step on any condition."""

    steps: tuple["Node", ...]
    times: int | None
    until: tuple[Condition, ...] = ()
    cuts: bool = field(default=False, compare=False)
    """Whether its conditions were laid over steps that have ends of their own."""


@dataclass(frozen=True)
class Branch:
    """Runs `steps` if its test holds when it is reached, and else `otherwise`.

    The test is how the last step ended, or a condition with an operator. A current there is a
    magnitude, and a charge or an energy is that of the last step.
    """

    test: Ending | Condition
    steps: tuple["Node", ...]
    otherwise: tuple["Node", ...] = ()
    text: str = ""
    until: ClassVar[tuple[Condition, ...]] = ()

    @property
    def arms(self) -> tuple[tuple["Node", ...], ...]:
        return self.steps, self.otherwise


@dataclass(frozen=True)
class Stop:
    """Ends the profile."""

    until: ClassVar[tuple[Condition, ...]] = ()


Node = Step | Table | Repeat | Branch | Stop


@dataclass(frozen=True)
class Profile:
    """Steps, with where they come from and the parameters that they were made with."""

    name: str
    steps: tuple[Node, ...]
    source: str = ""
    parameters: Mapping[str, Any] = field(default_factory=dict)


def current_a(mode: Mode, value: float, cell: CellSpec, voltage_v: float) -> float:
    """The current that a setting asks for at a voltage; zero where it sets none."""
    if mode == "power":
        return value / voltage_v
    if mode == "current":
        return value
    if mode == "c_rate":
        return value * cell.one_c_a
    return -voltage_v / value if mode == "resistance" else 0.0


def hold_limit_a(step: Step | Table, cell: CellSpec) -> float:
    """The most current that a hold may drive, either way."""
    if isinstance(step, Step) and (step.limit_a or step.limit_c):
        return step.limit_a or (step.limit_c or 0.0) * cell.one_c_a
    return cell.charge_current_a


def longest_s(step: Step | Table, cell: CellSpec) -> float:
    """Its stated time. With none stated, at least enough to move twice the cell's capacity."""
    if isinstance(step, Table) or step.timed:
        return step.duration_s
    if step.mode == "voltage":
        least_a = hold_limit_a(step, cell)
    else:
        ends_v = (cell.min_voltage_v, cell.max_voltage_v)
        least_a = min(abs(current_a(step.mode, step.value, cell, end_v)) for end_v in ends_v)
    return max(step.duration_s, 7200.0 * cell.capacity_ah / least_a if least_a else 0.0)


def direction(node: Node) -> int:
    """1 for a node that charges, -1 for one that discharges, 0 for neither or both."""
    if isinstance(node, Stop):
        return 0
    if isinstance(node, Repeat | Branch):
        otherwise = node.otherwise if isinstance(node, Branch) else ()
        ways = {direction(child) for child in (*node.steps, *otherwise)}
        return (1 in ways) - (-1 in ways)
    if node.mode == "resistance":
        return -1
    return 0 if node.mode == "voltage" else (node.mean > 0.0) - (node.mean < 0.0)
