"""Each part that names a method, against the disturbance that it is for and without the part."""

import numpy as np
import pytest

from estimators import CellModel, Estimate, create_estimator
from estimators.identifiers import identify
from estimators.methods.published import PUBLISHED
from tests.estimators.known_cell import columns, like_the_model, pulses, respond

MODEL = CellModel.generic("nmc", 2.9)


def soc_of(name, samples, **settings):
    return Estimate(*create_estimator(name, MODEL, 0.95, 2.9, **settings).replay(*samples).T).soc


def discharge(duration_s=5000):
    log, soc = like_the_model(MODEL, *pulses(duration_s, 1, 2.9), 0.95)
    return np.array(columns(log)), soc


def with_a_jump():
    """Fifteen points leave unseen. Gives the rows from 5 to 20 minutes after."""
    samples, soc = discharge()
    kept = (np.minimum.accumulate(soc) > 0.75) | (np.minimum.accumulate(soc) <= 0.6)
    return samples[:, kept], soc[kept], kept.argmin() + np.arange(300, 1200)


def test_strong_tracking_recovers_from_a_jump():
    samples, soc, after = with_a_jump()
    tracked, plain = (
        np.abs(soc_of(n, samples) - soc)[after].mean() for n in ("dual-st-ahif", "ahif")
    )
    assert tracked < 0.03 and tracked < plain / 3


@pytest.mark.parametrize("name", ["dacdhf", "ahif"])
def test_the_h_infinity_bound_limits_the_error_from_noise_that_is_not_as_assumed(name):
    """The current's error is a steady offset, where the filter was told of a little white noise."""
    samples, soc = discharge(900)
    rest = np.tile([[10.0], [0.0], [MODEL.ocv(soc[-1])], [25.0]], 2000)
    samples, soc = np.hstack([samples, rest]), np.r_[soc, np.full(2000, soc[-1])]
    samples[1] += 2.9 / 30
    told = {"soc_drift": 1e-4, "capacity_std": 1e-4, "polarisation_drift_v": 0.01}
    bounded, kalman = (
        np.abs(soc_of(name, samples, h_infinity=flag, **told) - soc).max() for flag in (True, False)
    )
    assert bounded < kalman / 2


def test_variable_forgetting_follows_a_step_in_resistance():
    time_s, current_a = pulses(6000, 1, 2.9, mean_c=0, hold_s=(10, 40))
    log, soc = respond(MODEL, time_s, current_a, 0.6, 0.03, [(0.02, 30.0)], noise_v=0.001)
    log.voltage_v[4000:] += 0.03 * current_a[4000:]
    fixed = {"forgetting": 0.998, "forgetting_error_v": 0}
    variable, plain = (
        np.abs(identify("variable-forgetting", MODEL, log, soc, **s).voltage_v - log.voltage_v)
        for s in ({}, fixed)
    )
    assert variable[4600:].mean() < plain[4600:].mean() / 2


def any_settings(name, rng):
    """Each setting is left alone, put at a limit, or drawn over its whole range."""
    method, chosen = create_estimator(name, MODEL, 0.5, 2.9), {}
    for key, default in method.DEFAULTS.items():
        low, high = method.LIMITS.get(key, (0, 1))
        drawn = np.exp(rng.uniform(np.log(max(low, 1e-6)), np.log(high)))
        value = rng.choice([default, default, low, high, np.clip(drawn, low, high)])
        chosen[key] = round(value) if isinstance(default, int) else float(value)
    return chosen


@pytest.mark.parametrize("name", [*PUBLISHED, "default"])
def test_no_allowed_settings_give_nan_or_a_stuck_filter(name):
    rng, samples = np.random.default_rng(0), discharge()[0]
    loose = [] if name == "default" else [{"correlation_s": 0, "soc_drift": 0.5}]
    for settings in [*loose, *(any_settings(name, rng) for _ in range(30))]:
        found = create_estimator(name, MODEL, 0.95, 2.9, **settings).replay(*samples)
        given = np.isfinite(found).any(axis=0)
        assert given[:2].all() and np.isfinite(found[:, given]).all(), settings
        # The cell loses 28 points between these. Absurd settings may be wrong, but must follow.
        assert np.median(found[-500:, 0]) < np.median(found[2500:3000, 0]) - 0.05, settings


@pytest.mark.parametrize("name", ["aekf", "fbc-daekf", "dacdhf", "ffrls-asrukf"])
def test_a_learnt_noise_mean_does_not_wind_up_at_full(name):
    full = np.tile([[1.0], [0.0], [MODEL.ocv(1.0) + 0.03], [25.0]], 600)
    log, soc = like_the_model(MODEL, *pulses(5000, 1, 2.9), 1.0)
    found = soc_of(name, np.hstack([full, columns(log)]), noise_means=True)
    assert np.abs(found[600:] - soc).mean() < 0.04
