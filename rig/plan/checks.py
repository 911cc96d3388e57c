"""Holds a plan against the cell's limits and the instruments' ratings. Touches no instrument."""

from collections.abc import Collection, Iterator

from drivers.protocols import Envelope, Ratings
from profiles import Step
from profiles.summary import Need
from rig.config.cell import Cell
from rig.errors import InputError
from rig.plan.following import check_driven, check_followed
from rig.plan.plan import Plan, same_rate
from rig.plan.planned_run import MOST_MEASURED, PlannedRun, possible_airs_c
from rig.plan.readings import check_readings
from rig.safety.thermal import ROOM_C
from rig.units import Unit, with_prefix

_ROOM_SPREAD_C = 5.0
_PROTECTION_MARGIN = 1.25
_FINEST_SHARE = 0.002
_ROUNDING = 1 + 1e-9
_SHORTEST_FILLING_S = 1800.0


def check_plan(plan: Plan) -> None:
    campaign = plan.campaign
    for channel in campaign.serials:
        if channel not in campaign.bench.channels:
            raise InputError(f"{campaign.source}: the bench has no channel '{channel}'")
        check_readings(plan, channel)
        ratings = campaign.bench.channels[channel].ratings()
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
                airs_c = possible_airs_c(test.last_soaks_c, airs_c)


def check_run(
    test: PlannedRun,
    channel: str,
    airs_c: Collection[float],
    anchored: bool,
    needs: list[Need] | None = None,
) -> bool:
    """Refuse a run that starts at one of `airs_c`. Says whether the SOC may be known after it."""
    ratings = test.campaign.bench.channels[channel].ratings()
    _check_temperatures(test, channel)
    if test.table.followed:
        check_followed(test.campaign, channel, test.table.schedule, test.where)
        return anchored
    check_driven(test.campaign, channel, test.where)
    _check_preparation(test, channel, ratings)
    for need in needs or test.needs:
        for temperature_c in sorted(possible_airs_c(need.soaks_c, airs_c)):
            for problem in _problems(test, need, channel, ratings, temperature_c, anchored):
                place = need.where if test.table.steps else test.profile_name
                raise InputError(f"{test.where}, {place}: {problem}")
        anchored = anchored or _may_fill(test.cell, need.hold)
    return anchored


def check_measured(test: PlannedRun, channel: str, measured_ah: float | None) -> None:
    """Check a test whose C-rates refer to the measured capacity, as its run starts."""
    if measured_ah is None:
        raise InputError(f"{test.where}: c_rate_of = 'measured', but this cell has no capacity yet")
    if measured_ah > MOST_MEASURED * test.cell.capacity_ah:
        raise InputError(
            f"{test.where}: the measured {measured_ah:.4g} Ah is over {MOST_MEASURED:.0%} of the "
            "rated capacity; correct capacity_ah in the cell file"
        )
    air_c = ROOM_C if test.temperature_c is None else test.temperature_c
    check_run(test, channel, [air_c], True, test.needs_with(measured_ah))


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


def _may_fill(cell: Cell, hold: Step | None) -> bool:
    """Whether a hold can end as a completed charge, after which the SOC is known."""
    if hold is None or not cell.is_full_voltage(hold.value):
        return False
    scales = {"current": 1.0, "c_rate": cell.capacity_ah}
    ends_a = [abs(end.value) * scales[end.quantity] for end in hold.until if end.quantity in scales]
    if ends_a:
        return max(ends_a) <= cell.full_at_a * _ROUNDING
    return hold.duration_s >= _SHORTEST_FILLING_S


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
