import json
from math import log

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from profiles import Position, Profile, ProfileError, Sequencer, parse_steps, standard_profile
from profiles.steps import Table
from tests.profiles.bucket import CELL, OHM, by_step, custom, feed, run


def test_timed_steps_are_a_whole_number_of_ticks_for_good():
    lap = ["Discharge at 1 A for 0.3 s", "Charge at 1 A for 0.1 s", "Rest for 0.7 s"]
    steps = by_step(run(custom({"repeat": 1000, "steps": lap}), soc=0.5, dt_s=0.1))
    assert [len(step) for step in steps] == [3, 1, 7] * 1000


def test_steps_between_ticks_do_not_drift():
    assert len(run(custom({"repeat": 400, "steps": ["Rest for 0.25 s"]}), dt_s=0.1)) == 1000


def test_steps_that_are_over_at_once_still_take_a_tick():
    lap = ["Rest for 1e-6 s", "Discharge at 1 A until 4.3 V"]
    assert [tick.count for tick in run(custom({"repeat": 3, "steps": lap}))] == [1, 2, 3, 4, 5, 6]


def test_a_step_that_starts_very_late_runs_in_full():
    sequencer = Sequencer(custom("Rest for 5 s", "Discharge at 1 A for 10 s"), CELL)
    feed(sequencer, 0)
    assert sequencer.remaining_s(2) == 3
    feed(sequencer, 12)
    assert sequencer.remaining_s(12) == 10


@pytest.mark.parametrize(
    ("text", "reason", "end_soc"),
    [
        ("Discharge at 1C for 360 s or until 3 V", "time", 0.4),
        ("Discharge at 1C until 3.2 V", "voltage", 0.25),
        ("Charge at 1C until 4 V", "voltage", 0.75),
        ("Discharge at 1C until 0.5 Ah or until 3 V", "charge", 0.25),
        ("Charge at 1C until 0.5 Ah", "charge", 0.75),
        ("Discharge at 1C until 0.688 Wh", "energy", 0.4),
        ("Discharge at 1C until SOC 20 %", "soc", 0.2),
        ("Charge at 1C until SOC 70 %", "soc", 0.7),
        ("Discharge at 1C until estimated SOC 20 %", "estimated_soc", 0.3),
        ("Discharge at 1C until 29 °C", "temperature", 0.3),
        ("Hold at 3.9 V until C/20", "current", (0.9 - 0.1 * OHM) / 1.2),
        ("Hold at 3.3 V until 0.1 A", "current", (0.3 + 0.1 * OHM) / 1.2),
        ("Hold at 3.9 V until > -0.1 A", "current", (0.9 - 0.1 * OHM) / 1.2),
        ("Hold at 3.9 V until SOC 60 %", "soc", 0.6),
        ("Discharge at 1C for 2 hours", "limit", 2 * OHM / 1.2),
        ("Charge at 1C for 2 hours", "limit", 1 - 2 * OHM / 1.2),
    ],
)
def test_a_step_ends_where_its_condition_says(text, reason, end_soc):
    last = run(custom(text), soc=0.5)[-1]
    assert (last.ended_by, last.soc) == (reason, approx(end_soc, abs=1e-3))


def test_cc_cv_tapers_with_the_closed_form_time_constant():
    _, hold = by_step(run(custom("Charge at 1 A until 4.2 V", "Hold at 4.2 V until 0.1 A"), 0.9))
    assert len(hold) == approx(OHM * 2 * 3600 / 1.2 * log(10), abs=3)


def test_power_and_resistance_follow_the_voltage():
    power, load = by_step(run(custom("Discharge at 8 W for 600 s", "Discharge at 2 Ohm for 600 s")))
    assert [tick.voltage_v * tick.current_a for tick in power[3:]] == approx([-8] * 597, rel=4e-4)
    assert [tick.voltage_v / tick.current_a for tick in load[3:]] == approx([-2] * 597, rel=4e-4)


@pytest.mark.parametrize(("voltage_v", "current_a"), [(0.0, -2.0), (float("nan"), -6 / 4.2)])
def test_a_wild_voltage_cannot_inflate_a_power_demand(voltage_v, current_a):
    assert feed(Sequencer(custom("Discharge at 6 W for 9 s"), CELL), 0, voltage_v)[1] == current_a


@pytest.mark.parametrize(("start_v", "away_v", "beyond_v"), [(3.5, 3.4, 3.61), (3.7, 3.8, 3.59)])
def test_a_rest_takes_its_direction_from_the_first_sample(start_v, away_v, beyond_v):
    sequencer = Sequencer(custom("Rest until 3.6 V"), CELL)
    assert feed(sequencer, 0, start_v) is feed(sequencer, 1, away_v) is not None
    assert feed(sequencer, 2, beyond_v) is None


def test_a_tester_that_regulates_just_short_of_the_bound_ends_the_step():
    sequencer = Sequencer(custom("Charge at 1 A until 4.2 V"), CELL)
    demand = feed(sequencer, 0)
    assert feed(sequencer, 5, 4.192, 0.99) is demand
    assert feed(sequencer, 6, 4.1, 0.5) is demand
    assert feed(sequencer, 7, 4.192, 0.85) is None
    assert sequencer.ended_by == "voltage"


def test_a_hold_outlasts_the_testers_settling_and_a_pause():
    sequencer = Sequencer(custom("Hold at 4.2 V until 0.1 A"), CELL)
    assert feed(sequencer, 0)
    assert feed(sequencer, 0.1, 4.1, 0.0)
    sequencer.resume()
    assert feed(sequencer, 60, 4.1, 0.0)
    assert feed(sequencer, 61, 4.2, 0.09) is None
    assert feed(sequencer, 62) is None


def test_an_unknown_value_meets_no_condition():
    sequencer = Sequencer(custom("Discharge at 1 A for 9 s or until SOC 50 % or 30 degC"), CELL)
    assert [bool(feed(sequencer, time_s)) for time_s in (0, 8, 9)] == [True, True, False]


def test_a_repeats_condition_cuts_in_and_the_profile_goes_on():
    lap = ["Discharge at 1C for 100 s", "Rest for 10 s"]
    steps = by_step(run(custom({"repeat": 9, "steps": lap, "until": "0.1 Ah"}, "Rest for 7 s")))
    assert [len(step) for step in steps] == [100, 10, 80, 7]
    assert steps[2][-1].ended_by == "charge"


def test_missed_ticks_skip_a_tables_rows_and_equal_rows_keep_the_demand():
    table = Table("current", ((1, -1.0), (1, -1.0), (1, 0.0), (1, 2.0)))
    sequencer = Sequencer(Profile("table", (table,)), CELL)
    assert feed(sequencer, 0) is feed(sequencer, 1)
    demand = feed(sequencer, 3.5)
    assert (demand.current_a, demand.derate, sequencer.position.count) == (2, True, 1)


SENTENCES = st.sampled_from(
    [
        "Rest for 25 s or until 3.6 V",
        "Discharge at 9 W for 65 s or until 0.02 Ah",
        "Charge at 2C for 45 s",
        "Discharge at 2 Ohm for 35 s or until SOC 48 %",
        "Hold at 3.62 V for 90 s or until 0.3 A",
    ]
)
ITEMS = st.recursive(
    SENTENCES,
    lambda inner: st.fixed_dictionaries(
        {"repeat": st.integers(1, 2), "steps": st.lists(inner, min_size=1, max_size=3)},
        optional={"until": st.sampled_from(["3.55 V", "0.1 Wh", "estimated SOC 42 %"])},
    ),
    max_leaves=4,
)


@given(st.lists(ITEMS, min_size=1, max_size=3), st.sampled_from([0.05, 0.5, 0.97]))
def test_a_sequencer_restored_at_every_tick_continues_identically(items, soc):
    profile = Profile("mixed", parse_steps(items) + standard_profile("dst", CELL, laps=1).steps)

    def restored(sequencer):
        stored = json.dumps(sequencer.position.to_dict(), allow_nan=False)
        return Sequencer(profile, CELL, Position.from_dict(json.loads(stored)))

    assert run(profile, soc, 10.0, through=restored) == run(profile, soc, 10.0)


def test_a_position_from_another_profile_is_refused():
    sequencer = Sequencer(standard_profile("hppc", CELL), CELL)
    feed(sequencer, 0)
    feed(sequencer, 10)
    with pytest.raises(ProfileError, match="does not belong"):
        Sequencer(custom("Rest for 1 s"), CELL, sequencer.position)


@pytest.mark.parametrize("load", ["20 mA", "C/100", "70 mW", "180 Ohm"])
def test_a_slow_step_with_no_stated_time_reaches_its_end(load):
    ticks = run(custom(f"Discharge at {load} until 3.1 V"), dt_s=600)
    assert (ticks[-1].ended_by, len(ticks) * 600 > 86400) == ("voltage", True)


def test_a_step_that_outlasts_its_unstated_time_says_so():
    assert run(custom("Rest until 3 V"), dt_s=600)[-1].ended_by == "timeout"
    assert run(custom("Rest for 24 h or until 3 V"), dt_s=600)[-1].ended_by == "time"


def test_a_reading_from_before_the_step_ends_nothing():
    sequencer = Sequencer(custom("Discharge at 0.1 A for 9 s or until 3.2 V"), CELL)
    feed(sequencer, 0, 3.1)
    assert sequencer.advance(0.1, 3.1, -2.0, 0.0, 0.0, 0.5, 25.0, 0.5, stale=True)
    assert feed(sequencer, 0.2, 3.1, -0.1) is None
