"""A campaign's tests, expanded into the runs that each of its cells goes through."""

import math
from collections.abc import Iterator
from itertools import accumulate
from pathlib import PurePath
from typing import Any, NamedTuple

from profiles import PROFILE_NAMES
from rig.config.campaign import Campaign, TestTable
from rig.errors import InputError
from rig.plan.planned_run import PlannedRun
from rig.plan.timing import RunTimes, Timer

MAX_RUNS = 100_000
_FASTEST_REFERENCE_C = 1.0


class BlockExit(NamedTuple):
    """Skips the rest of a block's repeats once the measured SOH has fallen to `soh`."""

    soh: float
    skip: int
    where: str
    c_rates: tuple[float, ...]
    """Those of the capacity tests in the block."""


class Plan:
    """The runs of a campaign in their order, with their expected times."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.name = campaign, campaign.file.name
        self.entries = _expand(campaign, campaign.file.test, f"{campaign.source}, test ")
        self.runs = [entry for entry in self.entries if isinstance(entry, PlannedRun)]
        timer = Timer(campaign)
        self.times = [
            timer.add(entry) if isinstance(entry, PlannedRun) else RunTimes(0.0, 0.0)
            for entry in self.entries
        ]
        self._seconds_by_period = timer.seconds_by_period
        self.starts_s = [0.0, *accumulate(map(sum, self.times))]
        self.reference_c_rate = campaign.cell.reference_c_rate or self._slowest_c_rate()
        """The rate of the capacity tests that set the SOH, unless the cell already has one."""
        self.check_exits(self.reference_c_rate)

    @property
    def duration_s(self) -> float:
        return self.starts_s[-1]

    @property
    def timed_runs(self) -> Iterator[tuple[PlannedRun, RunTimes]]:
        for entry, times in zip(self.entries, self.times, strict=True):
            if isinstance(entry, PlannedRun):
                yield entry, times

    @property
    def disk_bytes(self) -> float:
        runs = zip(self.timed_runs, self._seconds_by_period, strict=True)
        each = sum(test.disk_bytes(times.preparation_s, spent) for (test, times), spent in runs)
        return len(self.campaign.serials) * each

    def describe(self) -> dict[str, Any]:
        runs = [
            {"profile": test.profile_name, "name": test.name, "temperature_c": test.temperature_c}
            | times._asdict()
            | dict(zip(("charge_a", "discharge_a"), test.peaks_a, strict=True))
            | {"preparation_a": test.preparation_a}
            for test, times in self.timed_runs
        ]
        totals = {"duration_s": self.duration_s, "disk_bytes": round(self.disk_bytes)}
        return {"name": self.name, "serials": self.campaign.serials, "runs": runs} | totals

    def runs_from(self, index: int) -> list[PlannedRun]:
        return [entry for entry in self.entries[index:] if isinstance(entry, PlannedRun)]

    def check_exits(self, reference_c_rate: float | None) -> None:
        """Refuse a block that waits for an SOH which none of its tests would measure."""
        for each in self._exits():
            if not any(same_rate(rate, reference_c_rate) for rate in each.c_rates):
                rate = f"{reference_c_rate:.3g}C" if reference_c_rate else "1C or less"
                raise InputError(
                    f"{each.where}: until_soh needs a prepared capacity test at "
                    f"{self.campaign.cell.charge.temperature_c:g} °C and at the reference rate, "
                    f"{rate}, inside the block; reference_c_rate in the cell file sets that rate"
                )

    def _exits(self) -> list[BlockExit]:
        return list({e.where: e for e in self.entries if isinstance(e, BlockExit)}.values())

    def _slowest_c_rate(self) -> float | None:
        """Of the tests on which a block ends or, with no such block, of all."""
        rates = [rate for each in self._exits() for rate in each.c_rates]
        rates = rates or [test.capacity_c_rate or math.inf for test in self.runs]
        return min(rates) if min(rates) <= _FASTEST_REFERENCE_C else None


def same_rate(c_rate: float | None, other: float | None) -> bool:
    """So that 0.33 passes for C/3."""
    return bool(c_rate and other and math.isclose(c_rate, other, rel_tol=0.02))


def _expand(
    campaign: Campaign, tables: list[TestTable], prefix: str
) -> list[PlannedRun | BlockExit]:
    entries: list[PlannedRun | BlockExit] = []
    for number, table in enumerate(tables, start=1):
        where = f"{prefix}{number}"
        block = _expand(campaign, table.test, f"{where}.") + list(_tests(campaign, table, where))
        if len(entries) + len(block) * table.repeat > MAX_RUNS:
            raise InputError(f"{where}: the campaign would have more than {MAX_RUNS:,} runs")
        rates = {e.capacity_c_rate for e in block if isinstance(e, PlannedRun)}
        c_rates = tuple(filter(None, rates))
        for left in reversed(range(table.repeat)):
            entries += block
            if table.until_soh:
                entries.append(BlockExit(table.until_soh, left * (len(block) + 1), where, c_rates))
    return entries


def _tests(campaign: Campaign, table: TestTable, where: str) -> Iterator[PlannedRun]:
    if table.test:
        return
    own = PurePath(table.trace).stem if table.trace else table.name or "steps"
    if own in PROFILE_NAMES:  # only the built-in profile may pass for itself
        own = "trace" if table.trace else "steps"
    names = table.profile or ["schedule" if table.followed else own]
    default_c = campaign.cell.charge.temperature_c if table.prepare else None
    temperatures: list[float | None] = [*table.temperature_c] or [default_c]
    for temperature_c in temperatures:
        for name in names:
            yield PlannedRun(campaign, table, where, name, temperature_c)
