from dataclasses import replace

import numpy as np
import pytest

from estimators import CellModel, EstimatorError, Trace, fit_model
from estimators.anchor import count_soc
from estimators.fitting.blocks import block_means
from estimators.fitting.prediction import Prediction
from estimators.fitting.prior import Prior, Tables
from tests.estimators.known_cell import pulses, respond
from tests.estimators.synthetic import CAPACITY_AH, SHAPE, drive, fitted, pulse_ohm


def log(time_s, current_a, net_ah=None):
    return Trace(time_s, current_a, np.full(len(time_s), 3.7), np.full(len(time_s), 25), net_ah)


def test_the_fit_recovers_a_known_cell():
    model, soc = fitted(), np.linspace(0.2, 0.95, 16)
    assert model.ocv(soc) == pytest.approx(SHAPE.ocv(soc), abs=0.006)
    for pulse_s in (1, 10, 100):
        assert model.resistance(0.6, 25, pulse_s) == pytest.approx(pulse_ohm(pulse_s), rel=0.06)
    assert 0.0005 < model.voltage_rmse_v < 0.003


def test_resistance_is_interpolated_between_the_temperatures_of_the_logs():
    def at(temperature_c, ohms):
        trace, _ = respond(SHAPE, *pulses(3000, 1, CAPACITY_AH, -1), 1.0, ohms, [])
        return replace(trace, temperature_c=np.full(len(trace.time_s), temperature_c))

    model = fit_model([at(10, 0.02), at(30, 0.005)], CAPACITY_AH)
    found = [model.resistance(0.6, temperature_c, 1) for temperature_c in (10, 20, 30)]
    assert found == pytest.approx([0.02, 0.01, 0.005], rel=0.12)
    assert not any("one temperature" in warning for warning in model.warnings)


def test_a_model_is_less_sure_at_a_temperature_it_has_not_seen():
    by_layer_v = np.median(fitted().uncertainty_v, axis=1)
    assert by_layer_v[0] > 5 * by_layer_v.min()


def test_a_short_steady_log_is_fitted_with_a_warning_for_each_thing_it_lacks():
    time_s = np.arange(0, 7200.0, 10)
    trace, _ = respond(SHAPE, time_s, np.full(len(time_s), -0.5), 1.0, 0.01, [])
    trace.voltage_v[::2] += 0.2
    trace.voltage_v[5] = trace.temperature_c[:] = np.nan
    warnings = " ".join(fit_model([trace], CAPACITY_AH).warnings)
    for lack in ("above 80%", "few steps", "slow dynamics", "one temp", "no temp", "is large"):
        assert lack in warnings


def test_a_log_that_was_never_full_is_named():
    half = replace(drive(600, soc0=0.5)[0], name="half.csv")
    warnings = fit_model([drive(3000)[0], half], CAPACITY_AH).warnings
    assert any(warning.startswith("half.csv may hold no full charge") for warning in warnings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: {"current_a": -t.current_a}, "positive current is charge"),
        (lambda t: {"current_a": t.current_a * 1000}, "check the capacity"),
        (lambda t: {"current_a": t.current_a * 0}, "almost none"),
        (lambda t: {"voltage_v": t.voltage_v * 1000}, "check the unit"),
        (lambda t: {"voltage_v": t.voltage_v * np.nan}, "no samples"),
        (lambda t: {"time_s": t.time_s[::-1]}, "backwards"),
        (lambda t: {"time_s": t.time_s / 1000}, "too short"),
    ],
)
def test_an_unusable_log_is_refused_with_its_cause(change, cause):
    trace, _ = drive(3000)
    with pytest.raises(EstimatorError, match=cause):
        fit_model([replace(trace, **change(trace))], CAPACITY_AH)


@pytest.mark.parametrize("capacity_ah", [0, -1, np.nan, np.inf])
def test_a_capacity_must_be_positive(capacity_ah):
    with pytest.raises(EstimatorError, match="capacity"):
        fit_model([drive(100)[0]], capacity_ah)
    with pytest.raises(EstimatorError, match="capacity"):
        CellModel.generic("nmc", capacity_ah)


def test_soc_is_counted_from_the_end_of_the_charge():
    soc = count_soc(log(np.arange(5) * 900, [0, 1, 1, -1, -2]), 1.0)
    assert soc == pytest.approx([0.5, 0.75, 1, 0.75, 0.25])


def test_regeneration_on_a_full_cell_is_not_a_charge():
    assert count_soc(log([0, 18, 36, 72], [0, 1, 1, -2]), 1.0) == pytest.approx(
        [1, 1.005, 1.01, 0.99]
    )


def test_the_counter_is_trusted_across_a_gap_and_the_current_where_it_is_missing():
    trace = log([0, 3600, 3960], [0, 0, -1], net_ah=[7.0, 6.6, np.nan])
    assert count_soc(trace, 1.0) == pytest.approx([1, 0.6, 0.5])


def test_the_derivatives_match_finite_differences():
    blocks = block_means([drive(1500, soc0=1.0)[0]], CAPACITY_AH)
    prior, rng = Prior(blocks), np.random.default_rng(0)
    tables = prior.tables(rng.normal(0, 0.1, len(prior.precision)))
    nudges = [rng.normal(0, 1e-8, table.shape) for table in tables]
    here = Prediction(prior.knots, tables, blocks)
    there = Prediction(prior.knots, Tables(*map(np.add, tables, nudges)), blocks)
    flat = np.concatenate([nudge.ravel() for nudge in nudges])
    for rows, entries, jacobian in here.jacobians():
        change_v = (there.voltage_v - here.voltage_v)[rows]
        assert jacobian @ flat[entries] == pytest.approx(change_v, abs=1e-12)
