"""One run as it is planned: its steps, and the most that they can ask for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath, PureWindowsPath

from profiles import (
    CellSpec,
    Profile,
    ProfileError,
    parse_steps,
    standard_profile,
    trace_profile,
)
from profiles.blocks import ended_on
from profiles.characterisation import charge_steps
from profiles.summary import Need, Soaks, needs, soaks_after
from rig.config.campaign import Campaign, TestTable
from rig.config.cell import Cell
from rig.errors import InputError

SAMPLE_BYTES, ESTIMATE_BYTES, READING_BYTES = 100, 90, 45
_BMS_READINGS = 8
_NOT_ESTIMATED = ("cycle", "formation", "rate", "gitt", "dcir", "storage", "entropy")
"""Profiles that measure the cell and not an estimator, and run none unless asked to."""
MOST_MEASURED = 1.1
"""C-rates of the measured capacity are planned for up to this share of the rated one."""


@dataclass(frozen=True, eq=False)
class PlannedRun:
    """One profile at one temperature, with its preparation: the work of one run."""

    campaign: Campaign
    table: TestTable
    where: str
    profile_name: str
    temperature_c: float | None
    """None leaves the chamber where it is."""

    @property
    def name(self) -> str:
        table = self.table
        if table.schedule and not table.name:
            return PureWindowsPath(table.schedule).stem or self.profile_name
        return table.name or (PurePath(table.trace).stem if table.trace else self.profile_name)

    @property
    def cell(self) -> Cell:
        return self.campaign.cell

    @property
    def rate_hz(self) -> float:
        return self.campaign.file.rate_hz

    @property
    def estimated(self) -> bool:
        return self._wants_estimates and bool(self.campaign.estimators)

    @property
    def may_be_coarse(self) -> bool:
        """Whether the virtual clock may take long ticks through the profile."""
        return not self._wants_estimates

    @property
    def _wants_estimates(self) -> bool:
        asked = self.table.estimate
        return self.profile_name not in _NOT_ESTIMATED if asked is None else asked

    @cached_property
    def capacity_c_rate(self) -> float | None:
        """Its rate, if it is a capacity test from a full cell at the charge temperature."""
        reference = self.table.prepare and self.temperature_c == self.cell.charge.temperature_c
        if self.profile_name != "capacity" or not reference or self.table.until:
            return None
        return float(self.rated_profile.parameters["c_rate"])

    @cached_property
    def rated_profile(self) -> Profile:
        return self.profile(self.cell.spec())

    @property
    def preparation_charge(self) -> Profile:
        return Profile("charge", charge_steps(self.cell.spec()))

    def spec(self, measured_ah: float | None) -> CellSpec:
        """The cell as the profile is scaled to it, given what its latest capacity test found."""
        spec = self.cell.spec(measured_ah)
        return replace(spec, c_rate_ah=measured_ah) if self.of_measured else spec

    @property
    def of_measured(self) -> bool:
        return self.table.c_rate_of == "measured"

    def profile(self, cell: CellSpec) -> Profile:
        try:
            profile = self._whole_profile(cell)
            return replace(profile, steps=ended_on(profile.steps, self.table.until))
        except ProfileError as error:
            joint = ", " if str(error).startswith("step") else ": "
            raise InputError(f"{self.where}{joint}{error}") from None

    def _whole_profile(self, cell: CellSpec) -> Profile:
        table = self.table
        if table.followed:
            return Profile(self.profile_name, (), table.schedule or "")
        if table.steps:
            return Profile(self.profile_name, parse_steps(table.steps, cell))
        if table.trace:
            trace = self.campaign.traces[table.trace_key]
            rows = (trace.time_s, trace.values, trace.quantity)
            return trace_profile(self.profile_name, *rows, cell, **table.parameters)
        return standard_profile(self.profile_name, cell, **table.parameters)

    def needs_with(self, measured_ah: float) -> list[Need]:
        spec = self.spec(measured_ah)
        return list(needs(self.profile(spec), spec))

    @cached_property
    def needs(self) -> list[Need]:
        return list(needs(self.rated_profile, self.cell.spec()))

    @property
    def stops_c(self) -> tuple[float | None, ...]:
        """The temperatures that it asks of its chamber."""
        charge_c = self.cell.charge.temperature_c if self.table.prepare else None
        return self.temperature_c, charge_c, *self.soaks_c

    @cached_property
    def last_soaks_c(self) -> Soaks:
        return soaks_after(self.rated_profile.steps, frozenset([None]))

    @cached_property
    def soaks_c(self) -> set[float]:
        return {each for need in self.needs for each in need.soaks_c if each is not None}

    @property
    def preparation_a(self) -> float:
        return self.cell.charge.current_a if self.table.prepare else 0.0

    @cached_property
    def peaks_a(self) -> tuple[float, float]:
        """The most charge and discharge current that can flow, holds and preparation included."""
        limits = self.cell.limits
        if self.table.followed:
            return limits.max_charge_a, limits.max_discharge_a
        most_ah = MOST_MEASURED * self.cell.capacity_ah
        asked = self.needs_with(most_ah) if self.of_measured else self.needs
        charge_a = max([self.preparation_a, *(need.charge_a for need in asked)])
        discharge_a = max((need.discharge_a for need in asked), default=0.0)
        return min(charge_a, limits.max_charge_a), min(discharge_a, limits.max_discharge_a)

    @property
    def peak_w(self) -> float:
        return max((need.power_w for need in self.needs if not need.hold), default=0.0)

    def uses(self, quantity: str) -> bool:
        return any(quantity in need.uses for need in self.needs)

    @property
    def soak_s(self) -> float:
        soak_s = self.campaign.file.preparation.soak_s
        return self.cell.soak_s if soak_s is None else soak_s

    def disk_bytes(self, preparation_s: float, profile_s: Mapping[float | None, float]) -> float:
        """`profile_s` goes by the steps' own log periods. Rows logged on a change are left out."""
        file = self.campaign.file
        rows = polls = prepared = preparation_s / file.preparation.log_period_s
        for own_s, seconds in profile_s.items():
            period_s = max(own_s or self.table.log_period_s or 0.0, 1 / file.rate_hz)
            rows += seconds / period_s
            polls += seconds / max(period_s, 1.0)
        estimates = (rows - prepared) * len(self.campaign.estimators) * self.estimated
        return (
            rows * SAMPLE_BYTES
            + estimates / file.estimates_every * ESTIMATE_BYTES
            + polls * self._readings * READING_BYTES
        )

    @cached_property
    def _readings(self) -> float:
        """About how many named readings a channel has, each of which comes about once a second."""
        bench, channels = self.campaign.bench, self.campaign.serials
        sensors = sum(
            bench.is_named_reading(n) for n, s in bench.sensors.items() if s.channel in channels
        )
        bms = sum(len(bench.bms_of(channel)) for channel in channels)
        return (sensors + bms * (_BMS_READINGS + self.cell.cells_in_series)) / len(channels)


def possible_airs_c(soaks_c: Soaks, start_c: Collection[float]) -> set[float]:
    """Where the chamber may be after these soaks, in a run that starts at one of `start_c`."""
    return {each for each in soaks_c if each is not None}.union(start_c if None in soaks_c else ())
