"""A checked plan: from a campaign file, or from a campaign that the database holds."""

import warnings
from collections.abc import Callable
from pathlib import Path

from db.records import Record
from rig.config.bench import Bench, load_bench
from rig.config.campaign import Campaign, load_campaign
from rig.config.tables import validate
from rig.errors import InputError
from rig.estimation.names import check_estimators
from rig.plan.checks import check_plan
from rig.plan.plan import Plan


def load_plan(
    path: Path, rate_hz: float | None = None, notify: Callable[[str], None] = warnings.warn
) -> Plan:
    """Read a campaign and refuse whatever is wrong with it. Touches no instrument."""
    plan = Plan(load_campaign(path, rate_hz, notify))
    check_plan(plan)
    try:
        check_estimators(plan.campaign.estimators)
    except InputError as error:
        raise InputError(f"{plan.campaign.source}: {error}") from None
    return plan


def stored_plan(job: Record, bench: Bench | None = None) -> Plan:
    """The campaign as it was submitted, checked against the bench as it is now."""
    campaign = validate(Campaign, job["config"], f"campaign {job['id']}")
    plan = Plan(campaign.model_copy(update={"bench": bench or stored_bench(job)}))
    check_plan(plan)
    return plan


def stored_bench(job: Record) -> Bench:
    """A campaign's bench: from its file as it is now or, if that has gone, as it was submitted."""
    submitted = validate(Bench, job["config"]["bench"], f"campaign {job['id']}")
    if (path := Path(job["config"]["bench_path"])).is_file():
        current = load_bench(path)
        return current if current.name == submitted.name else submitted
    return submitted
