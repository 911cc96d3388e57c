"""A lab's everyday procedures: formation, rate test, GITT, DC resistance, storage and entropy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from profiles.characterisation import (
    charge_steps,
    discharge_step,
    exact,
    pulse_step,
    rate_text,
    rest_steps,
)
from profiles.errors import ProfileError
from profiles.grammar import MOST_RUN, parse_step
from profiles.recipe import Count, CRate, Recipe, RestSeconds, Seconds
from profiles.steps import CellSpec, Condition, Node, Repeat, Step
from profiles.tags import Tag

_OneOrMore = BeforeValidator(lambda given: list(given) if type(given) in (list, tuple) else [given])
_Few = Field(min_length=1, max_length=100)
Soc = Annotated[float, Field(ge=0, le=1)]
Celsius = Annotated[float, Field(ge=-100, le=200)]
CRates = Annotated[list[CRate], _Few, _OneOrMore]
Socs = Annotated[list[Soc], _Few, _OneOrMore]
Few = Annotated[int, Field(ge=1, le=MOST_RUN // 1000)]

_PRACTICE = "Laboratory practice; no standard"


def _charge(cell: CellSpec, c_rate: float | None) -> tuple[Step, ...]:
    return charge_steps(cell, c_rate and c_rate * cell.one_c_a)


def _soak(temperature_c: float, duration_s: float) -> Step:
    return parse_step(f"Soak at {exact(temperature_c)} °C for {exact(duration_s)} s")


def _take_out(share: float, c_rate: float, cell: CellSpec) -> tuple[Step, ...]:
    """Discharge by a share of the capacity, or to the cut-off if that comes first."""
    if share < 1e-9:
        return ()
    step = discharge_step(c_rate, cell)
    until = (*step.until, Condition("charge", share * cell.best_capacity_ah))
    text = f"Discharge at {rate_text(c_rate)} by {100 * share:.4g} % of SOC"
    return (replace(step, until=until, text=text),)


def _falls(socs: Sequence[float]) -> list[float]:
    """From full to the highest of some SOCs, and from each to the next lower one."""
    return [high - low for high, low in pairwise([1.0, *sorted(set(socs), reverse=True)])]


class Formation(Recipe):
    """Slow first cycles of a cell that starts empty. It ends empty."""

    c_rates: CRates = Field(default=[0.05, 0.1, 0.1])
    cycles: Few = 1
    wetting_s: RestSeconds = 3600.0
    rest_s: RestSeconds = 1800.0

    def source(self) -> str:
        return _PRACTICE

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        cycles = (Repeat(self._cycle(c_rate, cell), self.cycles) for c_rate in self.c_rates)
        return *rest_steps(self.wetting_s), *cycles

    def _cycle(self, c_rate: float, cell: CellSpec) -> tuple[Step, ...]:
        charge = (replace(step, tag=Tag.FORMATION_CHARGE) for step in _charge(cell, c_rate))
        discharge = replace(discharge_step(c_rate, cell), tag=Tag.FORMATION_DISCHARGE)
        return *charge, *rest_steps(self.rest_s), discharge, *rest_steps(self.rest_s)


class Rate(Recipe):
    """Whole discharges at several rates, with the same charge after each."""

    c_rates: CRates = Field(default=[0.2, 0.5, 1.0, 2.0])
    cycles: Few = 1
    charge_c: CRate | None = None
    rest_s: RestSeconds = 1800.0

    def source(self) -> str:
        return _PRACTICE

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        rest = rest_steps(self.rest_s)
        refill = (*rest, *_charge(cell, self.charge_c), *rest)
        return tuple(
            Repeat((replace(discharge_step(c_rate, cell), tag=Tag.RATE), *refill), self.cycles)
            for c_rate in self.c_rates
        )


class Gitt(Recipe):
    """Small steps of charge, each between two long rests."""

    c_rate: CRate = 1 / 20
    pulse_s: Seconds = 3600.0
    rest_s: Seconds = 3600.0
    direction: Literal["discharge", "charge", "both"] = "discharge"
    pulses: Count | None = None

    def source(self) -> str:
        return "Galvanostatic intermittent titration; the defaults are those of PyBaMM's example"

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        rest = rest_steps(self.rest_s)

        def titration(sign: int, end: Condition) -> Repeat:
            pulse = replace(pulse_step(sign * self.c_rate, self.pulse_s, Tag.GITT), derate=False)
            return Repeat((*rest, pulse), self.pulses, (end,))

        down = titration(-1, Condition("voltage", cell.min_voltage_v, "<"))
        up = titration(1, Condition("voltage", cell.max_voltage_v, ">"))
        ways: dict[str, tuple[Node, ...]] = {
            "discharge": (down,),
            "charge": (discharge_step(self.c_rate, cell), up),
            "both": (down, up),
        }
        return *ways[self.direction], *rest


class Dcir(Recipe):
    """A discharge pulse and a charge pulse at each of some SOCs."""

    socs: Socs = Field(default=[0.8, 0.5, 0.2])
    pulse_c: CRate = 1.0
    pulse_s: Seconds = 10.0
    regen_ratio: Annotated[float, Field(ge=0, le=10)] = 1.0
    pulse_rest_s: Seconds = 300.0
    discharge_c: CRate = 1 / 3
    rest_s: Seconds = 1800.0

    def source(self) -> str:
        return _PRACTICE

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        pulses = [pulse_step(-self.pulse_c, self.pulse_s, Tag.DCIR)]
        if self.regen_ratio:
            regen = pulse_step(self.pulse_c * self.regen_ratio, self.pulse_s, Tag.DCIR)
            pulses += [*rest_steps(self.pulse_rest_s), regen]
        taken_ah = self.pulse_c * cell.one_c_a * (1 - self.regen_ratio) * self.pulse_s / 3600
        steps: list[Node] = []
        for number, fall in enumerate(_falls(self.socs)):
            left = fall - (taken_ah / cell.best_capacity_ah if number else 0.0)
            steps += [*_take_out(left, self.discharge_c, cell), *rest_steps(self.rest_s), *pulses]
        return *steps, *rest_steps(self.pulse_rest_s)


class Storage(Recipe):
    """Days on open circuit, with what the cell holds measured before and after. It ends full."""

    days: Annotated[float, Field(ge=0.001, le=366)] = 7.0
    periods: Few = 1
    soc: Annotated[float, Field(gt=0, le=1)] = 1.0
    storage_c: Celsius | None = None
    checkup_c: Celsius = 25.0
    soak_s: Seconds = 7200.0
    c_rate: CRate = 1 / 3
    rest_s: RestSeconds = 1800.0
    log_s: Seconds = 300.0

    def source(self) -> str:
        return _PRACTICE

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        rest = rest_steps(self.rest_s)

        def checkup(tag: Tag) -> tuple[Step, ...]:
            discharge = replace(discharge_step(self.c_rate, cell), tag=tag)
            return discharge, *rest, *charge_steps(cell), *rest

        wait = f"for {exact(self.days)} d ({exact(self.log_s)} s period)"
        back: tuple[Step, ...] = ()
        if self.storage_c is None:
            stand = parse_step(f"Rest {wait}")
        else:
            stand = parse_step(f"Soak at {exact(self.storage_c)} °C {wait}")
            back = (_soak(self.checkup_c, self.soak_s),)
        depth = _take_out(1 - self.soc, self.c_rate, cell)
        period = (
            *(replace(step, tag=Tag.STORAGE_DEPTH) for step in depth),
            replace(stand, tag=Tag.STORAGE),
            *back,
            *checkup(Tag.STORAGE_RETAINED),
            *checkup(Tag.STORAGE_RECOVERED),
        )
        return *back, *checkup(Tag.STORAGE_REFERENCE), Repeat(period, self.periods)


class Entropy(Recipe):
    """The open-circuit voltage at several temperatures, at each of some SOCs."""

    socs: Socs = Field(default=[0.9, 0.7, 0.5, 0.3, 0.1])
    temperatures_c: Annotated[list[Celsius], _Few, _OneOrMore] = Field(
        default=[25.0, 35.0, 25.0, 15.0, 25.0]
    )
    soak_s: Annotated[Seconds, Field(ge=60)] = 7200.0
    discharge_c: CRate = 1 / 3
    rest_s: RestSeconds = 7200.0

    def source(self) -> str:
        return "Potentiometric method, as in MathWorks' example on the entropic coefficient"

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        temperatures_c = self.temperatures_c
        rises_k = [after - before for before, after in pairwise(temperatures_c)]
        if not (rises_k and max(rises_k) >= 2 and min(rises_k) <= -2):
            raise ProfileError(
                "temperatures_c must go both up and down, by 2 K or more, so that the voltage's "
                "drift can be told from the temperature's effect; write it like [25, 35, 15, 25]"
            )
        return tuple(step for fall in _falls(self.socs) for step in self._level(fall, cell))

    def _level(self, fall: float, cell: CellSpec) -> Iterator[Step]:
        yield from _take_out(fall, self.discharge_c, cell)
        yield from rest_steps(self.rest_s)
        yield from (_soak(each_c, self.soak_s) for each_c in self.temperatures_c)
