import numpy as np
import pytest

from estimators.metrics import errors


def test_errors_follow_their_definitions_over_the_samples_that_have_a_truth():
    estimate, truth = np.array([0.9, 0.53, 0.21, 0.01]), np.array([np.nan, 0.5, 0.25, 0.01])
    found = errors(estimate, truth, np.arange(4.0))
    assert found[:4] == pytest.approx((0.07 / 3, 0.05 / np.sqrt(3), (0.06 + 0.16) / 2, 0.04))


def test_passing_through_the_band_is_not_convergence_and_a_late_stray_does_not_undo_it():
    error = np.full(2000, 0.1)
    error[10:20] = error[100:1500] = 0.01
    assert errors(error, np.zeros(2000), 50 + np.arange(2000.0)).convergence_s == 100


def test_there_is_no_figure_without_convergence_or_without_a_truth():
    assert np.isnan(errors(np.ones(3), np.zeros(3), np.arange(3.0)).convergence_s)
    assert np.isnan(errors(np.ones(3), np.full(3, np.nan), np.arange(3.0))).all()
