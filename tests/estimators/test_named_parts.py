"""Each part that names a method, against the disturbance that it is for and without the part."""

from functools import cache

import numpy as np
import pytest

from estimators import CellModel, Estimate, create_estimator
from estimators.identifiers import identify
from estimators.methods.published import PUBLISHED
from tests.estimators.known_cell import columns, like_the_model, pulses, respond

MODEL = CellModel.generic("nmc", 2.9)


def soc_of(name, samples, **settings):
    return Estimate(*create_estimator(name, MODEL, 0.95, 2.9, **settings).replay(*samples).T).soc


@cache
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


# With these a user says how far to believe the voltage, which may be hardly at all.
TRUST = {
    *("soc_std", "soc_drift", "polarisation_drift_v", "polarisation_limit", "ocv_drift_v"),
    *("voltage_std_v", "correlation_s", "model_error"),
}


def liveliness(name, settings):
    """The share of a discharge that it follows, and of 40 points that only a long rest shows."""
    samples, soc = discharge()
    rest = np.tile([[20.0], [0.0], [MODEL.ocv(soc[-1] + 0.4)], [25.0]], 1080)
    found = create_estimator(name, MODEL, 0.95, 2.9, **settings).replay(*np.hstack([samples, rest]))
    given = np.isfinite(found).any(axis=0)
    assert given[0] and np.isfinite(found[:, given]).all(), settings
    fall, true_fall = (
        np.median(s[2500:3000]) - np.median(s[4500:5000]) for s in (found[:, 0], soc)
    )
    return fall / true_fall, (found[-1, 0] - found[len(soc) - 1, 0]) / 0.4


@pytest.mark.parametrize("name", [*PUBLISHED, "default"])
def test_no_allowed_settings_give_nan_or_a_stuck_filter(name):
    rng, closed = np.random.default_rng(0), []
    loose = [] if name == "default" else [{"correlation_s": 0, "soc_drift": 0.5}]
    for settings in [*loose, *(any_settings(name, rng) for _ in range(30))]:
        followed, heeded = liveliness(name, settings)
        assert followed > 1 / 3 and heeded > 1e-6, settings
        usual = {key: value for key, value in settings.items() if key not in TRUST}
        followed, heeded = liveliness(name, usual)
        assert followed == pytest.approx(1, abs=0.2) and heeded > 0.05, usual
        closed.append(heeded)
    assert np.median(closed) > 0.9


def test_plain_counting_would_fail_as_stuck():
    assert liveliness("ah", {}) == pytest.approx((1, 0), abs=1e-9)


@pytest.mark.parametrize("name", ["aekf", "fbc-daekf", "dacdhf", "ffrls-asrukf"])
def test_a_learnt_noise_mean_does_not_wind_up_at_full(name):
    full = np.tile([[1.0], [0.0], [MODEL.ocv(1.0) + 0.03], [25.0]], 600)
    log, soc = like_the_model(MODEL, *pulses(5000, 1, 2.9), 1.0)
    found = soc_of(name, np.hstack([full, columns(log)]), noise_means=True)
    assert np.abs(found[600:] - soc).mean() < 0.04
