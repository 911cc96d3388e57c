from dataclasses import replace
from itertools import pairwise
from math import nan

import pytest
from pytest import approx

from profiles import PROFILE_NAMES, ProfileError, standard_profile
from profiles.driving import Hwfet, Udds, Us06
from tests.profiles.bucket import CELL, OHM, by_step, run

DYNAMIC = ("dst", "bbdst", "fuds", "udds", "hwfet", "us06")


def table_of(name, **parameters):
    return standard_profile(name, CELL, **parameters).steps[0].steps[0]


def outline(ticks, dt_s=1):
    return [(len(step) * dt_s, approx(step[0].demand.current_a)) for step in by_step(ticks)]


@pytest.mark.parametrize("name", PROFILE_NAMES)
def test_a_profile_names_its_source_and_is_rebuilt_from_its_parameters(name):
    profile = standard_profile(name, CELL)
    assert profile.source
    assert ("reconstructed" in profile.source) == (name in ("bbdst", "fuds"))
    assert standard_profile(name, CELL, **profile.parameters) == profile


@pytest.mark.parametrize(
    ("name", "parameters", "duration_s", "mean", "regen"),
    [
        ("dst", {}, 360, 12.66, 42.9),
        ("dst", {"edition": 1996}, 360, 12.5, 50),
        ("fuds", {}, 1372, 12.74, 53.5),
        ("bbdst", {}, 300, 100 * 6277.5 / 300 / 92.5, 100 * 35 / 92.5),
    ],
)
def test_a_power_table_has_its_published_length_and_levels(
    name, parameters, duration_s, mean, regen
):
    table = table_of(name, peak_w=100, **parameters)
    assert (table.duration_s, min(table.values)) == (duration_s, -100)
    assert -table.mean == approx(mean, abs=0.005)
    assert max(table.values) == approx(regen, abs=0.05)


@pytest.mark.parametrize(
    ("cycle", "duration_s", "km", "peak_kw", "lowest_kw", "net_wh"),
    [
        (Udds, 1369, 11.990, 42.88, -20.39, 1226.7),
        (Hwfet, 765, 16.507, 35.02, -29.08, 1689.8),
        (Us06, 600, 12.888, 102.46, -43.77, 1987.8),
    ],
)
def test_road_load_gives_the_check_values(cycle, duration_s, km, peak_kw, lowest_kw, net_wh):
    speeds = cycle().speeds()
    watts = [power_w for _, power_w in cycle().pack_load(speeds)]
    assert (len(watts), sum(speed for _, speed in speeds) / 1000) == approx((duration_s, km), 1e-4)
    assert (max(watts) / 1000, min(watts) / 1000) == approx((peak_kw, lowest_kw), abs=0.01)
    assert sum(watts) / 3600 == approx(net_wh, rel=1e-4)


@pytest.mark.parametrize("name", DYNAMIC)
def test_the_power_drawn_matches_the_table(name):
    table = table_of(name)
    assert min(table.values) == approx(-1.5 * CELL.energy_wh)
    ticks = run(standard_profile(name, CELL, laps=1), soc=0.7, dt_s=0.25)
    assert len(ticks) == 4 * table.duration_s
    row_ends = [ticks[round(4 * end_s) - 1] for end_s in table.ends_s]
    assert [tick.voltage_v * tick.current_a for tick in row_ends] == approx(table.values, rel=2e-4)


@pytest.mark.parametrize("name", [*DYNAMIC, "dst-cc"])
def test_a_dynamic_profile_rides_out_regeneration_when_full_and_ends_at_the_cut_off(name):
    ticks = run(standard_profile(name, CELL))
    assert (ticks[-1].ended_by, ticks[-1].voltage_v) == ("voltage", 3.0)
    assert {tick.ended_by for tick in ticks[:-1]} == {None, "time"}
    assert all(tick.demand.derate == (tick.demand.current_a > 0) for tick in ticks)


def test_the_constant_current_dst_follows_the_paper():
    lap = [(120, 1), (30, 0), (240, -2)]
    assert outline(run(standard_profile("dst-cc", CELL, laps=2))) == [
        (240, -1),
        (30, 0),
        *lap,
        *lap,
    ]


@pytest.mark.parametrize(
    ("form", "point"),
    [
        ("paper", [(10, -2), (40, 0), (10, 2), (360, -2), (2400, 0)]),
        ("inl", [(30, -2), (40, 0), (10, 1.5), (1013, -2 / 3), (3600, 0)]),
    ],
)
def test_hppc_follows_its_source(form, point):
    ticks = run(standard_profile("hppc", CELL, form=form, points=2), soc=0.8)
    assert outline(ticks) == [(10, 0), *point, *point]


def test_hppc_levels_are_tenths_of_the_measured_capacity_though_the_first_pulse_is_clipped():
    cell = replace(CELL, measured_capacity_ah=1.8)
    steps = by_step(run(standard_profile("hppc", cell, rest_s=5), dt_s=0.5, cell=cell))
    levels = [
        rest[-1].soc for rest, step in pairwise(steps) if step[0].step.tag == "pulse-discharge"
    ]
    assert levels == approx([1 - n / 10 for n in range(10)], abs=1e-3)
    regen = next(step for step in steps if step[0].step.tag == "pulse-charge")
    assert (len(regen), regen[-1].voltage_v) == (20, 4.2)
    assert (steps[-2][-1].ended_by, steps[-1][-1].demand.mode) == ("voltage", "rest")


def test_capacity_is_one_tagged_discharge_to_the_cut_off():
    discharge, rest = by_step(run(standard_profile("capacity", CELL)))
    assert discharge[0].step.tag == "capacity"
    assert (discharge[0].current_a, len(rest)) == (approx(-2 / 3), 3600)
    assert discharge[-1].soc == approx(2 / 3 * OHM / 1.2, abs=1e-3)


def test_ocv_goes_down_and_up_at_c_over_20():
    steps = by_step(run(standard_profile("ocv", CELL), dt_s=60))
    assert [step[0].current_a for step in steps] == approx([-0.1, 0, 0.1, 0])
    assert (steps[0][-1].voltage_v, steps[2][-1].voltage_v) == (3.0, 4.2)


def test_each_ageing_cycle_ends_full():
    steps = by_step(run(standard_profile("cycle", CELL, cycles=2, charge_c=0.25), dt_s=10))
    assert [step[0].demand.current_a for step in steps] == [-2, 0, 0.5, 0.5, 0] * 2
    assert [steps[4][-1].soc, steps[9][-1].soc] == approx([1 - 0.1 * OHM / 1.2] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("UDSS", {}, "did you mean 'udds'"),
        ("dst", {"lap": 1}, "dst: unknown parameter 'lap'; did you mean 'laps'"),
        ("dst", {"cell": 1}, "unknown parameter 'cell'"),
        ("dst", {"laps": 1.5}, "laps should be a valid integer, not 1.5"),
        ("dst", {"peak_w": nan}, "peak_w should be"),
        ("dst", {"peak_w": "5"}, "peak_w should be a valid number"),
        ("dst", {"peak_w": 5, "peak_w_per_wh": 1}, "not both"),
        ("dst", {"edition": 2000}, "1996 or 2015"),
        ("hppc", {"form": "iso"}, "'paper' or 'inl'"),
        ("hppc", {"soc_step": 10}, "soc_step should be less than or equal to 1"),
        ("hppc", {"soc_step": 0.001}, "raise soc_step"),
        ("capacity", {"c_rate": 0}, "c_rate should be greater"),
    ],
)
def test_a_bad_name_or_parameter_is_refused(name, parameters, words):
    with pytest.raises(ProfileError, match=words):
        standard_profile(name, CELL, **parameters)
