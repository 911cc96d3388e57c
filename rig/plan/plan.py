"""A campaign's tests, expanded into the runs that each of its cells goes through."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any, NamedTuple

from profiles import (
    CellSpec,
    Profile,
    ProfileError,
    parse_steps,
    standard_profile,
    summarize,
    trace_profile,
)
from profiles.summary import Need, needs
from rig.config.campaign import Campaign, TestTable
from rig.config.cell import Cell
from rig.errors import InputError

MAX_RUNS = 100_000
SAMPLE_BYTES, ESTIMATE_BYTES = 100, 90
_CC_CV_STRETCH = 1.5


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
        return self.table.name or self.profile_name

    @property
    def cell(self) -> Cell:
        return self.campaign.cell

    @property
    def rate_hz(self) -> float:
        return self.campaign.file.rate_hz

    @property
    def estimated(self) -> bool:
        wanted = (
            self.profile_name != "cycle" if self.table.estimate is None else self.table.estimate
        )
        return wanted and bool(self.campaign.estimators)

    @property
    def may_be_coarse(self) -> bool:
        """Whether the virtual clock may take long ticks through the profile."""
        return not self.estimated and (self.profile_name == "cycle" or self.table.estimate is False)

    def profile(self, cell: CellSpec) -> Profile:
        table = self.table
        try:
            if table.steps:
                return Profile(self.profile_name, parse_steps(table.steps))
            if table.trace:
                trace = self.campaign.traces[table.trace_key]
                rows = (trace.time_s, trace.values, trace.quantity)
                return trace_profile(self.profile_name, *rows, cell, **table.parameters)
            return standard_profile(self.profile_name, cell, **table.parameters)
        except ProfileError as error:
            joint = ", " if str(error).startswith("step") else ": "
            raise InputError(f"{self.where}{joint}{error}") from None

    @cached_property
    def needs(self) -> list[Need]:
        cell = self.cell.spec()
        return list(needs(self.profile(cell), cell))

    @property
    def peaks_a(self) -> tuple[float, float]:
        """The profile's largest charge, once derated, and discharge."""
        charge_a = min(max(need.charge_a for need in self.needs), self.cell.limits.max_charge_a)
        return charge_a, max(need.discharge_a for need in self.needs)

    def uses(self, quantity: str) -> bool:
        return any(quantity in need.uses for need in self.needs)

    @cached_property
    def profile_s(self) -> float:
        cell = self.cell.spec()
        return summarize(self.profile(cell), cell).duration_s

    @property
    def soak_s(self) -> float:
        soak_s = self.campaign.file.preparation.soak_s
        return self.cell.soak_s if soak_s is None else soak_s

    @cached_property
    def preparation_s(self) -> float:
        if not self.table.prepare:
            return 0.0
        cell = self.cell
        charge_s = _CC_CV_STRETCH * 3600 * cell.capacity_ah / cell.charge.current_a
        soaks = 0 if self.temperature_c == cell.charge.temperature_c else 2
        return charge_s + self.campaign.file.preparation.rest_s + soaks * self.soak_s

    @property
    def duration_s(self) -> float:
        return self.preparation_s + self.profile_s

    @property
    def disk_bytes(self) -> float:
        file = self.campaign.file
        rate_hz = min(file.rate_hz, 1 / (self.table.log_period_s or 1 / file.rate_hz))
        estimates = len(self.campaign.estimators) * self.estimated / file.estimates_every
        prepared = self.preparation_s / file.preparation.log_period_s * SAMPLE_BYTES
        return prepared + self.profile_s * rate_hz * (SAMPLE_BYTES + estimates * ESTIMATE_BYTES)


class BlockExit(NamedTuple):
    """Skips the rest of a block's repeats once the measured SOH has fallen to `soh`."""

    soh: float
    skip: int


class Plan:
    """The runs of a campaign in their order, with their expected times."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.name = campaign, campaign.file.name
        self.entries = _expand(campaign, campaign.file.test, f"{campaign.source}, test ")
        self.starts_s = [0.0]
        for entry in self.entries:
            self.starts_s.append(self.starts_s[-1] + getattr(entry, "duration_s", 0.0))

    @property
    def runs(self) -> list[PlannedRun]:
        return [entry for entry in self.entries if isinstance(entry, PlannedRun)]

    @property
    def duration_s(self) -> float:
        return self.starts_s[-1]

    @property
    def disk_bytes(self) -> float:
        return len(self.campaign.serials) * sum(test.disk_bytes for test in self.runs)

    def describe(self) -> dict[str, Any]:
        keys = ("name", "temperature_c", "preparation_s", "profile_s")
        runs = [
            {"profile": t.profile_name} | {key: getattr(t, key) for key in keys} for t in self.runs
        ]
        totals = {"duration_s": self.duration_s, "disk_bytes": round(self.disk_bytes)}
        return {
            "name": self.name,
            "serials": self.campaign.serials,
            "runs": runs,
        } | totals

    def next_test(self, index: int, soh: float | None) -> tuple[int, PlannedRun | None]:
        """The first test at or after `index`, with its own index."""
        while index < len(self.entries):
            entry = self.entries[index]
            if isinstance(entry, PlannedRun):
                return index, entry
            index += 1 + (entry.skip if soh is not None and soh <= entry.soh else 0)
        return index, None


def _expand(
    campaign: Campaign, tables: list[TestTable], prefix: str
) -> list[PlannedRun | BlockExit]:
    entries: list[PlannedRun | BlockExit] = []
    for number, table in enumerate(tables, start=1):
        where = f"{prefix}{number}"
        block = _expand(campaign, table.test, f"{where}.") + list(_tests(campaign, table, where))
        if len(entries) + len(block) * table.repeat > MAX_RUNS:
            raise InputError(f"{where}: the campaign would have more than {MAX_RUNS:,} runs")
        if table.until_soh and not any(_measures_soh(entry) for entry in block):
            raise InputError(
                f"{where}: until_soh needs a prepared capacity test at "
                f"{campaign.cell.charge.temperature_c:g} °C inside the block"
            )
        for left in reversed(range(table.repeat)):
            entries += block
            if table.until_soh:
                entries.append(BlockExit(table.until_soh, left * (len(block) + 1)))
    return entries


def _tests(campaign: Campaign, table: TestTable, where: str) -> Iterator[PlannedRun]:
    if table.test:
        return
    names = table.profile or [PurePath(table.trace).stem if table.trace else table.name or "steps"]
    default_c = campaign.cell.charge.temperature_c if table.prepare else None
    temperatures: list[float | None] = [*table.temperature_c] or [default_c]
    for temperature_c in temperatures:
        for name in names:
            yield PlannedRun(campaign, table, where, name, temperature_c)


def _measures_soh(entry: PlannedRun | BlockExit) -> bool:
    return (
        isinstance(entry, PlannedRun)
        and "capacity" in entry.table.profile
        and entry.table.prepare
        and entry.temperature_c == entry.cell.charge.temperature_c
    )
