import pytest
from pytest import approx

from profiles import PROFILE_NAMES, standard_profile, summarize
from profiles.summary import Need, needs
from tests.profiles.bucket import CELL, custom, run


def test_each_step_is_listed_once_at_its_worst():
    lap = ["Discharge at 9 W until 3.1 V", "Discharge at 2 Ohm for 5 s", "Hold at 4 V until C/20"]
    profile = custom("Charge at 1.5C for 1 min", {"repeat": 5, "steps": lap, "until": "45 degC"})
    charge, power, load, hold = needs(profile, CELL)
    assert charge == Need("step 1", charge.text, 3, 0, approx(12.6), (), 60, False, frozenset())
    assert (power.where, power.discharge_a, power.power_w) == ("step 2.1", 3, 9)
    assert (power.voltages_v, power.uses) == ((3.1,), {"voltage", "temperature"})
    assert load.discharge_a == 2.1
    assert (hold.voltages_v, hold.uses) == ((4,), {"current", "temperature"})
    assert (hold.charge_a, hold.discharge_a) == (1, 1)  # the cell's charge current


@pytest.mark.parametrize(
    ("before", "limit_a"),
    [
        ([], CELL.charge_current_a),
        (["Charge at C/10 for 1 min"], 0.2),
        (["Charge at 0.3 A for 1 min", "Rest for 1 s"], 0.3),
        (["Discharge at 2C for 1 s"], CELL.charge_current_a),
        (["Charge at 2.1 W for 1 min"], 0.5),
    ],
)
def test_a_hold_keeps_the_current_before_it_and_the_summary_shows_that(before, limit_a):
    profile = custom(*before, "Hold at 4.2 V for 5 s")
    assert list(needs(profile, CELL))[-1].charge_a == approx(limit_a)
    assert run(profile, soc=0.1)[-1].current_a == approx(limit_a)


def test_a_dynamic_peak_is_judged_at_the_cut_off_voltage():
    summary = summarize(standard_profile("dst", CELL, peak_w=12), CELL)
    assert (summary.discharge_a, summary.charge_a, summary.power_w) == approx((4, 4 * 0.429, 12))


@pytest.mark.parametrize("name", PROFILE_NAMES)
def test_a_built_in_profiles_duration_is_foreseen_on_the_long_side(name):
    # The estimate spends the whole capacity; this cell's resistance strands up to a sixth of it.
    profile = standard_profile(name, CELL)
    taken_s = 5 * len(run(profile, dt_s=5))
    assert taken_s <= summarize(profile, CELL).duration_s < 1.25 * taken_s


@pytest.mark.parametrize(
    ("items", "duration_s"),
    [
        ([{"repeat": 1000, "steps": [{"repeat": 1000, "steps": ["Rest for 2 s"]}]}], 2e6),
        ([{"repeat": 10, "steps": ["Discharge at 1C for 10 s", "Rest for 5 s"]}], 150),
        ([{"repeat": 999, "steps": ["Discharge at 1C for 36 s"], "until": "SOC 50 %"}], 1800),
        (["Discharge at 1C until 0.5 Ah", "Charge at 0.5C until 4.2 V"], 2700),
    ],
)
def test_simple_durations_are_exact(items, duration_s):
    assert summarize(custom(*items), CELL).duration_s == approx(duration_s)
