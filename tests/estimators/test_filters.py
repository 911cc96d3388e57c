"""The filters' parts against textbook matrix forms and filterpy. They run here uncompiled."""

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, unscented_transform
from numpy.linalg import cholesky, inv
from numpy.testing import assert_allclose

from estimators import CellModel
from estimators.columns import SOC
from estimators.filters import h_infinity, kalman, noise, sigma_points, square_root
from estimators.filters.acquisition import posterior
from estimators.filters.strong_tracking import TRACKING, fade
from estimators.parts import configure, record

MODEL = CellModel.generic("nmc", 2.9)
TABLE = MODEL.table(2)
X = np.array([0.2, 0.01, -0.02])
P = np.array([[40, 5, -3], [5, 4, 1], [-3, 1, 9]]) * 1e-4
A, Q, H, R = np.array([1, 0.9, 0.99]), np.array([1e-6, 4e-5, 2e-5]), np.array([0.8, 1, 1]), 1e-3


def new_filter(e=0.03, **noise_settings):
    f = record(np.zeros(1, kalman.FILTER))
    configure(f, {"n": 3, "R": R, "weight": 1, "e": e, "low": -np.inf, "high": np.inf})
    f.x[:3], f.P[:3, :3], f.S[:3, :3], f.P_max[:] = X, P, cholesky(P), 1.0
    f.A[:3], f.Q[:3], f.H[:3], f.noise.Q_set[:3] = A, Q, H, Q
    configure(f.noise, {"adaptive": 1, "adapt_process": 1, "memory_s": 1, **noise_settings})
    kalman.project(f)
    return f


def voltage(x):
    return MODEL.ocv(x[0]) + x[1] + x[2] + 0.05


def test_coupling_is_a_state_matrix_with_one_term_off_its_diagonal():
    f, F = new_filter(), np.array([[1, 0, 0], [0.3, 1, 0], [0, 0, 1]])
    kalman.couple(f, 0.3)
    assert_allclose(f.x[:3], F @ X)
    assert_allclose(f.P[:3, :3], F @ P @ F.T)


@pytest.mark.parametrize(("alpha", "beta", "kappa"), [(1, 2, 0), (0.3, 2, 1)])
def test_the_unscented_transform_matches_filterpy(alpha, beta, kappa):
    f, rule = new_filter(), record(np.zeros(1, sigma_points.UNSCENTED))
    configure(rule, {"alpha": alpha, "beta": beta, "kappa": kappa})
    sigma_points.unscented(f, rule, TABLE, SOC, 0.05)
    points = MerweScaledSigmaPoints(3, alpha, beta, kappa)
    joint = np.array([[*x, voltage(x)] for x in points.sigma_points(X, P)])
    mean, covariance = unscented_transform(joint, points.Wm, points.Wc)
    assert_allclose([f.y, *f.Pxy[:3], f.Pyy], [mean[3], *covariance[3]])


def test_central_differences_are_stirlings_formula():
    f, h2 = new_filter(), 3
    sigma_points.central_difference(f, TABLE, SOC, 0.05)
    S = cholesky(P)
    above, below = (np.array([voltage(X + s * h2**0.5 * c) for c in S.T]) for s in (1, -1))
    first, second = above - below, above + below - 2 * voltage(X)
    assert f.y == pytest.approx((h2 - 3) / h2 * voltage(X) + (above + below).sum() / (2 * h2))
    assert f.Pyy == pytest.approx(
        first @ first / (4 * h2) + (h2 - 1) / (4 * h2**2) * second @ second
    )
    assert_allclose(f.Pxy[:3], S @ first / (2 * h2**0.5))


def test_the_square_root_updates_equal_the_plain_ones():
    plain, root = new_filter(), new_filter()
    kalman.predict(plain, 0.5)
    square_root.predict_root(root, 0.5)
    sigma_points.factorise(plain)
    assert_allclose(root.S[:3, :3], cholesky(np.outer(A, A) * P + np.diag(Q) * 0.5))
    for f, correct in (plain, kalman.correct), (root, square_root.correct_root):
        sigma_points.central_difference(f, TABLE, SOC, 0.0)
        correct(f)
    assert_allclose(root.x, plain.x)
    assert_allclose(root.S @ root.S.T, plain.P)


def test_a_failed_downdate_leaves_a_factor_that_the_filter_goes_on_with():
    f = new_filter()
    f.work[:3] = 0.01, 1.0, 0.0
    assert not square_root.cholupdate(f, -1.0)
    square_root.predict_root(f, 1.0)
    sigma_points.central_difference(f, TABLE, SOC, 0.0)
    square_root.correct_root(f)
    assert np.isfinite(f.x).all()
    assert (np.linalg.eigvalsh((f.S @ f.S.T)[:3, :3]) > 0).all()


def test_the_h_infinity_covariance_is_equation_15_with_its_middle_inverted():
    f, gamma = new_filter(), 0.02
    kalman.correct(f)
    h_infinity.widen(f, 1 / gamma)
    sides = np.column_stack([P @ H, P])
    middle = np.block([[np.array([[H @ P @ H + R]]), (P @ H)[None]], [(P @ H)[:, None], P]])
    middle[1:, 1:] -= gamma * np.eye(3)
    assert_allclose(f.P[:3, :3], P - sides @ inv(middle) @ sides.T)


def test_the_h_infinity_update_is_the_matrix_form_of_table_1():
    f, beta_v = new_filter(), 0.05
    h_infinity.correct_h_infinity(f, beta_v)
    kalman_P = inv(inv(P) + np.outer(H, H) / R)
    theta = 1 / ((1 + beta_v / f.e) ** 2 * np.trace(kalman_P))
    expected = P @ inv(np.eye(3) - theta * P + np.outer(H, H) @ P / R)
    assert_allclose(f.P[:3, :3], expected)
    assert_allclose(f.x[:3], X + expected @ H / R * f.e)


def test_h_infinity_tends_to_kalman_as_its_bound_grows():
    reference, distances = new_filter(), []
    kalman.correct(reference)
    for beta_v in 0.1, 10, 1000:
        f = new_filter()
        h_infinity.correct_h_infinity(f, beta_v)
        distances.append(np.abs(f.x - reference.x).max() + np.abs(f.P - reference.P).max())
    assert distances[0] > 1e-4 > distances[1] > 1e-10 > distances[2]


def test_a_bound_that_is_too_tight_leaves_a_bounded_positive_covariance():
    f = new_filter()
    for _ in range(50):
        h_infinity.widen(f, 1e9)
    assert np.linalg.eigvalsh(f.P[:3, :3]).min() > 0
    assert f.P.diagonal().max() == pytest.approx(1.0)


@pytest.mark.parametrize("e", [0.01, 0.2])
def test_strong_tracking_inflates_the_covariance_only_to_meet_a_large_innovation(e):
    f, tracking = new_filter(e), record(np.zeros(1, TRACKING))
    configure(tracking, {"strong_tracking": 1, "softening": 2, "mean_e": e, "usual_V": R})
    fade(f, tracking, 2.0)
    assert f.Pyy == pytest.approx(max(H @ P @ H, e**2 - 2 * R), rel=0.01)


def test_sage_husa_is_the_published_recursion():
    f, b = new_filter(e=0.08, noise_forgetting=0.96), 0.96
    kalman.predict(f, 1.0)
    kalman.project(f)
    prior = f.P[:3, :3].copy()
    kalman.correct(f)
    noise.sage_husa(f, 1.0)
    d, K = (1 - b) / (1 - b**2), f.K[:3]
    step = np.outer(K, K) * f.e**2 + f.P[:3, :3] - np.outer(A, A) * P
    assert pytest.approx((1 - d) * R + d * (f.e**2 - H @ prior @ H)) == f.R
    assert_allclose(f.Q[:3], np.minimum((1 - d) * Q + d * step.diagonal(), Q * noise.Q_BAND))


@pytest.mark.parametrize("rule", [noise.sage_husa, noise.match_covariance])
@pytest.mark.parametrize(("std_v", "expected"), [(0.02, 0.02**2), (0.0, noise.R_MIN)])
def test_a_noise_rule_learns_the_variance_down_to_its_floor(rule, std_v, expected):
    f = new_filter(noise_forgetting=0.999)
    f.Pyy = 1e-6
    for f.e in np.random.default_rng(0).normal(0, std_v, 600):
        rule(f, 1.0)
    assert pytest.approx(expected, rel=0.15) == f.R


@pytest.mark.parametrize(("means", "expected_v"), [(True, 0.01), (False, 0.0)])
def test_the_noise_mean_is_learnt_only_on_request(means, expected_v):
    f = new_filter(noise_forgetting=0.9, noise_means=means)
    for _ in range(100):
        noise.innovate(f, 1.0, 0.01)
        noise.sage_husa(f, 1.0)
    assert f.noise.r == pytest.approx(expected_v, abs=1e-5)


def test_acquisition_on_a_straight_curve_is_kalmans_update():
    table = TABLE.copy()
    table[..., 3] = 3 + table[..., SOC]
    gain = 0.09 / (0.09 + 4e-4)
    assert posterior(table, SOC, 0.1, 0.09, 3.7, 4e-4) == pytest.approx(
        (0.1 + gain * 0.6, gain * 4e-4)
    )
