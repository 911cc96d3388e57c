import json
import math

import pytest
from pytest import approx

from drivers.sim.air import Air
from drivers.sim.cell import make_cell

# Rated Ah, lower and upper voltage.
RATINGS = {
    "panasonic-18650pf": (2.9, 2.5, 4.2),
    "ncm-70ah": (70.0, 2.75, 4.2),
    "lfp-26650": (2.5, 2.0, 3.6),
}
PANASONIC = "panasonic-18650pf"


def flow(cell, current_a, duration_s, air_c=25):
    target_v = 9 if current_a > 0 else 0
    cell.advance(duration_s, air_c, target_v, max(current_a, 0), max(-current_a, 0))
    return cell


def charge(cell, current_a, full_v, cutoff_a, air_c=25):
    for _ in range(2000):
        cell.advance(10, air_c, full_v, current_a, 0)
        if cell.current_a <= cutoff_a:
            return
    pytest.fail("the charge did not end")


def discharge_ah(cell, current_a, empty_v, air_c=25):
    start_ah = cell.net_ah
    while cell.voltage_v > empty_v:
        cell.advance(2, air_c, empty_v, 0, current_a)
    return start_ah - cell.net_ah


def pulse_ohm(cell, current_a, duration_s=10):
    rest_v = cell.voltage_v
    return (flow(cell, current_a, duration_s, cell.temperature_c).voltage_v - rest_v) / current_a


@pytest.mark.parametrize("name", RATINGS)
@pytest.mark.parametrize("air_c", [5, 15, 25, 35])
def test_a_cell_cycles_within_the_source_limits(name, air_c):
    rated_ah, empty_v, full_v = RATINGS[name]
    cell = make_cell(name, temperature_c=air_c)
    charge(cell, rated_ah / 2, full_v, rated_ah / 20, air_c)
    assert 0.96 < cell.soc < 1.01
    assert 0.75 < discharge_ah(cell, rated_ah, empty_v, air_c) / rated_ah < 1.03
    assert cell.extremes[:4] == approx((empty_v, full_v, -rated_ah, rated_ah / 2))


def test_the_panasonic_delivers_the_measured_capacity_at_1c():
    cell = make_cell(PANASONIC)
    charge(cell, 2.9, 4.2, 0.05)
    assert discharge_ah(flow(cell, 0, 600), 2.9, 2.5) == approx(2.80, rel=0.01)


def test_the_large_cell_has_the_published_capacity_and_resistance():
    assert discharge_ah(make_cell("ncm-70ah", soc=1), 70 / 3, 2.75) == approx(69.3, rel=0.003)
    assert pulse_ohm(make_cell("ncm-70ah"), -70, 1) == approx(0.0007, rel=0.1)


def test_charge_is_conserved():
    cell = flow(flow(make_cell(PANASONIC, soc=0.8, ageing=0), -2, 1800), 1, 900)
    assert cell.net_ah == approx(-0.75, abs=1e-12)
    assert cell.soc == approx(0.8 - 0.75 / cell.capacity_ah)


@pytest.mark.parametrize("name", RATINGS)
def test_one_long_advance_equals_many_short_ones(name):
    rated_ah, _, full_v = RATINGS[name]
    coarse, fine = make_cell(name, soc=0.9), make_cell(name, soc=0.9)
    coarse.advance(600, 25, full_v, rated_ah, 0)
    for _ in range(6000):
        fine.advance(0.1, 25, full_v, rated_ah, 0)
    assert coarse.voltage_v == fine.voltage_v == full_v
    assert coarse.net_ah == approx(fine.net_ah, rel=1e-3)
    assert coarse.current_a == approx(fine.current_a, rel=0.02)


def test_no_time_gives_the_ohmic_step_and_moves_nothing():
    cell = make_cell(PANASONIC)
    rest_v = cell.voltage_v
    assert pulse_ohm(make_cell(PANASONIC), -1, 0) == approx(pulse_ohm(cell, 5, 0))
    assert (flow(cell, 0, 0).voltage_v, cell.soc, cell.net_ah) == (rest_v, 0.5, 0)
    assert type(cell.voltage_v) is type(cell.current_a) is float


def test_a_source_that_may_only_charge_does_not_pull_a_cell_down():
    cell = make_cell(PANASONIC)
    cell.advance(10, 25, 3.0, 2, 0)
    assert cell.current_a == 0


@pytest.mark.parametrize("name", RATINGS)
def test_resistance_rises_in_the_cold_and_when_empty_and_falls_with_current(name):
    one_c = RATINGS[name][0]
    usual = pulse_ohm(make_cell(name), -one_c)
    assert pulse_ohm(make_cell(name, temperature_c=5), -one_c) > 1.3 * usual
    assert pulse_ohm(make_cell(name, soc=0.08), -one_c) > 1.2 * usual
    strong, weak = (pulse_ohm(make_cell(name, 0.5, 5), -c * one_c, 1) for c in (4, 0.1))
    assert strong < weak


def test_lfp_rests_higher_after_charge_than_after_discharge():
    charged = flow(flow(make_cell("lfp-26650", soc=0.3), 0.516, 3600), 0, 20000)
    discharged = flow(flow(make_cell("lfp-26650", soc=0.7), -0.516, 3600), 0, 20000)
    assert charged.soc == approx(discharged.soc, abs=1e-4)
    # The measured C/30 curves are 44 mV apart at half charge.
    assert charged.voltage_v - discharged.voltage_v == approx(0.044, abs=0.01)


def test_ageing_takes_capacity_and_adds_resistance_in_proportion():
    worn = {factor: make_cell(PANASONIC, ageing=factor) for factor in (0, 50, 100)}
    for cell in worn.values():
        for _ in range(5):
            flow(flow(cell, 0.5, 3600), -0.5, 3600)
        flow(cell, 0, 20000)
    new_ah = worn[0].capacity_ah
    assert new_ah == make_cell(PANASONIC).capacity_ah
    assert new_ah - worn[100].capacity_ah == approx(2 * (new_ah - worn[50].capacity_ah), rel=0.03)
    assert pulse_ohm(worn[100], -1) > 1.05 * pulse_ohm(worn[0], -1)


def test_a_resized_cell_behaves_the_same_at_the_same_c_rate():
    small = flow(make_cell(PANASONIC), -2.9, 600)
    large = flow(make_cell(PANASONIC, capacity_ah=29), -29, 600)
    assert (large.voltage_v, large.temperature_c) == approx((small.voltage_v, small.temperature_c))
    assert (large.net_ah, large.capacity_ah) == approx((10 * small.net_ah, 10 * small.capacity_ah))


@pytest.mark.parametrize("name", RATINGS)
def test_the_voltage_runs_away_beyond_full_and_empty(name):
    rated_ah, empty_v, full_v = RATINGS[name]
    assert flow(make_cell(name, soc=1), rated_ah / 10, 3600).voltage_v > full_v + 0.4
    assert 0 <= flow(make_cell(name, soc=0), -rated_ah / 10, 3600).voltage_v < empty_v - 1


def test_a_short_drains_and_heats_the_cell_with_nothing_at_the_terminals():
    cell = make_cell(PANASONIC)
    leak_a = cell.voltage_v / 10
    cell.short(10)
    flow(cell, 0, 600)
    assert (0.5 - cell.soc) * cell.capacity_ah == approx(leak_a / 6, rel=0.02)
    assert (cell.current_a, cell.net_ah) == (0, 0)
    assert cell.temperature_c > 30


def test_a_runaway_accelerates_and_the_voltage_collapses():
    cell = make_cell(PANASONIC)
    cell.start_runaway()
    first, second, third = (flow(cell, 0, 10).temperature_c for _ in range(3))
    assert 1 < first - 25 < second - first < third - second
    assert flow(cell, 0, 200).voltage_v < 0.1
    assert cell.extremes.max_temperature_c > 400


@pytest.mark.parametrize("name", RATINGS)
def test_a_dead_short_on_a_live_source_stays_finite(name):
    cell = make_cell(name, soc=1)
    cell.short(1e-4)
    cell.advance(7200, 25, 4.2, 100, 100)
    assert all(map(math.isfinite, cell.state().values()))
    assert 0 < cell.extremes.min_voltage_v <= cell.voltage_v < 0.1


def test_a_restored_cell_continues_identically():
    cell, twin = make_cell(PANASONIC), make_cell(PANASONIC, soc=0.1)
    cell.short(50)
    twin.restore(json.loads(json.dumps(flow(cell, -3, 100).state(), allow_nan=False)))
    assert twin.voltage_v == cell.voltage_v
    assert flow(twin, 1, 50).state() == flow(cell, 1, 50).state()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"name": "lead-acid"}, "choose panasonic-18650pf"),
        ({"name": PANASONIC, "ageing": math.nan}, "ageing factor"),
        ({"name": PANASONIC, "capacity_ah": 0}, "above 0 Ah"),
        ({"name": "pybamm-spme", "ageing": 10}, "does not age"),
    ],
)
def test_an_impossible_cell_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        make_cell(**arguments)


def test_air_moves_20_k_in_about_a_quarter_of_an_hour_however_time_is_cut():
    coarse, fine = Air(), Air()
    coarse.setpoint_c = fine.setpoint_c = 5.0
    coarse.advance(300)
    assert coarse.temperature_c == approx(25 - 5 * 2.5)
    coarse.advance(600)
    for _ in range(900):
        fine.advance(1)
    assert coarse.temperature_c == approx(fine.temperature_c)
    assert 5 < fine.temperature_c < 5.1


def test_air_drifts_to_the_room_when_off_and_overheats_when_failed():
    air, twin = Air(5), Air()
    air.advance(36000)
    assert air.temperature_c == approx(25)
    air.setpoint_c, air.failed = 25.0, True
    twin.restore(json.loads(json.dumps(air.state())))
    twin.advance(900)
    assert twin.temperature_c > 60
