"""The published methods and their baselines, whole."""

import json
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators import CellModel, Estimate, EstimatorError, create_estimator
from estimators.lookup import circuit
from estimators.methods.published import PUBLISHED
from tests.estimators.filterpy_peers import ExtendedPeer, UnscentedPeer, peer_of
from tests.estimators.known_cell import columns, like_the_model, pulses, respond

NMC, LFP = CellModel.generic("nmc", 70.0), CellModel.generic("lfp", 2.5)
PAPERS = ("fbc-daekf", "dacdhf", "dual-st-ahif", "ffrls-asrukf")

every_method = pytest.mark.parametrize("name", PUBLISHED)
both_cells = pytest.mark.parametrize("model", [NMC, LFP], ids=["nmc-70ah", "lfp-2.5ah"])


@cache
def drive(model=NMC, duration_s=1800, rate_hz=1, soc0=1.0):
    log, soc = like_the_model(model, *pulses(duration_s, rate_hz, model.capacity_ah), soc0)
    return np.array(columns(log)), soc


def replay(name, samples, model=NMC, soc0=0.6, **settings):
    estimator = create_estimator(name, model, soc0, model.capacity_ah, **settings)
    return Estimate(*estimator.replay(*samples).T)


@every_method
@both_cells
def test_finds_the_soc_from_80_points_off(name, model):
    samples, soc = drive(model)
    assert np.abs(replay(name, samples, model, soc0=0.2).soc - soc).max() < 0.03


@every_method
def test_converges_from_a_start_under_load(name):
    samples, soc = drive(duration_s=5000)
    error = np.abs(replay(name, samples[:, 1000:], soc0=0.1).soc - soc[1000:])
    assert error[-1000:].max() < 0.04


@every_method
def test_the_rate_of_sampling_hardly_matters(name):
    slow, fast = (replay(name, drive(rate_hz=rate_hz)[0]).soc for rate_hz in (1, 10))
    assert np.abs(slow - fast[::10]).max() < 0.01


@every_method
@both_cells
def test_holds_through_two_days_of_rest(name, model):
    _, current_a = pulses(900, 1, model.capacity_ah)
    current_a = np.r_[current_a, np.zeros(17280), current_a]
    time_s = np.cumsum(np.r_[np.ones(901), np.full(17280, 10.0), np.ones(901)])
    log, soc = like_the_model(model, time_s, current_a, 1.0)
    assert np.abs(replay(name, columns(log), model).soc - soc).max() < 0.03


@every_method
@pytest.mark.parametrize("c_rate", [0.0, -1.0])
def test_finds_the_soc_again_after_a_gap_that_hid_a_discharge(name, c_rate):
    before, _ = drive(duration_s=600)
    after, soc = drive(soc0=0.5)
    after = after.copy()
    after[:2, 0] = 7200, c_rate * NMC.capacity_ah
    after[2, 0] += after[1, 0] * circuit(NMC.table(2), 0.5, 25.0)[0]
    assert abs(replay(name, np.hstack([before, after])).soc[-1] - soc[-1]) < 0.05


@every_method
@both_cells
def test_rides_out_irregular_repeated_and_missing_samples(name, model):
    rng = np.random.default_rng(0)
    time_s = np.cumsum(rng.choice([0, 0.1, 0.1, 0.3, 1, 2.5], 3000))
    current_a = pulses(3000, 1, model.capacity_ah)[1][time_s.astype(int)]
    current_a[0] = 0
    log, soc = like_the_model(model, time_s, current_a, 1.0)
    samples = np.array(columns(log))
    samples[3] = np.nan
    for row, value in (0, -0.1), (0, np.nan), (1, np.nan), (2, np.nan), (2, 9.9e37), (1, np.inf):
        samples[row, rng.integers(1, 3000, 3)] = value
    found = replay(name, samples, model)
    assert np.abs(found.soc - soc).max() < 0.03
    assert np.isfinite(found.voltage_v).all()


@every_method
def test_a_repeated_time_stamp_adds_nothing(name):
    samples = drive(duration_s=300)[0]
    twice = np.repeat(samples, 2, axis=1)
    twice[0, 1::2] = 0
    assert_allclose(replay(name, twice).soc[::2], replay(name, samples).soc, atol=1e-9)


@every_method
def test_nonsense_gives_no_nan(name):
    rng = np.random.default_rng(0)
    dt_s = rng.choice([0, 1e-5, 0.1, 1, 1, 1, 100, 1e6], 3000, p=[0.142] * 7 + [0.006])
    samples = dt_s, rng.normal(0, 200, 3000), rng.uniform(0, 6, 3000), rng.uniform(-60, 90, 3000)
    given = np.isfinite(np.array(replay(name, drive()[0]))[:, -1])
    found = replay(name, samples)
    assert np.isfinite(np.array(found)[given]).all()
    assert 0 <= found.soc.min() <= found.soc.max() <= 1


@every_method
def test_a_filter_held_at_full_charge_does_not_run_away(name):
    time_s, current_a = pulses(600, 10, 0.7, mean_c=0)
    log, _ = like_the_model(NMC, time_s, current_a, 1.0)
    log.voltage_v[100:] += 0.05
    found = replay(name, columns(log), soc0=1.0, correlation_s=0)
    assert np.abs(found.voltage_v - log.voltage_v).max() < 0.1


@pytest.mark.parametrize("name", PAPERS)
def test_no_setting_at_either_of_its_limits_gives_nan(name):
    method = create_estimator(name, NMC, 0.6, 70.0)
    for setting in method.settings:
        for value in method.LIMITS.get(setting, (False, True)):
            assert np.isfinite(replay(name, drive()[0], **{setting: value}).soc).all(), setting


@every_method
def test_replay_stepping_and_a_restored_state_agree_to_the_bit(name):
    samples = drive(duration_s=300, rate_hz=10)[0]
    first, second = (create_estimator(name, NMC, soc0, 70.0) for soc0 in (0.6, 0.1))
    stepped = [first.step(*sample) for sample in samples.T[:1234].tolist()]
    second.restore(json.loads(json.dumps(first.state(), allow_nan=False)))
    stepped += [second.step(*sample) for sample in samples.T[1234:].tolist()]
    assert_array_equal(stepped, np.array(replay(name, samples)).T)


@pytest.mark.parametrize(
    ("name", "extras"),
    [
        ("ekf", set()),
        ("rls-ekf", {"r0_ohm"}),
        ("fbc-daekf", {"r0_ohm", "soh_resistance"}),
        ("dacdhf", {"r0_ohm", "capacity_ah", "soh_capacity", "capacity_std_ah"}),
        ("dual-st-ahif", {"r0_ohm", "capacity_ah", "soh_capacity", "capacity_std_ah"}),
        ("ffrls-asrukf", {"r0_ohm", "soe"}),
    ],
)
def test_gives_what_its_paper_gives(name, extras):
    found = replay(name, drive()[0])._asdict()
    given = {field for field, column in found.items() if np.isfinite(column).all()}
    assert given == {"soc", "soc_std", "voltage_v"} | extras


@pytest.mark.parametrize("name", PAPERS)
def test_parameters_hold_the_ocv_and_the_ohmic_resistance(name):
    samples, soc = drive()
    estimator = create_estimator(name, NMC, 0.6, 70.0)
    assert estimator.parameters() is None
    estimator.replay(*samples)
    ocv_v, r0_ohm, *_ = estimator.parameters()
    assert ocv_v == pytest.approx(NMC.ocv(soc[-1]), abs=0.04)
    assert r0_ohm == pytest.approx(circuit(NMC.table(2), 0.5, 25.0)[0], rel=0.15)


@pytest.mark.parametrize("name", ["dacdhf", "dual-st-ahif"])
def test_finds_a_faded_capacity(name):
    _, discharge_a = pulses(5000, 1, 0.85 * 70)
    current_a = np.tile(np.r_[discharge_a, -discharge_a], 3)
    log, _ = like_the_model(NMC, np.arange(float(len(current_a))), current_a, 0.95, 0.85 * 70)
    found = replay(name, columns(log))
    assert found.capacity_ah[-1] == pytest.approx(0.85 * 70, rel=0.05)
    assert found.soh_capacity[-1] == pytest.approx(found.capacity_ah[-1] / 70)


@pytest.mark.parametrize("name", ["dacdhf", "dual-st-ahif"])
def test_millivolts_of_model_error_on_a_plateau_do_not_pass_for_capacity(name):
    samples = drive(LFP, duration_s=4300)[0].copy()
    samples[2] -= 0.01 * np.clip((np.arange(samples.shape[1]) - 1000) / 1000, 0, 1)
    assert replay(name, samples, LFP).soh_capacity[-1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("resistance", "soh"), [(1.0, 1.0), (1.5, 0.5)])
def test_resistance_soh_runs_out_at_twice_the_new_resistance(resistance, soh):
    r0, r1, tau1, *_ = circuit(NMC.table(1), 0.6, 25.0)
    log, _ = respond(NMC, *pulses(3000, 10, 70.0, mean_c=0), 0.6, resistance * r0, [(r1, tau1)])
    assert replay("fbc-daekf", columns(log)).soh_resistance[-1] == pytest.approx(soh, abs=0.05)


def test_soe_follows_the_stored_energy_and_not_the_charge():
    samples, soc = drive(duration_s=3600)
    soe = replay("ffrls-asrukf", samples).soe
    assert np.abs(soe - NMC.soe(soc)).max() < 0.02 < np.abs(soe - soc).max()


@pytest.mark.parametrize(("name", "kind"), [("ekf", ExtendedPeer), ("ukf", UnscentedPeer)])
def test_matches_filterpy_on_the_same_problem(name, kind):
    first, *samples = drive(duration_s=300, soc0=0.22)[0].T.tolist()
    estimator = create_estimator(name, NMC, 0.6, 70.0, correlation_s=0, voltage_std_v=0.05)
    soc = estimator.step(*first)[0]
    peer = peer_of(kind, estimator)
    for dt_s, current_a, voltage_v, temperature_c in samples:
        identified = estimator.parameters()
        rc = identified[1:] if identified else circuit(estimator.table, soc, temperature_c)
        soc, soc_std, *_ = estimator.step(dt_s, current_a, voltage_v, temperature_c)
        peer.step(rc, dt_s, current_a, voltage_v, 0.05**2)
        assert_allclose([soc, soc_std**2], [peer.filter.x[0], peer.filter.P[0, 0]], rtol=1e-8)


def test_the_square_root_form_equals_the_plain_one():
    assert_allclose(replay("srukf", drive()[0]), replay("ukf", drive()[0]), rtol=1e-6)


def test_dacdhf_tends_to_its_kalman_baseline_as_the_bound_grows():
    kalman = replay("dacdkf", drive()[0]).soc
    tight, loose = (
        np.abs(replay("dacdhf", drive()[0], gamma=gamma, inner_updates=0).soc - kalman).max()
        for gamma in (0.01, 1e6)
    )
    assert tight > 1e-5 > 1e-8 > loose


@pytest.mark.parametrize(
    ("method", "baseline", "switches"),
    [
        ("aekf", "ekf", {"adaptive": False}),
        ("fbc-daekf", "fbc-dekf", {"adaptive": False}),
        ("fbc-dekf", "rls-ekf", {"dual": False, "bias_compensation": False, "forgetting": 1}),
        ("dacdhf", "dacdkf", {"h_infinity": False, "inner_updates": 0}),
        ("dual-st-ahif", "ahif", {"strong_tracking": False}),
        ("ffrls-asrukf", "srukf", {"adaptive": False}),
    ],
)
def test_a_baseline_is_its_method_with_parts_switched_off(method, baseline, switches):
    samples = drive()[0].copy()
    samples[2, 900:] -= 0.1
    expected = replay(baseline, samples).soc
    assert_array_equal(replay(method, samples, **switches).soc, expected)
    assert np.abs(replay(method, samples).soc - expected).max() > 1e-5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"forgeting": 0.99}, "dacdhf.*did you mean 'forgetting'"),
        ({"forgetting": 1.5}, "forgetting = 1.5: give a number from 0.5 to 1"),
        ({"gamma": float("nan")}, "gamma = nan"),
        ({"voltage_std_v": "small"}, "voltage_std_v = 'small'"),
        ({"adaptive": 0.5}, "true or false"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, message):
    with pytest.raises(EstimatorError, match=message):
        create_estimator("dacdhf", NMC, 0.5, 70.0, **settings)
