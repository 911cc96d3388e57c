"""One row a cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from db.records import Record
from db.rows import Columns
from profiles.steps import Ending
from rig.cycles.finding import find_steps
from rig.cycles.numbering import find_halves, number_cycles
from rig.cycles.pulses import Pulse, find_pulses
from rig.cycles.steps import Step, step_edges
from rig.errors import InputError

_BALANCED = 0.1
_ALIKE = 0.1
_COUNTED_ENDS = (Ending.SOC, Ending.ESTIMATED_SOC)
_SAME_END_V, _SAME_END_SHARE = 0.005, 0.1


class Flaw(StrEnum):
    """Why a cycle is not complete."""

    UNFINISHED = "unfinished"
    NO_CHARGE = "no charge"
    NO_DISCHARGE = "no discharge"
    UNBALANCED = "unbalanced"
    REST_ONLY = "rest only"
    LEAD_IN = "lead-in"


class Cycle(NamedTuple):
    """Amounts are positive, efficiencies and retention are fractions, and None is not known."""

    cycle: int
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    coulombic_efficiency: float | None
    energy_efficiency: float | None
    retention: float | None
    mean_charge_voltage_v: float | None
    mean_discharge_voltage_v: float | None
    resistance_ohm: float | None
    resistance_after_s: float | None
    resistance_current_a: float | None
    resistance_soc: float | None
    mean_temperature_c: float | None
    min_temperature_c: float | None
    max_temperature_c: float | None
    chamber_temperature_c: float | None
    start_s: float | None
    end_s: float | None
    complete: bool
    note: Flaw | None


@dataclass
class Cycling:
    """A run or a log, worked out."""

    steps: list[Step] = field(default_factory=list)
    cycles: list[Cycle] = field(default_factory=list)
    pulses: list[Pulse] = field(default_factory=list)
    rated_ah: float | None = None
    steps_are_stored: bool = False
    """False where they have just been found in the samples."""

    @property
    def capacity_ah(self) -> float | None:
        """The size of the cell, for choosing units: its rating, or else its largest half."""
        moved_ah = (max(cycle.charge_ah, cycle.discharge_ah) for cycle in self.cycles)
        return self.rated_ah or max(moved_ah, default=None)

    def step_rows(self) -> list[Record]:
        return [step.row | {"cycle": step.cycle} for step in self.steps]


def log_cycling(samples: Columns, gaps: ArrayLike = ()) -> Cycling:
    """Of a log with no table of steps. The arguments are those of `find_steps`."""
    steps = [Step.from_row(row) for row in find_steps(samples, gaps)]
    return work_out(steps, {"seq": np.arange(len(samples["time_s"]))} | samples, None)


def work_out(steps: list[Step], samples: Columns, finished: bool | None) -> Cycling:
    """`finished` says whether the test ran to its end. A file does not tell, which is None."""
    if not steps:
        return Cycling()
    number_cycles(steps)
    edges = step_edges(steps, samples)
    pulses = find_pulses(steps, samples, edges)
    # A cycle's resistance is that of its first discharge pulse, or else of its first charge pulse.
    chosen = {p.cycle: p for p in sorted(pulses, key=lambda p: (p.current_a < 0, -p.number))}
    counted = (n for n, step in enumerate(steps) if not step.prepares)
    groups = [list(group) for _, group in groupby(counted, lambda n: steps[n].cycle)]
    cycles = []
    for group in groups:
        own = [steps[n] for n in group]
        rows = slice(edges[group[0]], edges[group[-1] + 1])
        cycles.append(_cycle(own, samples, rows, chosen.get(own[0].cycle)))
    if len(cycles) > 1 and _leads_in(steps, groups[0], *cycles[:2]):
        cycles[0] = cycles[0]._replace(complete=False, note=Flaw.LEAD_IN)
    if cycles and not finished and not _has_ended(steps, groups, samples, edges, finished):
        cycles[-1] = cycles[-1]._replace(complete=False, note=Flaw.UNFINISHED)
    if not any(step.direction for step in steps if not step.prepares):
        cycles = []
    return Cycling(steps, with_retention(cycles), pulses)


def with_retention(cycles: Sequence[Cycle], reference: int | None = None) -> list[Cycle]:
    """Each discharge over that of cycle `reference`, by default the first complete one."""
    # A discharge with no charge in its cycle is whole if it follows another cycle.
    whole = [c.complete or (n > 0 and c.note == Flaw.NO_CHARGE) for n, c in enumerate(cycles)]
    if reference is None:
        base = next((cycle for cycle in cycles if cycle.complete), None)
    else:
        base = next((cycle for cycle in cycles if cycle.cycle == reference), None)
        if base is None or base.note not in (None, Flaw.NO_CHARGE):
            raise InputError(f"there is no cycle {reference} with a whole discharge to refer to")
    return [
        cycle._replace(
            retention=_ratio(cycle.discharge_ah, base.discharge_ah)
            if base and (counts or cycle is base)
            else None
        )
        for cycle, counts in zip(cycles, whole, strict=True)
    ]


def _cycle(steps: list[Step], samples: Columns, rows: slice, pulse: Pulse | None) -> Cycle:
    charge_ah, discharge_ah, charge_wh, discharge_wh = np.sum(
        [s.amounts for s in steps], 0
    ).tolist()
    halves = find_halves(steps)
    sizes_ah = [sum(half.size_ah for half in halves if half.direction == way) for way in (1, -1)]
    charged, discharged = (size_ah > 0 for size_ah in sizes_ah)
    note = None
    if not (charged or discharged):
        note = Flaw.REST_ONLY
    elif not (charged and discharged):
        note = Flaw.NO_CHARGE if discharged else Flaw.NO_DISCHARGE
    elif min(sizes_ah) <= _BALANCED * max(sizes_ah):
        note = Flaw.UNBALANCED
    elif any(step.was_cut and not step.is_rest for step in steps):
        note = Flaw.UNFINISHED
    mean_c, min_c, max_c = _temperatures(samples, "cell_temperature_c", rows)
    return Cycle(
        cycle=steps[0].cycle,
        charge_ah=charge_ah,
        discharge_ah=discharge_ah,
        charge_wh=charge_wh,
        discharge_wh=discharge_wh,
        coulombic_efficiency=_ratio(discharge_ah, charge_ah) if charged and discharged else None,
        energy_efficiency=_ratio(discharge_wh, charge_wh) if charged and discharged else None,
        retention=None,
        mean_charge_voltage_v=_ratio(charge_wh, charge_ah) if charged else None,
        mean_discharge_voltage_v=_ratio(discharge_wh, discharge_ah) if discharged else None,
        resistance_ohm=pulse.resistance_ohm if pulse else None,
        resistance_after_s=pulse.duration_s if pulse else None,
        resistance_current_a=pulse.current_a if pulse else None,
        resistance_soc=pulse.soc if pulse else None,
        mean_temperature_c=mean_c,
        min_temperature_c=min_c,
        max_temperature_c=max_c,
        chamber_temperature_c=_temperatures(samples, "chamber_temperature_c", rows)[0],
        start_s=steps[0].row["start_s"],
        end_s=steps[-1].row["end_s"],
        complete=note is None,
        note=note,
    )


def _leads_in(steps: list[Step], group: list[int], first: Cycle, second: Cycle) -> bool:
    """Whether the first half only brought the cell to the window in which it is then cycled.

    A first-cycle loss looks the same, so the cell must have been prepared or stopped at an SOC.
    """
    own = [steps[n] for n in group if steps[n].direction]
    if not (first.complete and second.complete):
        return False
    if not (steps[0].prepares or any(step.row["ended_by"] in _COUNTED_ENDS for step in own)):
        return False
    halves_ah = [first.charge_ah, first.discharge_ah][:: own[0].direction]
    lead, *others = (
        abs(size_ah / second.discharge_ah - 1) > _ALIKE
        for size_ah in (*halves_ah, second.charge_ah)
    )
    return lead and not any(others)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None


def _temperatures(
    samples: Columns, name: str, rows: slice
) -> tuple[float, float, float] | tuple[None, None, None]:
    """The mean over time, the least and the greatest."""
    if name not in samples or not (known := np.isfinite(samples[name][rows])).any():
        return None, None, None
    values, time_s = samples[name][rows][known], samples["time_s"][rows][known]
    span_s = time_s[-1] - time_s[0]
    mean = np.trapezoid(values, time_s) / span_s if span_s > 0 else values.mean()
    return float(mean), float(values.min()), float(values.max())


def _has_ended(
    steps: list[Step],
    groups: list[list[int]],
    samples: Columns,
    edges: NDArray[np.intp],
    finished: bool | None,
) -> bool:
    """Whether the last cycle is over, in a record that may have been cut off anywhere."""
    loaded = [n for n in groups[-1] if steps[n].direction]
    if len({steps[n].direction for n in loaded}) < 2:
        return finished is None and steps[groups[-1][-1]].is_rest
    direction = steps[loaded[-1]].direction

    def half(group: list[int], direction: int) -> list[int]:
        return [n for n in group if steps[n].direction == direction]

    earlier = half(groups[-2], direction) if len(groups) > 1 else []
    moved_ah, expected_ah = (
        sum(abs(steps[n].net_ah) for n in part)
        for part in (half(loaded, direction), earlier or half(loaded, -direction))
    )
    if steps[groups[-1][-1]].is_rest:
        return moved_ah >= (0.8 if earlier else 0.5) * expected_ah
    if finished is not None:
        return False
    if not earlier:
        return moved_ah >= 0.97 * expected_ah
    if not len(samples["time_s"]):
        return moved_ah >= 0.99 * expected_ah
    then = edges[earlier[-1] + 1] - 1
    voltage_v, current_a = samples["voltage_v"], samples["current_a"]
    return moved_ah >= 0.999 * expected_ah or bool(
        abs(voltage_v[-1] - voltage_v[then]) <= _SAME_END_V
        and abs(current_a[-1] - current_a[then]) <= _SAME_END_SHARE * abs(current_a[then])
    )
