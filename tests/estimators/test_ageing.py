"""Health: the model's OCV over age, and the estimators that follow the capacity."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimators import CellModel, Estimate, EstimatorError, create_estimator, fit_model
from tests.estimators.known_cell import columns
from tests.estimators.synthetic import CAPACITY_AH, drive, fitted
from tests.estimators.test_default import measured, measured_cell
from tests.support import shared

SOC = np.linspace(0.15, 1, 18)


def sag_v(soc, health):
    return -1.2 * (1 - health) * soc * (1 - soc)


def aged(health, seed):
    """A cell whose OCV sags with age, by 60 mV at half charge and 80 % SOH."""
    trace, soc = drive(6300, health=health, growth=1 / health, seed=seed)
    return replace(trace, voltage_v=trace.voltage_v + sag_v(soc, health))


@cache
def fitted_over_age():
    older = [(aged(health, 20), health * CAPACITY_AH) for health in (0.9, 0.75)]
    return fit_model([drive(6600, seed=seed)[0] for seed in (10, 11)], CAPACITY_AH, older)


def last(name, model, trace, capacity_ah=None, **settings):
    estimator = create_estimator(name, model, 0.6, capacity_ah or model.capacity_ah, **settings)
    return Estimate(*estimator.replay(*columns(trace))[-1])


def test_the_fit_finds_the_ocv_at_an_age_between_its_logs():
    model = CellModel.from_json(fitted_over_age().to_json())
    assert model.lowest_soh == pytest.approx(0.75)
    assert model.aged_ocv(SOC, 0.82) - model.ocv(SOC) == pytest.approx(sag_v(SOC, 0.82), abs=0.008)


def test_a_model_of_one_age_has_one_ocv():
    assert "ageing_v" not in json.loads(fitted().to_json())
    assert fitted().aged_ocv(SOC, 0.8) == pytest.approx(fitted().ocv(SOC))


@pytest.mark.parametrize(
    ("capacity_ah", "cause"),
    [(None, "never reaches empty"), (6.0, "under the new"), (np.nan, "nan")],
)
def test_an_aged_log_needs_a_believable_capacity(capacity_ah, cause):
    with pytest.raises(EstimatorError, match=cause):
        fit_model([drive(6600, seed=10)[0]], CAPACITY_AH, [(drive(600)[0], capacity_ah)])


def test_compensation_keeps_a_changed_ocv_from_passing_for_capacity():
    trace = aged(0.8, 3)
    on, off = (
        abs(last("dual-st-ahif", fitted_over_age(), trace, compensation=flag).soh_capacity - 0.8)
        for flag in (True, False)
    )
    assert on < 0.03 and on < off / 2
    assert last("default", fitted_over_age(), trace).soh_capacity == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("name", ["dacdhf", "dual-st-ahif"])
@pytest.mark.parametrize("health", [1.0, 0.925, 0.8])
def test_a_published_method_has_the_capacity_after_one_measured_drive_cycle(name, health):
    model, logs = measured_cell("panasonic_18650pf")
    for trace in (trace for at, trace in logs if at == 25):
        scaled = replace(trace, current_a=health * trace.current_a)
        assert last(name, model, scaled).soh_capacity == pytest.approx(health, abs=0.03)


@pytest.mark.parametrize("name", ["nasa_pcoe/B0006", "nasa_rw/RW26"])
def test_default_finds_the_health_of_a_measured_aged_cell_and_knows_how_well(name):
    cell = json.loads(shared("ageing", "ageing.json").read_text(encoding="utf-8"))[name]
    model = fit_model([measured(entry, "ageing") for entry in cell["fit"]], cell["capacity_ah"])
    for entry in cell["test"]:
        found = last("default", model, measured(entry, "ageing"))
        error_ah = abs(found.capacity_ah - entry["capacity_ah"])
        assert error_ah < min(0.04 * model.capacity_ah, 3 * found.capacity_std_ah)
