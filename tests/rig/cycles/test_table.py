import numpy as np
import pytest
from pytest import approx

from rig.cycles.curves import cycle_curves
from rig.cycles.table import log_cycling, with_retention
from rig.errors import InputError
from tests.rig.cycles.made import Made, cycling

DISCHARGE, CHARGE, REST = (-2, 3600), (2, 3600), (0, 600)
BARE = ("step", "net_ah")


def cycles_of(made, *without):
    return log_cycling(made.columns(*without)).cycles


@pytest.mark.parametrize("without", [(), ("step",), BARE])
def test_every_figure_of_a_cycle_has_its_closed_form(without):
    first, second = cycles_of(cycling(2, fade=0.1, period_s=10), *without)
    assert first[:5] == approx((1, 2, 2, 2 * 3.6, 2 * 3.4), rel=1e-5)
    assert (first.coulombic_efficiency, first.energy_efficiency) == approx((1, 3.4 / 3.6), 1e-5)
    assert (second.mean_charge_voltage_v, second.mean_discharge_voltage_v) == approx(
        (3.65, 3.45), 1e-5
    )
    assert (first.retention, second.retention) == approx((1, 0.9))
    # In 10 s at 1C the open-circuit voltage falls by 1/360 V.
    assert second.resistance_ohm == approx((0.1 + 1 / 360) / 2)
    assert (second.resistance_after_s, second.resistance_current_a) == (10, -2)
    assert second.mean_temperature_c == approx((6480 * 30 + 1800 * 26) / 8280, abs=0.01)
    assert (second.min_temperature_c, second.max_temperature_c) == (26, 30)
    assert first.complete and second.complete


HPPC_LEVEL = [(-2, 10), (0, 40), (2, 10), (-2, 360), (0, 600)]
DRIVE = ([-3, -1, 1, 0, -2, 0.5], 3600, None, 5)


@pytest.mark.parametrize("without", [(), BARE])
@pytest.mark.parametrize(
    ("steps", "discharges_ah"),
    [
        ([CHARGE, DISCHARGE] * 3, [2, 2, 2]),
        ([(-2, 1800), REST, (-1, 3600), (2, 3000), (1, 1200)] * 2, [2, 2]),
        ([*HPPC_LEVEL * 9, CHARGE, DISCHARGE, CHARGE], [1.85, 2]),
        ([DRIVE, (2, 1350)] * 2, [1, 1]),
        ([(-2, 1800), (2, 18), *[(-2, 18), (2, 18)] * 4], [1, 0.01, 0.01, 0.01, 0.01]),
        ([DISCHARGE, CHARGE, (-20, 36), (2, 360), DISCHARGE, CHARGE], [2, 0.2, 2]),
        ([(-2, 10), (2, 10)] * 30, [1 / 180] * 30),
    ],
    ids=["charge first", "staged", "pulses", "drive", "shallow", "high rate", "brief"],
)
def test_cycles_are_found_from_the_turns_that_matter(steps, discharges_ah, without):
    cycles = cycles_of(Made(period_s=2).step(*REST).then(*steps), *without)
    assert [cycle.cycle for cycle in cycles] == list(range(1, len(discharges_ah) + 1))
    assert [cycle.discharge_ah for cycle in cycles] == approx(discharges_ah)


def test_a_discharge_with_charge_pulses_in_it_has_no_efficiency():
    (cycle,) = cycles_of(Made().then(*[(-2, 240), (1, 120)] * 9, (-2, 240), REST))
    assert (cycle.charge_ah, cycle.note) == (approx(0.3), "no charge")
    assert cycle.coulombic_efficiency is None


def test_one_step_of_a_cycler_that_holds_whole_cycles_is_split():
    columns = cycling(3).columns()
    columns["step"] = np.minimum(columns["step"], 2)
    assert [cycle.discharge_ah for cycle in log_cycling(columns).cycles] == approx([2, 2, 2])


def test_a_cyclers_own_numbers_and_counters_go_before_the_samples():
    columns = cycling(2).columns()
    moved_ah = 1.01 * np.diff(columns["net_ah"], prepend=0)
    columns["cycle"] = np.where(columns["step"] < 4, 7.0, 12.0)
    columns["charge_ah"] = np.cumsum(np.maximum(moved_ah, 0))
    columns["discharge_ah"] = np.cumsum(np.maximum(-moved_ah, 0))
    expected = [approx((7, 0, 2.02)), approx((12, 4.04, 2.02))]
    assert [cycle[:3] for cycle in log_cycling(columns).cycles] == expected
    columns["charge_ah"] += 500  # an excerpt of a long test
    columns["discharge_ah"] += 499
    assert [cycle[:3] for cycle in log_cycling(columns).cycles] == expected


@pytest.mark.parametrize(
    ("ending", "note"),
    [
        ([(-2, 1000)], "unfinished"),
        ([DISCHARGE, REST], "no charge"),
        ([DISCHARGE, (2, 3400)], "unfinished"),
        ([DISCHARGE, (2, 1800), REST], "unfinished"),
        ([DISCHARGE, CHARGE], None),
        ([(-2, 3000), (2, 3000)], None),
    ],
)
def test_a_log_that_is_cut_off_has_its_last_cycle_flagged(ending, note):
    first, last = cycles_of(Made().then(REST, DISCHARGE, CHARGE, *ending))
    assert (first.complete, last.complete, last.note) == (True, note is None, note)
    assert (last.retention is None) == (note == "unfinished")


def test_retention_refers_to_the_cycle_that_is_named():
    cycles = cycles_of(cycling(3, fade=0.1))
    assert [c.retention for c in with_retention(cycles, 2)] == approx([1 / 0.9, 1, 0.8 / 0.9])
    with pytest.raises(InputError, match="no cycle 9"):
        with_retention(cycles, 9)


def test_nothing_is_counted_across_a_silence_after_which_the_current_differs():
    columns = cycling(1).columns(*BARE)
    row = int(np.argmax(columns["current_a"] > 0))
    columns["time_s"][row:] += 86_400
    assert log_cycling(columns, [row]).cycles[0].charge_ah == approx(2 * 59 / 60)


def test_missing_readings_spoil_no_figure_but_their_own():
    columns = cycling(1).columns()
    columns["voltage_v"][[0, 40]] = columns["current_a"][50] = np.nan
    columns["cell_temperature_c"][:] = np.nan
    (cycle,) = log_cycling(columns).cycles
    assert cycle[1:5] == approx((2, 2, 7.2, 6.8), rel=1e-3)
    assert cycle.mean_temperature_c is None


def test_any_steady_current_after_a_rest_gives_a_resistance_and_a_drive_cycle_none():
    made = Made(period_s=1).then(REST, (-4, 30), (0, 40), (1, 1), (0, 5), (-1, 600), REST, DRIVE)
    pulses = log_cycling(made.columns()).pulses
    assert [(p.current_a, p.duration_s) for p in pulses] == [(-4, 30), (1, 1), (-1, 10)]
    assert [p.resistance_ohm for p in pulses] == approx([0.05 + s / 7200 for s in (30, 1, 10)])
    assert pulses[0].r0_ohm == approx(0.05 + 1 / 7200)


def test_dq_dv_has_a_peaks_place_and_area_and_leaves_out_the_hold():
    voltage_v = np.concatenate([np.linspace(3, 4, 2001), np.full(500, 4.0)])
    charge_ah = voltage_v + 0.25 * np.tanh((voltage_v - 3.6) / 0.05)
    charge_ah[2001:] += np.linspace(0, 0.3, 500)
    current_a = np.concatenate([np.ones(2001), np.linspace(1, 0.1, 500)])
    noise_v = np.random.default_rng(0).normal(0, 3e-4, len(voltage_v))
    samples = {"time_s": 3600 * np.cumsum(np.diff(charge_ah, prepend=charge_ah[0]) / current_a)}
    samples |= {"voltage_v": voltage_v + noise_v, "current_a": current_a, "net_ah": charge_ah}
    samples["seq"] = np.arange(len(voltage_v))
    (curve,) = cycle_curves(log_cycling(samples).steps, 1, samples)
    assert curve.capacity_ah[-1] == approx(1.8, abs=1e-3)
    expected = 1 + 5 / np.cosh((curve.grid_v - 3.6) / 0.05) ** 2
    assert curve.dq_dv == approx(expected, rel=0.15)
    assert curve.dq_dv.max() == approx(6, rel=0.03)
