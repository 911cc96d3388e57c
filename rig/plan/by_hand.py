"""A few steps that an operator types, as a checked run or a campaign of their own."""

from collections.abc import Sequence
from typing import Any

from rig.config.bench import Bench
from rig.config.campaign import Campaign, CampaignFile, TestTable
from rig.config.cell import Cell
from rig.config.tables import nearest, validate
from rig.errors import InputError
from rig.plan.checks import check_plan, check_run
from rig.plan.plan import Plan
from rig.plan.planned_run import PlannedRun
from rig.safety.thermal import ROOM_C

NAME = "by hand"
MOST_STEPS = 20


def run_by_hand(
    campaign: Campaign, channel: str, steps: Sequence[str], air_c: float | None, anchored: bool
) -> PlannedRun:
    """On the cell of a paused campaign, wherever its chamber stands."""
    test = PlannedRun(campaign, validate(TestTable, _table(steps), NAME), NAME, "steps", None)
    check_run(test, channel, [ROOM_C if air_c is None else air_c], anchored)
    return test


def plan_by_hand(
    bench: Bench,
    bench_path: str,
    cell: Cell,
    channel: str,
    serial: str | None,
    steps: Sequence[str],
) -> Plan:
    """On a free channel."""
    if channel not in bench.channels:
        hint = nearest(channel, bench.channels)
        raise InputError(f"bench {bench.name} has no channel '{channel}'; {hint}")
    serials = {channel: serial} if serial else {}
    file = {"name": NAME, "bench": bench_path, "cell": cell.name, "estimators": []}
    campaign = Campaign(
        source=NAME,
        bench_path=bench_path,
        file=validate(CampaignFile, file | {"serials": serials, "test": [_table(steps)]}, NAME),
        bench=bench,
        cell=cell,
        serials=serials or {channel: f"unnamed-{channel}"},
        estimators={},
        traces={},
        model=None,
    )
    plan = Plan(campaign)
    check_plan(plan)
    return plan


def tidy(steps: Sequence[str]) -> list[str]:
    """Without stray spaces or empty lines."""
    return [" ".join(words) for step in steps if (words := step.split())]


def _table(steps: Sequence[str]) -> dict[str, Any]:
    steps = tidy(steps)
    if not 1 <= len(steps) <= MOST_STEPS:
        raise InputError(f"give 1 to {MOST_STEPS} steps; for more, write a campaign file")
    return {"name": NAME, "steps": steps, "prepare": False, "estimate": False}
