"""Drive cycles: from a vehicle's speed to the power that it asks of its battery."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, ClassVar

from pydantic import Field

from profiles.dynamic import Peak, Rows, read_table
from profiles.recipe import Positive, Recipe
from profiles.steps import CellSpec, Node

_AIR_KG_PER_M3 = 1.2
_GRAVITY_M_PER_S2 = 9.81
_M_PER_S_PER_MPH = 0.44704
_M_PER_S_PER_KMH = 1 / 3.6


class Vehicle(Peak):
    """Road load on a flat road.

    The defaults are FASTSim's 2022 Tesla Model 3 RWD; `efficiency` and `regen_share` are assumed.
    """

    mass_kg: Positive = 1752.0
    drag_area_m2: Annotated[float, Field(ge=0, le=100)] = 0.23 * 2.22
    rolling_resistance: Annotated[float, Field(ge=0, le=1)] = 0.007
    auxiliary_w: Annotated[float, Field(ge=0, le=1e6)] = 250.0
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.85
    regen_share: Annotated[float, Field(ge=0, le=1)] = 0.8

    def pack_load(self, speeds: Iterable[tuple[float, float]]) -> Rows:
        """(duration_s, watts drawn) between each two points of (time_s, m/s)."""
        return [
            (
                end_s - start_s,
                self._pack_w((first + last) / 2.0, (last - first) / (end_s - start_s)),
            )
            for (start_s, first), (end_s, last) in pairwise(speeds)
        ]

    def _pack_w(self, speed_m_per_s: float, acceleration_m_per_s2: float) -> float:
        force_n = (
            self.mass_kg * (acceleration_m_per_s2 + _GRAVITY_M_PER_S2 * self.rolling_resistance)
            + 0.5 * _AIR_KG_PER_M3 * self.drag_area_m2 * speed_m_per_s**2
        )
        wheel_w = force_n * speed_m_per_s
        if wheel_w > 0.0:
            return wheel_w / self.efficiency + self.auxiliary_w
        return wheel_w * self.efficiency * self.regen_share + self.auxiliary_w


class DriveCycle(Vehicle, Recipe):
    """Laps of a speed table. Each lap is a step, tagged with the schedule's name."""

    schedule: ClassVar[str]
    unit_m_per_s: ClassVar[float] = _M_PER_S_PER_MPH

    def source(self) -> str:
        return f"US EPA {self.schedule} speed table, from FASTSim 2.1.5, through a road-load model"

    def speeds(self) -> list[tuple[float, float]]:
        table = read_table(self.schedule.lower())
        return [(second, speed * self.unit_m_per_s) for second, speed in enumerate(table)]

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        return self.scaled(self.schedule, self.pack_load(self.speeds()), cell, self.schedule)


class Udds(DriveCycle):
    """The EPA's Urban Dynamometer Driving Schedule."""

    schedule = "UDDS"


class Hwfet(DriveCycle):
    """The EPA's Highway Fuel Economy Test."""

    schedule = "HWFET"


class Us06(DriveCycle):
    """The EPA's schedule of aggressive driving."""

    schedule = "US06"


class Wltc(DriveCycle):
    """The worldwide harmonised light vehicles test cycle, class 3b."""

    schedule = "WLTC"
    unit_m_per_s = _M_PER_S_PER_KMH

    def source(self) -> str:
        return "WLTC class 3b speed table, from FASTSim, through a road-load model"


class Nedc(DriveCycle):
    """The New European Driving Cycle."""

    schedule = "NEDC"
    unit_m_per_s = _M_PER_S_PER_KMH

    def source(self) -> str:
        return "NEDC speed table, as in the JRC's wltp package, through a road-load model"


class La92(DriveCycle):
    """California's Unified cycle."""

    schedule = "LA92"
    unit_m_per_s = _M_PER_S_PER_KMH

    def source(self) -> str:
        return "US EPA LA92 (Unified) speed table, through a road-load model"


DRIVE_CYCLES = {cycle.schedule: cycle for cycle in (Udds, Hwfet, Us06, Wltc, Nedc, La92)}
