import json
from functools import cache

import numpy as np
import pyarrow.parquet as pq
import pytest

from estimators import CellModel, Estimate, EstimatorError, Trace, create_estimator, fit_model
from estimators.anchor import count_soc
from estimators.mixture.state import LOG_WEIGHT, NOTES, WORN
from tests.estimators.known_cell import columns, respond
from tests.estimators.synthetic import CAPACITY_AH, PAIRS, R0_OHM, SHAPE, drive, fitted
from tests.support import shared


def start(soc0=0.6, model=None, name="default", **settings):
    model = model or fitted()
    return create_estimator(name, model, soc0, model.capacity_ah, **settings)


def run(samples, soc0=0.6, model=None, **settings):
    return Estimate(*start(soc0, model, **settings).replay(*samples).T)


def is_honest(estimate, soc):
    return np.mean(np.abs(estimate.soc - soc) <= 3 * estimate.soc_std) >= 0.9


@pytest.mark.parametrize("name", ["default", "ah"])
def test_stepping_with_a_save_and_restore_on_the_way_equals_replay(name):
    samples = columns(drive(200, rate_hz=10)[0])
    estimator, stepped = start(name=name), []
    for n, sample in enumerate(np.transpose(samples).tolist()):
        if n % 333 == 1:
            saved = json.dumps(estimator.state(), allow_nan=False)
            estimator = start(0.1, name=name)
            estimator.restore(json.loads(saved))
            estimator.warm()
        stepped.append(estimator.step(*sample))
    assert np.array_equal(stepped, start(name=name).replay(*samples), equal_nan=True)


@pytest.mark.parametrize("saved", [None, [], [3.0, 1.0], "text", [1e9] * 300])
def test_a_foreign_state_is_refused(saved):
    with pytest.raises(EstimatorError, match="saved state"):
        start().restore(saved)


def test_ah_counts_charge_and_energy_and_keeps_its_error():
    estimator = start(1.0, name="ah")
    estimator.step(60.0, np.nan, np.nan, 25.0)
    soc, _, soe, *_ = estimator.step(900.0, -CAPACITY_AH, 3.0, 25.0)
    assert soc == pytest.approx(0.75)
    assert soe == pytest.approx(1 - 3.0 * CAPACITY_AH / 4 / fitted().energy_wh)


@pytest.mark.parametrize(("true", "guess"), [(1.0, 0.2), (0.85, 0.0), (0.2, 1.0)])
def test_a_start_80_points_off_is_found_at_once(true, guess):
    trace, soc = drive(300, soc0=true)
    estimate = run(columns(trace), guess)
    assert estimate.soc[0] == pytest.approx(true, abs=0.05)
    assert estimate.soc[-1] == pytest.approx(soc[-1], abs=0.015)
    assert is_honest(estimate, soc)


def test_one_discharge_shows_a_fifth_of_the_capacity_gone_and_half_more_resistance():
    trace, soc = drive(6300, health=0.8, growth=1.5)
    estimate = run(columns(trace))
    assert estimate.capacity_ah[-1] == pytest.approx(0.8 * CAPACITY_AH, rel=0.02)
    assert estimate.soh_capacity[-1] == pytest.approx(0.8, abs=0.02)
    assert estimate.soh_resistance[-1] == pytest.approx(0.5, abs=0.08)
    fresh_ohm = fitted().resistance(soc[-1], 25, 0.1)
    assert estimate.r0_ohm[-1] == pytest.approx(1.5 * fresh_ohm, rel=0.08)
    assert estimate.r0_ohm[-1] == pytest.approx(1.5 * R0_OHM, rel=0.25)


def test_soe_follows_the_energy_that_left_the_terminals():
    trace, _ = drive()
    counted_wh = np.cumsum(trace.dt_s * trace.current_a * trace.voltage_v) / 3600
    assert run(columns(trace)).soe == pytest.approx(1 + counted_wh / fitted().energy_wh, abs=0.01)


def test_the_voltage_is_predicted_before_it_is_seen():
    trace, _ = drive(1000)
    predicted_v = run(columns(trace)).voltage_v
    assert np.std((predicted_v - trace.voltage_v)[1:]) < 0.003
    trace.voltage_v[500] += 0.5
    assert np.array_equal(run(columns(trace)).voltage_v[:501], predicted_v[:501])


def test_a_week_of_rest_with_an_offset_sensor_does_not_move_the_estimate():
    ones = np.ones(7 * 1440)
    estimate = run((60 * ones, ones * CAPACITY_AH / 70, ones * SHAPE.ocv(0.7), 25 * ones))
    assert np.abs(estimate.soc - 0.7).max() < 0.02
    assert estimate.soh_capacity[-1] == pytest.approx(1, abs=0.05)


def test_charge_that_moved_unseen_in_a_gap_is_found():
    (before, _), (after, soc) = drive(1000), drive(1000, soc0=0.4)
    samples = np.hstack([columns(before), columns(after)])
    samples[0, len(before.time_s)] = 7200
    estimate = run(samples)
    assert estimate.soc[-len(soc) :] == pytest.approx(soc, abs=0.025)
    assert estimate.soh_capacity[-1] == pytest.approx(1, abs=0.05)


def test_charge_that_left_with_no_gap_in_time_is_admitted_and_found():
    trace, soc = drive()
    kept = (np.minimum.accumulate(soc) > 0.7) | (np.minimum.accumulate(soc) <= 0.6)
    estimate, after = run(np.array(columns(trace))[:, kept]), kept.argmin() + np.arange(30, 1200)
    error = np.abs(estimate.soc - soc[kept])[after]
    assert error[-1] < 0.02
    assert (error < 3 * estimate.soc_std[after]).all()
    assert estimate.soh_capacity[-1] == pytest.approx(1, abs=0.04)


def test_charge_that_left_unseen_on_lfp_is_found_when_the_plateau_ends():
    model, ((_, trace),) = measured_cell("a123_26650")
    soc = count_soc(trace, model.capacity_ah)
    kept = (np.minimum.accumulate(soc) > 0.7) | (np.minimum.accumulate(soc) <= 0.6)
    estimate = run(np.array(columns(trace))[:, kept], model=model)
    assert abs(estimate.soc[-1] - soc[-1]) < min(0.025, 3 * estimate.soc_std[-1])


def test_a_sensor_that_read_nothing_under_load_does_not_leave_it_wrong_and_sure():
    model, ((_, trace),) = measured_cell("a123_26650")
    soc, samples = count_soc(trace, model.capacity_ah), np.array(columns(trace))
    first, last = np.argmax(soc <= 0.7), np.argmax(soc <= 0.6)
    samples[1, first:last] = 0
    estimate = Estimate(*np.array(run(samples, model=model))[:, last:])
    assert is_honest(estimate, soc[last:])


def test_one_wild_voltage_is_not_a_jump():
    trace, soc = drive(3000)
    trace.voltage_v[1500] = 8.4
    assert np.abs(run(columns(trace)).soc - soc)[100:].max() < 0.01


def constant_current(c_rates, seconds, soc0, health=1.0):
    current_a = np.repeat(c_rates, np.array(seconds) // 5) * CAPACITY_AH * health
    time_s = 5.0 * np.arange(len(current_a))
    pairs = [(ohms / health, tau_s) for ohms, tau_s in PAIRS]
    return respond(SHAPE, time_s, current_a, soc0, R0_OHM / health, pairs, CAPACITY_AH * health)


def test_a_start_during_a_charge_is_not_taken_for_regeneration():
    trace, soc = constant_current([1.0, 0.1, -1.0], [3000, 1800, 2700], 0.1, health=0.85)
    estimate = run(np.array(columns(trace))[:, 200:])
    assert estimate.soh_capacity.max() <= 1.05
    assert estimate.soh_capacity[-1] == pytest.approx(0.85, abs=0.06)
    assert is_honest(estimate, soc[200:])


def weight_of_wear(growth, temperature_c):
    """After half a measured discharge whose overpotential is scaled by `growth`."""
    model, logs = measured_cell("panasonic_18650pf")
    trace = next(trace for at_c, trace in logs if at_c == temperature_c)
    soc, samples = count_soc(trace, model.capacity_ah), np.array(columns(trace))
    samples[2] += (growth - 1) * (trace.voltage_v - model.ocv(soc, temperature_c))
    estimator = start(model=model)
    estimator.replay(*samples[:, : np.argmax(soc < 0.5)])
    (s,) = estimator.memory
    notes = s["bank"][: int(s["live"]), NOTES]
    return np.average(notes[:, WORN], weights=np.exp(notes[:, LOG_WEIGHT]))


def test_it_takes_a_cell_for_worn_only_when_its_resistance_has_grown_and_it_is_warm():
    assert weight_of_wear(1.0, 25) < 0.2
    assert weight_of_wear(1.15, 25) > 0.5
    assert weight_of_wear(1.15, 10) < 0.2


def test_a_cell_that_is_larger_than_its_model_is_still_found():
    estimate = run(columns(drive(6600, health=1.15, growth=1 / 1.15)[0]))
    assert estimate.soh_capacity[-1] == pytest.approx(1.15, abs=0.03)


def test_soe_is_the_same_at_the_same_soc_in_every_partial_cycle():
    trace, _ = constant_current([0, -1.0, *[-1.0, 0.6] * 8], [60, 720, *[2160, 3600] * 8], 1.0)
    first = (780 + 1080) // 5
    soe = run(columns(trace)).soe[first :: 5760 // 5]
    spent_wh = -np.sum((trace.dt_s * trace.current_a * trace.voltage_v)[: first + 1]) / 3600
    assert soe == pytest.approx(1 - spent_wh / fitted().energy_wh, abs=0.01)


def test_the_capacitys_deviation_shrinks_with_the_charge_seen_and_covers_the_error():
    estimate = run(columns(drive(6300, health=0.9, growth=1 / 0.9)[0]))
    assert estimate.capacity_std_ah[-1] < estimate.capacity_std_ah[100] / 2
    assert (np.abs(estimate.capacity_ah - 0.9 * CAPACITY_AH) < 3 * estimate.capacity_std_ah).all()


def test_missing_readings_repeated_times_and_a_jump_in_time_do_no_harm():
    trace, soc = drive(3000)
    dt_s, current_a, voltage_v, temperature_c = samples = np.repeat(columns(trace), 2, axis=1)
    dt_s[1::2], dt_s[3000], dt_s[11] = 0, 1e6, np.nan
    voltage_v[:3] = voltage_v[900:1300] = current_a[701] = temperature_c[:4000] = np.nan
    voltage_v[2001], current_a[2003] = 9.9e37, np.inf
    estimate = run(samples)
    assert np.isfinite(estimate).all()
    assert estimate.soc[-1] == pytest.approx(soc[-1], abs=0.015)


def test_nonsense_never_gives_nan():
    rng = np.random.default_rng(0)
    dt_s = rng.choice([0, 0.1, 10, 200, 1e5], 5000, p=[0.1, 0.5, 0.3, 0.09, 0.01])
    samples = (dt_s, *rng.uniform([-100, 0, -80], [100, 6, 150], (5000, 3)).T)
    assert np.isfinite(run(samples)).all()


def test_a_generic_model_gives_a_rough_estimate_and_says_so():
    trace, soc = drive()
    estimate = run(columns(trace), model=CellModel.generic("nmc", CAPACITY_AH))
    assert np.abs(estimate.soc - soc).mean() < 0.08
    assert np.median(estimate.soc_std) > 3 * np.median(run(columns(trace)).soc_std)


def test_on_a_plateau_it_admits_doubt_unless_the_start_is_vouched_for():
    lfp, rest = CellModel.generic("lfp", 2.5), ([0, 10], [0, 0], [3.285] * 2, [25] * 2)
    assert run(rest, 0.45, lfp).soc_std[-1] > 0.1
    vouched = run(rest, 0.45, lfp, soc0_std=0.01)
    assert vouched.soc[-1] == pytest.approx(0.45, abs=0.01)
    assert vouched.soc_std[-1] < 0.03


def measured(entry, folder="cells"):
    log = pq.read_table(shared(folder, entry["file"]))
    time_s, current_a, voltage_v, surface_c, net_ah = (
        log[label].to_numpy() if label in log.column_names else None
        for label in (
            *("Test Time / s", "Current / A", "Voltage / V"),
            *("Surface Temperature T1 / degC", "Net Capacity / Ah"),
        )
    )
    if surface_c is None:
        surface_c = np.full(len(time_s), entry["temperature_c"])
    return Trace(time_s, current_a, voltage_v, surface_c, net_ah)


@cache
def measured_cell(name):
    cell = json.loads(shared("cells", "suite.json").read_text(encoding="utf-8"))[name]
    model = fit_model([measured(entry) for entry in cell["fit"]], cell["capacity_ah"])
    return model, [(entry["temperature_c"], measured(entry)) for entry in cell["test"]]


@pytest.mark.parametrize(
    ("name", "temperature_c", "points"),
    [
        ("panasonic_18650pf", 25, 0.30),
        ("panasonic_18650pf", 10, 0.70),
        ("panasonic_18650pf", 0, 1.1),
        ("a123_26650", 25, 2.5),
    ],
)
def test_measured_drive_cycles_are_followed_from_a_wrong_start(name, temperature_c, points):
    model, logs = measured_cell(name)
    assert not model.warnings
    errors = []
    for trace in (trace for at, trace in logs if at == temperature_c):
        estimate, soc = run(columns(trace), model=model), count_soc(trace, model.capacity_ah)
        assert is_honest(estimate, soc)
        errors.append(100 * np.abs(estimate.soc - soc).mean())
    assert np.mean(errors) <= points


@pytest.mark.parametrize(("temperature_c", "points"), [(25, 0.26), (10, 0.21)])
def test_a_new_cells_current_offset_does_not_pass_for_wear(temperature_c, points):
    """`points` is the error of a filter that knows nothing of wear."""
    model, logs = measured_cell("panasonic_18650pf")
    errors = []
    for trace in (trace for at, trace in logs if at == temperature_c):
        samples = np.array(columns(trace))
        samples[1] += model.capacity_ah / 70
        found = run(samples, model=model).soc
        errors.append(100 * np.abs(found - count_soc(trace, model.capacity_ah)).mean())
    assert np.mean(errors) <= 1.1 * points
