"""Holds a plan against the cell's limits and the instruments' ratings. Touches no instrument."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from drivers.links import Wire
from drivers.protocols import Envelope, Ratings
from drivers.registry import lookup
from profiles import Step
from profiles.slope import WINDOW_S
from profiles.summary import Need, Soaks
from rig.config.bench import Risk
from rig.config.campaign import Campaign
from rig.config.cell import Cell
from rig.errors import InputError
from rig.plan.following import UNCHECKED, check_driven, check_followed
from rig.plan.plan import Plan, same_rate
from rig.plan.planned_run import MOST_MEASURED, PlannedRun
from rig.plan.readings import UNSEEN_CELLS, check_readings, unseen_cells
from rig.safety.thermal import ROOM_C
from rig.units import Unit, with_prefix

_ROOM_SPREAD_C = 5.0
_PROTECTION_MARGIN = 1.25
_FINEST_SHARE = 0.002
_DITHER = 3.0
_ROUNDING = 1 + 1e-9
_SHORTEST_FILLING_S = 1800.0


class Hazard(NamedTuple):
    """A risk on one channel that software cannot cover, and whether the bench file accepts it."""

    channel: str
    risk: Risk
    consequence: str
    acknowledged: bool

    def __str__(self) -> str:
        return f"channel {self.channel}: {self.consequence}"


def check_plan(plan: Plan) -> None:
    campaign = plan.campaign
    for channel in campaign.serials:
        if channel not in campaign.bench.channels:
            raise InputError(f"{campaign.source}: the bench has no channel '{channel}'")
        check_readings(plan, channel)
        ratings = _ratings(campaign, channel)
        if not campaign.file.followed and campaign.cell.trips.max_voltage_v > ratings.max_voltage_v:
            raise InputError(
                f"{campaign.source}: the cell's {campaign.cell.trips.max_voltage_v:g} V is above "
                f"channel {channel}'s {ratings.max_voltage_v:g} V"
            )
        airs_c: set[float] = {ROOM_C}
        checked: dict[tuple[PlannedRun, frozenset[float], bool], bool] = {}
        anchored, measured = False, bool(campaign.file.serials)
        for test in plan.runs:
            if test.of_measured and not measured:
                raise InputError(
                    f"{test.where}: c_rate_of = 'measured' needs a capacity test before it, or "
                    "serials that name cells which have had one"
                )
            measured = measured or same_rate(test.capacity_c_rate, plan.reference_c_rate)
            airs_c = airs_c if test.temperature_c is None else {test.temperature_c}
            start = (test, frozenset(airs_c), anchored or test.table.prepare)
            if start not in checked:
                checked[start] = check_run(test, channel, *start[1:])
            anchored = checked[start]
            if test.soaks_c:
                airs_c = _possible_c(test.last_soaks_c, airs_c)


def check_run(
    test: PlannedRun,
    channel: str,
    airs_c: Collection[float],
    anchored: bool,
    needs: list[Need] | None = None,
) -> bool:
    """Refuse a run that starts at one of `airs_c`. Says whether the SOC may be known after it."""
    ratings = _ratings(test.campaign, channel)
    _check_temperatures(test, channel)
    if test.table.followed:
        check_followed(test.campaign, channel, test.table.schedule, test.where)
        return anchored
    check_driven(test.campaign, channel, test.where)
    _check_preparation(test, channel, ratings)
    for need in needs or test.needs:
        for temperature_c in sorted(_possible_c(need.soaks_c, airs_c)):
            for problem in _problems(test, need, channel, ratings, temperature_c, anchored):
                place = need.where if test.table.steps else test.profile_name
                raise InputError(f"{test.where}, {place}: {problem}")
        anchored = anchored or _may_fill(test.cell, need.hold)
    return anchored


def check_measured(test: PlannedRun, channel: str, measured_ah: float | None) -> None:
    """As its run starts: check a test whose C-rates refer to the capacity that was measured."""
    if measured_ah is None:
        raise InputError(f"{test.where}: c_rate_of = 'measured', but this cell has no capacity yet")
    if measured_ah > MOST_MEASURED * test.cell.capacity_ah:
        raise InputError(
            f"{test.where}: the measured {measured_ah:.4g} Ah is over {MOST_MEASURED:.0%} of the "
            "rated capacity; correct capacity_ah in the cell file"
        )
    air_c = ROOM_C if test.temperature_c is None else test.temperature_c
    check_run(test, channel, [air_c], True, test.needs_with(measured_ah))


def _possible_c(soaks_c: Soaks, start_c: Collection[float]) -> set[float]:
    return {each for each in soaks_c if each is not None}.union(start_c if None in soaks_c else ())


def hazards(campaign: Campaign) -> list[Hazard]:
    found = []
    for channel in campaign.serials:
        table = campaign.bench.channels[channel]
        consequences: dict[Risk, str] = {}
        if not (campaign.file.followed or _ratings(campaign, channel).watchdog):
            if_pc_dies = lookup("tester", table.driver).if_pc_dies
            consequences["no-watchdog"] = (
                f"a dead PC or a cut cable leaves the output on. {if_pc_dies}"
            )
        if not _ratings(campaign, channel).discharge_floor:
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


def cautions(plan: Plan, simulated: bool = False) -> list[str]:
    """What `check` and `run` warn of: the hazards, and what spoils the data."""
    campaign = plan.campaign
    found = [f"{'on the real bench, ' * simulated}{hazard}" for hazard in hazards(campaign)]
    if campaign.file.followed:
        return [*found, UNCHECKED]
    found += dict.fromkeys(_data_cautions(plan))
    for channel in campaign.serials:
        step_v = _ratings(campaign, channel).voltage_step_v
        slopes = (need.slope_v_per_s for test in set(plan.runs) for need in test.needs)
        coarse = any(slope and step_v > _DITHER * slope * WINDOW_S for slope in slopes)
        if coarse and not campaign.bench.sensor(channel, "voltage"):
            found.append(
                f"channel {channel}: the tester resolves {1000 * step_v:.2g} mV, too coarse for "
                "the dV/dt that ends a step; that step may end early"
            )
        step_a, cutoff_a = _ratings(campaign, channel).current_step_a, campaign.cell.charge.cutoff_a
        if step_a > cutoff_a / 2:
            found.append(
                f"channel {channel}: the tester resolves {with_prefix(step_a, 'A', 2)}, coarse "
                f"for a cell whose charge ends at {with_prefix(cutoff_a, 'A')}; the truth will be "
                "no better than that"
            )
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


def envelope(test: PlannedRun, ratings: Ratings) -> Envelope:
    """What the tester is armed for: this run's currents, and protections just outside them."""
    cell = test.cell
    limits, trips = cell.limits, cell.trips
    charge_a = min(test.peaks_a[0], ratings.max_charge_a)
    discharge_a = min(test.peaks_a[1], ratings.max_discharge_a)
    least_a = 0.05 * cell.capacity_ah + 10 * ratings.current_step_a
    return Envelope(
        limits.min_voltage_v,
        limits.max_voltage_v,
        charge_a,
        discharge_a,
        trips.min_voltage_v,
        trips.max_voltage_v,
        min(trips.max_charge_a, _PROTECTION_MARGIN * charge_a + least_a),
        min(trips.max_discharge_a, _PROTECTION_MARGIN * discharge_a + least_a),
    )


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
            cell_c = min(_possible_c(test.last_soaks_c, [cell_c]))
        if (rate := test.capacity_c_rate) and not same_rate(rate, plan.reference_c_rate):
            reference = plan.reference_c_rate
            why = f"the reference rate is {reference:.3g}C" if reference else "it is above 1C"
            yield f"{test.where}: this capacity test at {rate:.3g}C sets no SOH, since {why}"


def _may_fill(cell: Cell, hold: Step | None) -> bool:
    """Whether a hold can end as a completed charge, after which the SOC is known."""
    if hold is None or not cell.is_full_voltage(hold.value):
        return False
    scales = {"current": 1.0, "c_rate": cell.capacity_ah}
    ends_a = [abs(end.value) * scales[end.quantity] for end in hold.until if end.quantity in scales]
    if ends_a:
        return max(ends_a) <= cell.full_at_a * _ROUNDING
    return hold.duration_s >= _SHORTEST_FILLING_S


def _ratings(campaign: Campaign, channel: str) -> Ratings:
    ratings: Ratings = campaign.bench.channels[channel].build(Wire()).ratings
    return ratings


def _check_temperatures(test: PlannedRun, channel: str) -> None:
    campaign, limits = test.campaign, test.cell.limits
    ranges = {"the cell's": (limits.min_temperature_c, limits.max_temperature_c)}
    if chamber := campaign.bench.channels[channel].chamber:
        options = campaign.bench.chambers[chamber].options()
        safe_c = campaign.bench.chambers[chamber].safe_temperature_c
        low_c = max(limits.min_temperature_c, options.min_temperature_c)
        if not low_c <= safe_c <= min(limits.max_temperature_c, options.max_temperature_c):
            raise InputError(
                f"{campaign.source}: chamber {chamber}'s safe_temperature_c, {safe_c:g} °C, is "
                "outside the cell's limits or the chamber's range"
            )
        ranges[f"chamber {chamber}'s"] = (options.min_temperature_c, options.max_temperature_c)
    else:
        room = f"what channel {channel} can have with no chamber (see the driver 'manual'),"
        ranges[room] = (ROOM_C - _ROOM_SPREAD_C, ROOM_C + _ROOM_SPREAD_C)
    for temperature_c in test.stops_c:
        for whose, (low_c, high_c) in ranges.items():
            if temperature_c is not None and not low_c <= temperature_c <= high_c:
                raise InputError(
                    f"{test.where}: {temperature_c:g} °C is outside {whose} "
                    f"{low_c:g} to {high_c:g} °C"
                )


def _check_preparation(test: PlannedRun, channel: str, ratings: Ratings) -> None:
    charge_a = test.cell.charge.current_a
    if test.table.prepare and charge_a > ratings.max_charge_a:
        raise InputError(
            f"{test.where}: preparation charges at {with_prefix(charge_a, 'A')}, above channel "
            f"{channel}'s {with_prefix(ratings.max_charge_a, 'A')}; lower charge.current_a in a "
            "cell file of your own"
        )


def _problems(
    test: PlannedRun,
    need: Need,
    channel: str,
    ratings: Ratings,
    temperature_c: float,
    anchored: bool,
) -> Iterator[str]:
    # A hold's limit is lowered to what the cell and the tester allow, unless its author stated it.
    if not need.hold or need.hold.limit_stated:
        drains = need.hold and need.hold.value < test.cell.nominal_voltage_v
        asked = need._replace(charge_a=0.0) if drains else need
        yield from _current_problems(test, asked, channel, ratings, temperature_c)
    limits = test.cell.limits
    for voltage_v in need.voltages_v:
        if not limits.min_voltage_v <= voltage_v <= limits.max_voltage_v:
            window = f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
            yield f"{voltage_v:g} V is outside the cell's {window}"
    if "soc" in need.uses and not anchored:
        yield "the SOC is unknown before a full charge; set prepare = true, or charge it first"
    if "estimated_soc" in need.uses and not test.estimated:
        yield "it ends on an estimate, but no estimator runs in this test"
    if "temperature" in need.uses and not test.campaign.bench.sensor(channel, "temperature"):
        yield f"it ends on the cell's temperature, but channel {channel} has no sensor for it"


def _current_problems(
    test: PlannedRun, need: Need, channel: str, ratings: Ratings, temperature_c: float
) -> Iterator[str]:
    limits = test.cell.limits
    continuous_a, pulse_a = limits.charge_a(temperature_c)
    margin_c = test.campaign.file.preparation.tolerance_c
    if not all(limits.charge_a(temperature_c + off_c)[1] for off_c in (-margin_c, margin_c)):
        continuous_a = pulse_a = 0.0  # the cell may well be on the wrong side of the table's edge
    allowed_a = pulse_a if need.duration_s <= limits.pulse_s and not need.hold else continuous_a
    charge_a = min(need.charge_a, limits.max_charge_a) if need.derate else need.charge_a
    its = f"channel {channel}'s"
    at_this_temperature = f"the cell's charge limit at {temperature_c:g} °C,"
    bounds: tuple[tuple[float, float, Unit, str], ...] = (
        (need.discharge_a, limits.max_discharge_a, "A", "the cell's"),
        (0.0 if need.derate else charge_a, allowed_a, "A", at_this_temperature),
        (need.discharge_a, ratings.max_discharge_a, "A", its),
        (charge_a, ratings.max_charge_a, "A", its),
        (need.power_w, ratings.max_power_w, "W", its),
    )
    for asked, limit, unit, whose in bounds:
        if asked > limit * _ROUNDING:
            needed, most = with_prefix(asked, unit), with_prefix(limit, unit)
            yield f"'{need.text}' needs {needed}, above {whose} {most}"
    armed = envelope(test, ratings)
    largest_a = max(armed.trip_charge_a, armed.trip_discharge_a)
    finest_a = max(ratings.current_step_a, _FINEST_SHARE * largest_a)
    if 0 < (asked := max(need.charge_a, need.discharge_a)) < finest_a:
        needed, finest = with_prefix(asked, "A", 3), with_prefix(finest_a, "A", 3)
        yield f"{needed} is below the {finest} that {its} tester can set in this run"
