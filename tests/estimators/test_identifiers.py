import numpy as np
import pytest

from estimators import CellModel, EstimatorError, Trace
from estimators.identifiers import IDENTIFIER_NAMES, identify
from estimators.identifiers.circuits import from_one_pair, from_two_pairs, to_one_pair, to_two_pairs
from estimators.identifiers.least_squares import LEAST_SQUARES, P0, learn, reset
from estimators.parts import configure, record
from tests.estimators.known_cell import pulses, respond

MODEL = CellModel.generic("nmc", 2.9)
R0, R1, TAU = 0.04, 0.03, 25.0
ONE_PAIR = ("rls", "bcrls", "ffrls", "fbc")


def one_pair_log(rate_hz=10, noise_v=0.001, capacity_ah=2.9, duration_s=3000):
    scale = 2.9 / capacity_ah
    model = CellModel.generic("nmc", capacity_ah)
    load = pulses(duration_s, rate_hz, capacity_ah, mean_c=0)
    return model, *respond(model, *load, 0.6, R0 * scale, [(R1 * scale, TAU)], noise_v=noise_v)


def last(found):
    return found.r0_ohm[-1], found.r1_ohm[-1], found.tau1_s[-1]


def least_squares(terms, **settings):
    ls = record(np.zeros(1, LEAST_SQUARES))
    configure(ls, {"n": terms, "forgetting": 1.0, **settings})
    reset(ls)
    return ls


def teach(ls, phis, ys):
    for phi, y in zip(phis, ys, strict=True):
        ls.phi[: len(phi)] = phi
        learn(ls, y, True)
    return ls.theta_c[: int(ls.n)]


@pytest.mark.parametrize("name", ONE_PAIR)
@pytest.mark.parametrize("capacity_ah", [2.9, 70])
def test_recovers_one_pair_through_a_millivolt_of_noise(name, capacity_ah):
    found = identify(name, *one_pair_log(capacity_ah=capacity_ah))
    scale = 2.9 / capacity_ah
    assert last(found) == pytest.approx((R0 * scale, R1 * scale, TAU), rel=0.05)


def test_recovers_two_pairs():
    pairs = [(0.015, 6.0), (0.03, 60.0)]
    log = respond(MODEL, *pulses(6000, 10, 2.9, mean_c=0), 0.6, R0, pairs)
    found = identify("inner-loop", MODEL, *log)
    assert [column[-1] for column in found[1:]] == pytest.approx([R0, *pairs[0], *pairs[1]], 0.1)


def test_the_incremental_form_recovers_one_pair_whatever_the_soc_is_said_to_be():
    lfp = CellModel.generic("lfp", 2.9)
    log, soc = respond(lfp, *pulses(3000, 10, 2.9, mean_c=0), 0.5, R0, [(R1, TAU)])
    found = identify("variable-forgetting", lfp, log, soc - 0.4, block_s=1)
    assert last(found) == pytest.approx((R0, R1, TAU), rel=0.1)


def test_without_blocks_noise_at_10_hz_ruins_the_time_constant():
    assert identify("rls", *one_pair_log(), block_s=0.1).tau1_s[-1] < 0.7 * TAU


def test_bias_compensation_removes_the_bias_of_voltage_noise():
    log = one_pair_log(rate_hz=1, noise_v=0.003, duration_s=6000)
    assert identify("rls", *log).tau1_s[-1] < 0.75 * TAU
    assert identify("bcrls", *log).tau1_s[-1] == pytest.approx(TAU, rel=0.1)


def test_a_log_slower_than_the_blocks_is_identified_at_its_own_period():
    time_s, current_a = pulses(1500, 1, 2.9, mean_c=0, hold_s=(1, 6))
    log = respond(MODEL, 3 * time_s, current_a, 0.6, R0, [(R1, TAU)])
    assert last(identify("ffrls", MODEL, *log)) == pytest.approx((R0, R1, TAU), rel=0.08)


@pytest.mark.parametrize(("name", "follows"), [("rls", False), ("ffrls", True)])
def test_only_forgetting_follows_a_change_of_resistance(name, follows):
    model, log, soc = one_pair_log(duration_s=6000)
    log.voltage_v[30000:] += 0.01 * log.current_a[30000:]
    assert (abs(identify(name, model, log, soc).r0_ohm[-1] - R0 - 0.01) < 0.002) == follows


@pytest.mark.parametrize("name", IDENTIFIER_NAMES)
def test_a_long_rest_changes_nothing(name):
    _, current_a = pulses(1000, 1, 2.9, mean_c=0)
    load = np.arange(21001.0), np.r_[current_a, np.zeros(20000)]
    found = identify(name, MODEL, *respond(MODEL, *load, 0.6, R0, [(R1, TAU)], noise_v=0.001))
    assert last(found) == (found.r0_ohm[1100], found.r1_ohm[1100], found.tau1_s[1100])


@pytest.mark.parametrize("name", IDENTIFIER_NAMES)
def test_a_voltage_is_predicted_before_it_is_seen(name):
    model, log, soc = one_pair_log(rate_hz=1, duration_s=300)
    before = identify(name, model, log, soc).voltage_v
    log.voltage_v[200:] += 0.05
    after = identify(name, model, log, soc).voltage_v
    assert np.array_equal(before[:201], after[:201])
    assert not np.array_equal(before, after)


def test_the_predicted_voltage_comes_down_to_the_noise():
    model, log, soc = one_pair_log()
    error_v = (identify("fbc", model, log, soc).voltage_v - log.voltage_v)[10000:]
    assert np.sqrt(np.mean(error_v**2)) < 0.0015


def test_unknown_samples_are_left_out():
    model, log, soc = one_pair_log()
    soc[:50] = log.voltage_v[700] = np.nan
    missing = np.isnan(identify("fbc", model, log, soc).voltage_v)
    assert np.flatnonzero(missing).tolist() == [*range(50), 700]


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_the_recursion_equals_weighted_least_squares(forgetting):
    rng = np.random.default_rng(0)
    phis, ys = rng.normal(size=(60, 3)), rng.normal(size=60)
    root = np.sqrt(forgetting ** np.arange(60)[::-1])
    batch = np.linalg.lstsq(phis * root[:, None], ys * root)[0]
    assert teach(least_squares(3, forgetting=forgetting), phis, ys) == pytest.approx(batch, 1e-4)


def test_the_inner_loop_repeats_the_update_with_the_same_gain():
    phi, theta = np.array([0.01, -0.005]), np.zeros(2)
    K = P0 * phi / (1 + P0 * phi @ phi)
    for _ in range(4):
        theta += K * (0.02 - phi @ theta)
    assert teach(least_squares(2, inner_updates=4), [phi], [0.02]) == pytest.approx(theta)


@pytest.mark.parametrize(("error", "factor"), [(0.0, 1.0), (0.01, 0.99), (1.0, 0.95)])
def test_variable_forgetting_grows_with_the_error_down_to_its_floor(error, factor):
    ls = least_squares(1, forgetting=0.95, forgetting_error_v=0.1)
    ls.P[0, 0] = 1.0
    teach(ls, [[0.0]], [error])
    assert ls.P[0, 0] == pytest.approx(1 / factor)


def test_the_covariance_does_not_wind_up_without_excitation():
    ls = least_squares(2, forgetting=0.9)
    teach(ls, [[0.1, 0.1]] * 300, [0.1] * 300)
    assert np.trace(ls.P[:2, :2]) < 2 * P0 / 0.9


@pytest.mark.parametrize("period_s", [0.1, 1.0])
def test_coefficients_and_circuits_convert_both_ways(period_s):
    theta, one, two = np.zeros(5), (R0, R1, TAU, 0.0, TAU), (R0, 0.01, 4.0, R1, 90.0)
    from_one_pair(theta, one, period_s, 0.05)
    assert to_one_pair(theta, period_s, 0.05) == pytest.approx(one)
    from_two_pairs(theta, two, period_s, 0.05)
    assert to_two_pairs(theta, period_s, 0.05) == pytest.approx(two)


def test_poles_outside_the_unit_interval_give_no_circuit():
    assert np.isnan(to_one_pair(np.array([1.01, 1, -1]), 1.0, 1.0)).all()
    assert np.isnan(to_two_pairs(np.array([1.0, -0.5, 1, 0, 0]), 1.0, 1.0)).all()


def test_a_negative_fast_pole_goes_into_r0_and_keeps_the_steady_resistance():
    theta = np.array([0.85, 0.095, 0.03, -0.02, -0.006])  # poles at -0.1 and 0.95
    r0, r1, _, r2, tau2 = to_two_pairs(theta, 1.0, 1.0)
    assert (r1, tau2) == pytest.approx((0, -1 / np.log(0.95)))
    assert r0 + r2 == pytest.approx(theta[2:].sum() / (1 - theta[:2].sum()))


@pytest.mark.parametrize(
    ("name", "settings", "samples", "message"),
    [
        ("frls", {}, 3, "did you mean"),
        ("fbc", {"forgeting": 0.99}, 3, "did you mean 'forgetting'"),
        ("fbc", {"rc_pairs": 1.5}, 3, "whole number from 1 to 2"),
        ("fbc", {}, 2, "one value a sample"),
    ],
)
def test_bad_requests_are_refused(name, settings, samples, message):
    log = Trace(np.arange(3.0), np.zeros(3), np.full(3, 3.7), np.full(3, 25.0))
    with pytest.raises(EstimatorError, match=message):
        identify(name, MODEL, log, np.full(samples, 0.5), **settings)
