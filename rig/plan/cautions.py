"""What a plan is warned of: hazards that software cannot cover, and what spoils the data."""

from collections.abc import Iterator
from typing import NamedTuple

from drivers.registry import lookup
from profiles.slope import WINDOW_S
from rig.config.bench import Risk
from rig.config.campaign import Campaign
from rig.errors import InputError
from rig.plan.following import UNCHECKED
from rig.plan.plan import Plan, same_rate
from rig.plan.planned_run import possible_airs_c
from rig.plan.readings import UNSEEN_CELLS, unseen_cells
from rig.safety.thermal import ROOM_C
from rig.units import with_prefix

_DITHER = 3.0


class Hazard(NamedTuple):
    """A risk on one channel that software cannot cover, and whether the bench file accepts it."""

    channel: str
    risk: Risk
    consequence: str
    acknowledged: bool

    def __str__(self) -> str:
        return f"channel {self.channel}: {self.consequence}"


def hazards(campaign: Campaign) -> list[Hazard]:
    found = []
    for channel in campaign.serials:
        table = campaign.bench.channels[channel]
        ratings = table.ratings()
        consequences: dict[Risk, str] = {}
        if not (campaign.file.followed or ratings.watchdog):
            if_pc_dies = lookup("tester", table.driver).if_pc_dies
            consequences["no-watchdog"] = (
                f"a dead PC or a cut cable leaves the output on. {if_pc_dies}"
            )
        if not ratings.discharge_floor:
            consequences["no-discharge-floor"] = (
                "the load's Von Latch is on unless someone switched it off, so with a dead PC a "
                "discharge drains the cell flat. Switch it off at the panel, prove that with "
                "`rig commission`, and write von_latch_off = true."
            )
        if not campaign.bench.sensor(channel, "temperature"):
            consequences["no-temperature-sensor"] = (
                "the cell has no temperature sensor, so a cell that overheats goes unnoticed "
                "and current keeps flowing."
            )
        if unseen_cells(campaign, channel):
            consequences["no-cell-voltages"] = UNSEEN_CELLS
        found += [Hazard(channel, r, c, r in table.acknowledge) for r, c in consequences.items()]
    return found


def check_unattended(campaign: Campaign) -> None:
    if pending := [hazard for hazard in hazards(campaign) if not hazard.acknowledged]:
        channel = pending[0].channel
        risks = ", ".join(f'"{h.risk}"' for h in hazards(campaign) if h.channel == channel)
        raise InputError(
            "refusing unattended work:\n"
            + "".join(f"  {hazard}\n" for hazard in pending)
            + f"To accept this, write under [channels.{channel}] in the bench file: "
            + f"acknowledge = [{risks}]"
        )


def cautions(plan: Plan, simulated: bool = False) -> list[str]:
    """What `check` and `run` warn of: the hazards, and what spoils the data."""
    campaign = plan.campaign
    found = [f"{'on the real bench, ' * simulated}{hazard}" for hazard in hazards(campaign)]
    if campaign.file.followed:
        return [*found, UNCHECKED]
    found += dict.fromkeys(_data_cautions(plan))
    for channel in campaign.serials:
        ratings = campaign.bench.channels[channel].ratings()
        step_v = ratings.voltage_step_v
        slopes = (need.slope_v_per_s for test in set(plan.runs) for need in test.needs)
        coarse = any(slope and step_v > _DITHER * slope * WINDOW_S for slope in slopes)
        if coarse and not campaign.bench.sensor(channel, "voltage"):
            found.append(
                f"channel {channel}: the tester resolves {1000 * step_v:.2g} mV, too coarse for "
                "the dV/dt that ends a step; that step may end early"
            )
        step_a, cutoff_a = ratings.current_step_a, campaign.cell.charge.cutoff_a
        if step_a > cutoff_a / 2:
            found.append(
                f"channel {channel}: the tester resolves {with_prefix(step_a, 'A', 2)}, coarse "
                f"for a cell whose charge ends at {with_prefix(cutoff_a, 'A')}; the truth will be "
                "no better than that"
            )
    return found


def _data_cautions(plan: Plan) -> Iterator[str]:
    cell_c, tolerance_c = ROOM_C, plan.campaign.file.preparation.tolerance_c
    for test, times in plan.timed_runs:
        wanted_c = cell_c if test.temperature_c is None else test.temperature_c
        if not test.table.prepare and abs(wanted_c - cell_c) > 2 * tolerance_c:
            yield (
                f"{test.where}: with prepare = false it starts at once, with the cell near "
                f"{cell_c:g} °C and not at {wanted_c:g} °C"
            )
        if test.table.prepare or times.profile_s >= test.soak_s:
            cell_c = wanted_c
        if test.soaks_c:
            cell_c = min(possible_airs_c(test.last_soaks_c, [cell_c]))
        if (rate := test.capacity_c_rate) and not same_rate(rate, plan.reference_c_rate):
            reference = plan.reference_c_rate
            why = f"the reference rate is {reference:.3g}C" if reference else "it is above 1C"
            yield f"{test.where}: this capacity test at {rate:.3g}C sets no SOH, since {why}"
