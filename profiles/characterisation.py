"""The constant-current procedures: charging, capacity, OCV, ageing, HPPC and a stepped DST."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from profiles.errors import ProfileError
from profiles.grammar import parse_step
from profiles.recipe import Count, CRate, Recipe, RestSeconds, Seconds, until_empty
from profiles.steps import CellSpec, Condition, Node, Repeat, Step

INL_MANUAL = "Battery Test Manual for Electric Vehicles, Rev. 3, INL/EXT-15-34184 (2015)"
_ZHU = "Zhu et al., Ionics 29 (2023) 5295, doi:10.1007/s11581-023-05205-6"
_OCV_READING_S = 10.0


def charge_steps(cell: CellSpec, current_a: float | None = None) -> tuple[Step, ...]:
    """The cell's CC-CV charge, at its own current unless another is given."""
    current_a = current_a or cell.charge_current_a
    full = f"{exact(cell.max_voltage_v)} V"
    hold = parse_step(f"Hold at {full} until {exact(cell.charge_cutoff_a)} A")
    charge = parse_step(f"Charge at {exact(current_a)} A until {full}")
    return charge, replace(hold, limit_a=charge.value)


def exact(value: float) -> str:
    return f"{value:.12g}"


def rate_text(c_rate: float) -> str:
    hours = round(1.0 / c_rate, 9)
    return f"C/{hours:.0f}" if hours > 2.0 and hours.is_integer() else f"{exact(c_rate)}C"


def rest_steps(duration_s: float) -> tuple[Step, ...]:
    return (parse_step(f"Rest for {exact(duration_s)} s"),) if duration_s else ()


def discharge_step(c_rate: float, cell: CellSpec) -> Step:
    return parse_step(f"Discharge at {rate_text(c_rate)} until {exact(cell.min_voltage_v)} V")


def pulse_step(c_rate: float, duration_s: float, tag: str | None = None) -> Step:
    verb = "Charge" if c_rate > 0.0 else "Discharge"
    step = parse_step(f"{verb} at {rate_text(abs(c_rate))} for {exact(duration_s)} s")
    return replace(step, tag=tag, derate=c_rate > 0.0)


class Capacity(Recipe):
    """One discharge to the cut-off."""

    c_rate: CRate = 1 / 3
    rest_s: RestSeconds = 3600.0

    def source(self) -> str:
        return f"{INL_MANUAL}, section 3.2; one discharge"

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        return replace(discharge_step(self.c_rate, cell), tag="capacity"), *rest_steps(self.rest_s)


class Ocv(Recipe):
    """A slow discharge and a slow charge."""

    c_rate: CRate = 1 / 20
    rest_s: RestSeconds = 3600.0

    def source(self) -> str:
        return "Laboratory practice, as in Kollmeyer's data sets; no standard"

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        charge = parse_step(
            f"Charge at {rate_text(self.c_rate)} until {exact(cell.max_voltage_v)} V"
        )
        return (
            discharge_step(self.c_rate, cell),
            *rest_steps(self.rest_s),
            charge,
            *rest_steps(self.rest_s),
        )


class Cycle(Recipe):
    """Discharges to the cut-off, each followed by a CC-CV charge."""

    cycles: Count = 1
    discharge_c: CRate = 1.0
    charge_c: CRate | None = None
    rest_s: RestSeconds = 900.0

    def source(self) -> str:
        return f"Laboratory practice; the rests are those of {INL_MANUAL}, section 3.9.1"

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        charge = charge_steps(cell, self.charge_c and self.charge_c * cell.one_c_a)
        rest = rest_steps(self.rest_s)
        return (
            Repeat((discharge_step(self.discharge_c, cell), *rest, *charge, *rest), self.cycles),
        )


_HPPC_FORMS = {
    "paper": {"pulse_s": 10.0, "regen_ratio": 1.0, "discharge_c": 1.0, "rest_s": 2400.0},
    "inl": {"pulse_s": 30.0, "regen_ratio": 0.75, "discharge_c": 1 / 3, "rest_s": 3600.0},
}


class Hppc(Recipe):
    """A discharge pulse and a charge pulse at each step of SOC."""

    form: Literal["paper", "inl"] = "paper"
    pulse_c: CRate = 1.0
    pulse_s: Seconds
    pulse_rest_s: Seconds = 40.0
    regen_ratio: Annotated[float, Field(ge=0.01, le=10)]
    regen_s: Seconds = 10.0
    discharge_c: CRate
    soc_step: Annotated[float, Field(gt=0, le=1)] = 0.1
    rest_s: RestSeconds
    points: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_form(cls, given: dict[str, Any]) -> dict[str, Any]:
        return _HPPC_FORMS["inl" if given.get("form") == "inl" else "paper"] | given

    def source(self) -> str:
        return f"{INL_MANUAL}, section 3.4" if self.form == "inl" else _ZHU

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        step_ah = self.soc_step * cell.best_capacity_ah
        pulse_ah = self.pulse_c * cell.one_c_a * self.pulse_s / 3600.0
        regen_ah = pulse_ah * self.regen_ratio * self.regen_s / self.pulse_s
        if max(pulse_ah, regen_ah - pulse_ah) >= step_ah:
            raise ProfileError(
                f"the pulses alone move more than soc_step ({step_ah:.3g} Ah); "
                "raise soc_step, or make them shorter or weaker"
            )
        onward = f"Discharge at {rate_text(self.discharge_c)} by {100 * self.soc_step:g} % of SOC"
        level = (
            pulse_step(-self.pulse_c, self.pulse_s, "pulse-discharge"),
            *rest_steps(self.pulse_rest_s),
            pulse_step(self.pulse_c * self.regen_ratio, self.regen_s, "pulse-charge"),
            replace(discharge_step(self.discharge_c, cell), text=onward),
        )
        # Counted from before the pulses, so that a clipped one does not shift the later levels.
        point = Repeat(level, 1, (Condition("charge", step_ah),))
        return (
            *rest_steps(_OCV_READING_S),
            until_empty((point, *rest_steps(self.rest_s)), self.points, cell),
            *(() if self.points else rest_steps(self.rest_s)),
        )


class SteppedDst(Recipe):
    """A DST of constant-current steps."""

    peak_c: CRate = 1.0
    laps: Count | None = None

    def source(self) -> str:
        return _ZHU

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        half_c = self.peak_c / 2.0
        lap = (pulse_step(half_c, 120.0), *rest_steps(30.0), pulse_step(-self.peak_c, 240.0))
        return pulse_step(-half_c, 240.0), *rest_steps(30.0), until_empty(lap, self.laps, cell)
