"""What a profile asks of a cell and a tester, worked out without running it."""

from collections.abc import Iterator
from typing import NamedTuple

from profiles.blocks import step_name
from profiles.duration import forecast
from profiles.steps import (
    Branch,
    CellSpec,
    Condition,
    Node,
    Profile,
    Repeat,
    Step,
    Stop,
    Table,
    current_a,
    hold_limit_a,
)

Soaks = frozenset[float | None]
"""Where the chamber may have been left by a soak; None for the test's own temperature."""


class Need(NamedTuple):
    """The most that one written step can ask. Currents and power are magnitudes."""

    where: str
    text: str
    charge_a: float
    discharge_a: float
    power_w: float
    voltages_v: tuple[float, ...]
    """The voltage that it holds, and those that end it or a repeat around it."""
    duration_s: float
    derate: bool
    uses: frozenset[str]
    """The quantities that its conditions, and those of the repeats around it, depend on."""
    hold: Step | None = None
    """The step, if it holds a voltage. Its currents are then limits, which may be lowered."""
    soaks_c: Soaks = frozenset([None])
    slope_v_per_s: float | None = None
    """The dV/dt that ends it."""


class Summary(NamedTuple):
    """A profile's time, and the most current and power that it can ask for."""

    duration_s: float
    """A rough estimate, from a full cell."""
    charge_a: float
    discharge_a: float
    power_w: float


def summarize(profile: Profile, cell: CellSpec) -> Summary:
    asked = list(needs(profile, cell))
    return Summary(
        forecast(profile, cell).duration_s,
        max(need.charge_a for need in asked),
        max(need.discharge_a for need in asked),
        max(need.power_w for need in asked),
    )


def needs(profile: Profile, cell: CellSpec) -> Iterator[Need]:
    """Each step once, at its worst over the cell's operating voltages."""
    return _needs(profile.steps, (), (), frozenset([None]), cell)


def _needs(
    nodes: tuple[Node, ...],
    numbers: tuple[int, ...],
    outer: tuple[Condition, ...],
    soaks_c: Soaks,
    cell: CellSpec,
    first: int = 1,
) -> Iterator[Need]:
    for number, node in enumerate(nodes, start=first):
        here, after_c = (*numbers, number), soaks_after((node,), soaks_c)
        if isinstance(node, Repeat):
            again_c = soaks_c if node.times == 1 else soaks_c | soaks_after(node.steps, soaks_c)
            yield from _needs(node.steps, here, outer + node.until, again_c, cell)
        elif isinstance(node, Branch):
            if isinstance(node.test, Condition):
                asking = Step("rest", 0.0, 0.0, text=node.text)
                yield _need(asking, step_name(here), (node.test,), cell)
            yield from _needs(node.steps, here, outer, soaks_c, cell)
            yield from _needs(node.otherwise, here, outer, soaks_c, cell, len(node.steps) + 1)
        elif not isinstance(node, Stop):
            yield _need(node, step_name(here), outer + node.until, cell)._replace(soaks_c=after_c)
        soaks_c = after_c


def soaks_after(nodes: tuple[Node, ...], soaks_c: Soaks, cut: bool = False) -> Soaks:
    """Where the chamber may be after these nodes. `cut` says that they may end anywhere."""
    for node in nodes:
        before_c = soaks_c
        if isinstance(node, Repeat):
            soaks_c = soaks_after(node.steps, soaks_c, cut or bool(node.until))
        elif isinstance(node, Branch):
            soaks_c = frozenset().union(*(soaks_after(arm, soaks_c, cut) for arm in node.arms))
        elif isinstance(node, Step) and node.soak_c is not None:
            soaks_c = frozenset([node.soak_c])
        soaks_c |= before_c if cut else frozenset()
    return soaks_c


def _need(step: Step | Table, where: str, until: tuple[Condition, ...], cell: CellSpec) -> Need:
    corners = [
        (current_a(step.mode, value, cell, voltage_v), voltage_v)
        for value in (min(step.values), max(step.values))
        for voltage_v in (cell.min_voltage_v, cell.max_voltage_v)
    ]
    held_v = step.values if step.mode == "voltage" else ()
    for voltage_v in held_v:
        if voltage_v > cell.min_voltage_v:
            corners.append((hold_limit_a(step, cell), voltage_v))
        if voltage_v < cell.max_voltage_v:
            corners.append((-hold_limit_a(step, cell), voltage_v))
    return Need(
        where,
        step.text,
        max(0.0, *(amps for amps, _ in corners)),
        max(0.0, *(-amps for amps, _ in corners)),
        max(abs(amps * volts) for amps, volts in corners),
        (*held_v, *(end.value for end in until if end.quantity == "voltage")),
        step.duration_s,
        step.derate,
        frozenset("current" if end.quantity == "c_rate" else end.quantity for end in until),
        step if held_v and isinstance(step, Step) else None,
        slope_v_per_s=next((end.value for end in until if end.quantity == "slope"), None),
    )
