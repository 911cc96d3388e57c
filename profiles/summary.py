"""What a profile asks of a cell and a tester, worked out without running it."""

from collections.abc import Iterator
from typing import NamedTuple

from profiles.blocks import step_name
from profiles.duration import forecast
from profiles.steps import (
    CellSpec,
    Condition,
    Node,
    Profile,
    Repeat,
    Step,
    Table,
    current_a,
    hold_limit_a,
)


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


class Summary(NamedTuple):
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
    return _needs(profile.steps, (), (), cell)


def _needs(
    nodes: tuple[Node, ...], numbers: tuple[int, ...], outer: tuple[Condition, ...], cell: CellSpec
) -> Iterator[Need]:
    for number, node in enumerate(nodes, start=1):
        if isinstance(node, Repeat):
            yield from _needs(node.steps, (*numbers, number), outer + node.until, cell)
        else:
            yield _need(node, step_name((*numbers, number)), outer + node.until, cell)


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
    )
