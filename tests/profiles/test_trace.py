from math import nan

import numpy as np
import pytest
from pytest import approx

from profiles import ProfileError, standard_profile, trace_profile
from profiles.driving import Us06
from tests.profiles.bucket import CELL, run


def test_each_value_holds_until_the_next_row():
    time_s, c_rate = np.array([100.0, 102, 102, 103]), np.array([-1, 9, 0.25, -0.5])
    profile = trace_profile("mine", time_s, c_rate, "c_rate", CELL, laps=2, scale=2)
    assert [tick.current_a for tick in run(profile, soc=0.5)] == [-4, -4, 1, -2] * 2


def test_without_laps_it_repeats_to_the_cut_off():
    last = run(trace_profile("mine", [0, 60], [-8, 2], "power", CELL), soc=0.3)[-1]
    assert (last.ended_by, last.voltage_v) == ("voltage", 3.0)


def test_a_speed_trace_is_treated_like_a_built_in_drive_cycle():
    time_s, speeds = zip(*Us06().speeds(), strict=True)
    mine = trace_profile("mine", time_s, speeds, "speed", CELL, mass_kg=1200)
    built_in = standard_profile("us06", CELL, mass_kg=1200)
    assert mine.steps[0].steps[0].values == approx(built_in.steps[0].steps[0].values)


@pytest.mark.parametrize(
    ("time_s", "values", "quantity", "words"),
    [
        ([0, 1], [1, 1], "current", "give laps"),
        ([0, 1], [-1, 1], "current", "give laps"),
        ([0, 1], [-1, nan], "current", "row 2"),
        ([0, 2, 1], [-1, -1, -1], "current", "goes back at row 3"),
        ([0, 0], [-1, -1], "current", "at least two rows"),
        ([0, 1], [-1], "current", "2 times but 1 values"),
        ([0, 1e9], [-1, -1], "current", "more than a year"),
        ([0, 1], [-1, -1], "speed", "cannot be negative"),
        ([0, 1], [-1, -1], "volts", "unknown quantity"),
        (range(1_000_001), range(1_000_001), "power", "limit is 1,000,000"),
    ],
)
def test_an_unusable_trace_is_refused(time_s, values, quantity, words):
    with pytest.raises(ProfileError, match=f"^mine: .*{words}"):
        trace_profile("mine", time_s, values, quantity, CELL)
