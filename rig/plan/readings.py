"""Holds a plan against the sensors and the BMS that its channel has."""

from drivers.bms.readings import SWITCHES, cell_number
from drivers.links import Wire
from rig.config.campaign import Campaign
from rig.config.tables import nearest
from rig.errors import InputError
from rig.estimation.names import label
from rig.estimation.scores import BASELINE
from rig.plan.plan import Plan

UNSEEN_CELLS = (
    "not every cell of the module has its voltage read, so one of them can be over-charged or "
    "reversed while the module's voltage looks right."
)


def unseen_cells(campaign: Campaign, channel: str) -> bool:
    count = campaign.cell.cells_in_series
    return count > 1 and not _seen_cells(campaign, channel) >= set(range(1, count + 1))


def check_readings(plan: Plan, channel: str) -> None:
    campaign = plan.campaign
    bench, cell, where = campaign.bench, campaign.cell, f"{campaign.source}, channel {channel}"
    if (last := max(_seen_cells(campaign, channel), default=0)) > cell.cells_in_series:
        raise InputError(
            f"{where}: the bench reads the voltage of cell {last}, but {cell.name} has "
            f"cells_in_series = {cell.cells_in_series}"
        )
    if (
        unseen_cells(campaign, channel)
        and "no-cell-voltages" not in bench.channels[channel].acknowledge
    ):
        raise InputError(
            f"{where}: {UNSEEN_CELLS} Give each cell a sensor or map a BMS's cell_voltages; or "
            f'write under [channels.{channel}] of the bench: acknowledge = ["no-cell-voltages"]'
        )
    has_switch = False
    for name, table in bench.bms_of(channel).items():
        if name in (BASELINE, *map(label, campaign.estimators)):
            raise InputError(f"{where}: BMS {name} has the name of an estimator; rename it")
        bms = table.build(Wire())
        has_switch = has_switch or any(switch in bms.units for switch in SWITCHES)
        if not getattr(bms, "counts_its_cells", False):
            for stray in {*table.trip_below, *table.trip_above} - bms.units.keys():
                hint = nearest(stray, bms.units)
                raise InputError(f"{where}: BMS {name} has no reading '{stray}'; {hint}")
    for test in dict.fromkeys(plan.runs):
        if test.table.expect and not has_switch:
            raise InputError(
                f"{test.where}: it expects a BMS to open its switch, but channel {channel} has no "
                f"BMS that reports one of {', '.join(SWITCHES)}"
            )


def _seen_cells(campaign: Campaign, channel: str) -> set[int]:
    """A BMS that counts its cells itself is held to the cell file once it is open."""
    seen = set(campaign.bench.cell_sensors(channel))
    for table in campaign.bench.bms_of(channel).values():
        bms = table.build(Wire())
        if getattr(bms, "counts_its_cells", False):
            seen.update(range(1, campaign.cell.cells_in_series + 1))
        seen.update(filter(None, map(cell_number, bms.units)))
    return seen
