import numpy as np
import pytest
from pydantic import ValidationError

from rig.estimation.scenario import Scenario, Sensors


def read_steady(scenario, count=20_000):
    sensors = Sensors(scenario, rated_capacity_ah=10.0)
    return sensors.read_all(np.arange(count), np.full(count, -5.0), np.full(count, 3.7))


def test_exact_sensors_change_nothing():
    assert Sensors(Scenario.exact(), 10.0).read(7, -1.2345, 3.6789) == (-1.2345, 3.6789)


def test_offset_scales_with_the_cell_and_gain_with_the_current():
    scenario = Scenario.exact(current_offset_c=0.01, current_gain=1.02, voltage_offset_v=0.003)
    assert Sensors(scenario, 10.0).read(0, -5.0, 3.7) == pytest.approx((-5.0, 3.703))


def test_noise_has_the_stated_deviation_and_is_independent():
    current_a, voltage_v = read_steady(Scenario.exact(current_noise_c=0.01, voltage_noise_v=0.002))
    assert (current_a.std(), voltage_v.std()) == pytest.approx((0.1, 0.002), rel=0.02)
    assert abs(np.corrcoef(current_a, voltage_v)[0, 1]) < 0.03
    assert len(set(current_a)) == len(current_a)


def test_the_noise_is_that_of_the_first_release_so_that_its_runs_replay():
    sensors = Sensors(Scenario.exact(current_noise_c=0.01, voltage_noise_v=0.002), 10.0)
    assert sensors.read(0, -5.0, 3.7) == pytest.approx((-5.036259030078, 3.699168050522), abs=1e-11)
    assert sensors.read(5000, -5.0, 3.7) == pytest.approx((-4.932430917, 3.701537398), abs=1e-9)


def test_readings_go_to_the_nearest_step():
    sensors = Sensors(Scenario.exact(current_step_c=0.01, voltage_step_v=0.005), 10.0)
    assert sensors.read(0, -1.26, 3.7024) == pytest.approx((-1.3, 3.7))


def test_a_sample_reads_the_same_alone_in_bulk_and_in_any_order():
    random = np.random.default_rng(0)
    seq = random.permutation(9000)[:300]
    current_a, voltage_v = random.normal(size=300), random.uniform(3, 4, 300)
    sensors = Sensors(Scenario(), 2.9)
    rows = zip(seq.tolist(), current_a.tolist(), voltage_v.tolist(), strict=True)
    alone = [sensors.read(*row) for row in rows]
    assert np.array_equal(np.transpose(alone), sensors.read_all(seq, current_a, voltage_v))


def test_another_seed_gives_other_noise():
    assert not np.array_equal(read_steady(Scenario(), 50), read_steady(Scenario(seed=1), 50))


@pytest.mark.parametrize(
    "keys", [{"soc0": 60}, {"soc0": float("nan")}, {"voltage_noise_v": -1}, {"gain": 1.0}]
)
def test_a_senseless_scenario_is_refused(keys):
    with pytest.raises(ValidationError):
        Scenario(**keys)


def test_a_description_names_only_the_faults_present():
    text = Scenario.exact(soc0=0.4, current_gain=1.02).describe()
    assert text == "start at 40 % SOC; current gain +2 %; voltage exact"
