import pytest
from pytest import approx

from profiles import ProfileError, standard_profile
from profiles.driving import DRIVE_CYCLES
from tests.profiles.bucket import CELL


@pytest.mark.parametrize(
    ("name", "duration_s", "distance_km", "top_kmh"),
    [("WLTC", 1800, 23.266, 131.3), ("NEDC", 1180, 11.013, 120), ("LA92", 1435, 15.797, 108.148)],
)
def test_a_speed_table_has_its_published_figures(name, duration_s, distance_km, top_kmh):
    _, speeds = zip(*DRIVE_CYCLES[name]().speeds(), strict=True)
    assert (sum(speeds) / 1000, 3.6 * max(speeds)) == approx((distance_km, top_kmh), abs=0.001)
    table = standard_profile(name.lower(), CELL, peak_w=7).steps[0].steps[0]
    assert (table.duration_s, min(table.values)) == (duration_s, -7)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("entropy", {"temperatures_c": [15, 25, 35]}, "both up and down"),
        ("entropy", {"temperatures_c": 25}, "both up and down"),
        ("dcir", {"socs": [80, 50]}, "socs should be less than or equal to 1, not"),
        ("rate", {"c_rates": []}, "c_rates"),
        ("rate", {"c_rates": "1C"}, "c_rates should be a valid number"),
        ("storage", {"days": 400}, "days should be less"),
    ],
)
def test_bad_parameters_are_named(name, parameters, message):
    with pytest.raises(ProfileError, match=message):
        standard_profile(name, CELL, **parameters)


def test_one_value_stands_for_a_list_and_socs_may_come_in_any_order():
    def steps(name, **parameters):
        return standard_profile(name, CELL, **parameters).steps

    assert steps("formation", c_rates=0.1) == steps("formation", c_rates=[0.1])
    assert steps("dcir", socs=[0.2, 0.8]) == steps("dcir", socs=[0.8, 0.2])
