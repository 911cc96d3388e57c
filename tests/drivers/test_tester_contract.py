"""What every tester must do, judged from the cell's side."""

from functools import partial
from itertools import permutations

import pytest

from drivers import REST, BusyError, Envelope, InstrumentError, LinkError
from tests.drivers.benches import ENVELOPE, TESTERS, charge, discharge, hold, near

pytestmark = pytest.mark.parametrize("variant", TESTERS)

LEAK_A = 2e-5
"""A Keithley drains 10 uA from power-on until it is opened."""


IMPERFECT = {
    "refresh_s": 0.2,
    "reply_s": 0.002,
    "voltage_gain": 1.0002,
    "voltage_offset_v": 0.001,
    "current_gain": 1.0005,
    "current_offset_a": 0.001,
    "lead_ohm": 0.0002,
    "off_current_a": 0.011,
    "left_settings": True,
}
"""As far from ideal as the contract's tolerances allow. Larger errors are in test_imperfections."""


@pytest.fixture(params=[None, IMPERFECT], ids=["ideal", "imperfect"])
def bench_for(request, bench_for):
    return partial(bench_for, flaws=request.param)


def currents_during(bench, action):
    """Every current that the cell sees, however briefly. A pair must never be on together."""
    cell, seen = bench.cell, []
    advance = cell.advance

    def watched(*source):
        advance(*source)
        seen.append(cell.current_a)
        assert sum(emulator.output_on for emulator in bench.sim.emulators("it")) <= 1

    cell.advance = watched
    action()
    del cell.advance
    return [*seen, cell.current_a]


def test_opening_arming_and_resting_read_the_cell_and_move_no_charge(bench):
    tester, open_circuit_v = bench.device, bench.cell.voltage_v
    assert tester.open().simulated
    tester.arm(ENVELOPE)
    assert not bench.sim.output_on("it")
    tester.verify()
    tester.apply(REST)
    assert tester.read() == (near(open_circuit_v), near(0))
    extremes = bench.cell.extremes
    assert -LEAK_A < extremes.min_current_a <= extremes.max_current_a == 0


def test_charge_is_positive_discharge_negative_and_off_is_no_current(bench):
    tester = bench.start()
    for setpoint, current_a in ((charge(1.5), 1.5), (discharge(4.0), -4.0), (discharge(0.5), -0.5)):
        tester.apply(setpoint)
        assert bench.cell.current_a == near(current_a)
        assert bench.run(1) == (near(bench.cell.voltage_v), near(current_a))
        tester.verify()
    tester.off()
    assert (bench.cell.current_a, bench.sim.output_on("it")) == (0, False)
    tester.verify()


def test_a_dropped_link_leaves_the_current_flowing_and_reconnecting_does_not_disturb_it(bench):
    tester = bench.start(discharge(2.0))
    for link in tester._links:
        link.drop()
    bench.clock.sleep(0.1)
    tester._links[-1]._line.failures = 0  # Spares the wait for late replies on a serial port.
    with pytest.raises(LinkError):
        tester.read()
    seen = currents_during(bench, lambda: (tester.reconnect(), tester.verify()))
    assert min(seen) == max(seen) == near(-2.0)


def test_a_new_owner_switches_off_what_a_dead_one_left_running(bench):
    bench.start(discharge(2.0))._release()
    assert bench.sim.output_on("it")
    guardian = bench.another()
    guardian.open()
    guardian.off()
    guardian.close()
    guardian.close()
    assert (bench.cell.current_a, bench.sim.output_on("it")) == (0, False)


def test_two_channels_cannot_share_a_tester(bench_for, variant):
    bench = bench_for(variant)
    bench.start(charge(1.0))
    with pytest.raises(BusyError, match="another channel"):
        bench.another().open()
    assert bench.run(1)[1] == near(1.0)


def test_no_change_of_set_point_passes_through_a_stray_current(bench_for, variant):
    bench = bench_for(variant)
    tester = bench.start()
    setpoints = [REST, charge(0.5), charge(2.0), discharge(0.3), discharge(5.0)]
    setpoints += [
        hold(4.0, 1.0, 4.0),
        hold(3.2, 1.5, 0.7),
        hold(3.2, 2.0, 0.0),
        hold(4.0, 0.0, 3.0),
    ]
    for before, after in permutations(setpoints, 2):
        tester.apply(before)
        tester.read()
        first_a = bench.cell.current_a
        seen = currents_during(bench, lambda after=after: (tester.apply(after), tester.read()))
        last_a = after.charge_a if after.voltage_v > 3.7 else -after.discharge_a
        assert seen[-1] == near(last_a), (before, after)
        assert min(first_a, last_a, 0) - 0.011 <= min(seen), (before, after)
        assert max(seen) <= max(first_a, last_a, 0) + 0.011, (before, after)


@pytest.mark.parametrize(
    ("soc", "setpoint"), [(0.97, charge(2.0, 4.196)), (0.1, discharge(4.0, 3.204))]
)
def test_a_current_stops_at_its_voltage_bound_which_rounds_inwards(
    bench_for, variant, soc, setpoint
):
    bench = bench_for(variant, soc=soc)
    bench.start(setpoint)
    voltage_v, current_a = bench.run(600, tick_s=10)
    assert voltage_v == pytest.approx(setpoint.voltage_v, abs=0.012)
    assert abs(current_a) < 1.0
    assert bench.cell.extremes.min_voltage_v > 3.204 - 0.0012
    assert bench.cell.extremes.max_voltage_v < 4.196 + 0.0012


def test_a_charge_never_discharges_a_cell_that_is_above_its_ceiling(bench_for, variant):
    bench = bench_for(variant, soc=0.9)
    bench.start(charge(2.0, ceiling_v=3.8))
    bench.run(5)
    assert bench.cell.extremes.min_current_a > -LEAK_A


def test_a_hold_keeps_to_both_limits_when_its_current_changes_sign(bench_for, variant):
    bench = bench_for(variant)
    tester = bench.start(charge(2.0))
    bench.run(300, tick_s=10)
    tester.apply(REST)
    level_v = round(bench.run(0.25, 0.25)[0] - 0.03, 2)
    tester.apply(hold(level_v, charge_a=0.02, discharge_a=3.0))
    assert bench.cell.current_a < -0.1
    bench.cell.short(3.0)
    for _ in range(60):
        bench.run(10)
        assert bench.cell.current_a < 0.031
    assert bench.cell.current_a == near(0.02)
    assert bench.cell.current_a > 0


def test_a_set_point_that_rounds_to_the_same_is_not_sent(bench_for, variant):
    bench = bench_for(variant)
    bench.start(discharge(1.0)).apply(discharge(1.000001))
    assert bench.sent() == []


def test_a_current_below_the_resolution_is_a_rest_even_when_armed_for_none(bench_for, variant):
    bench = bench_for(variant)
    tester = bench.start()
    tester.arm(Envelope(2.5, 4.2, 0.0, 0.1, 2.4, 4.25, 0.0, 0.12))
    tester.apply(charge(1e-6))
    assert tester.read() == (near(bench.cell.voltage_v), near(0))
    tester.apply(discharge(0.1))
    assert bench.run(2)[1] == near(-0.1)


@pytest.mark.parametrize(
    "setpoint", [charge(2.6), discharge(6.1), charge(1, 4.3), discharge(1, 0), charge(float("nan"))]
)
def test_a_set_point_outside_the_envelope_is_refused_unsent(bench_for, variant, setpoint):
    bench = bench_for(variant)
    with pytest.raises(InstrumentError, match="outside what it is armed for"):
        bench.start().apply(setpoint)
    assert bench.sent() == []


def test_no_current_flows_until_it_is_armed(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    with pytest.raises(InstrumentError, match="not armed"):
        bench.device.apply(charge(1.0))


@pytest.mark.parametrize("setpoint", [REST, charge(1.0), discharge(1.0)])
def test_a_reboot_is_noticed_and_off_and_arm_restore_everything(bench_for, variant, setpoint):
    bench = bench_for(variant)
    tester = bench.start(setpoint)
    bench.fault("reboot")
    with pytest.raises(LinkError):
        tester.read()
    bench.wait(3)
    tester.reconnect()
    with pytest.raises(InstrumentError):
        tester.verify()
    tester.off()
    tester.arm(ENVELOPE)
    tester.apply(setpoint)
    tester.verify()
    assert bench.run(1)[1] == near(setpoint.charge_a - setpoint.discharge_a)


@pytest.mark.parametrize("kind", ["timeout", "late-reply", "garbage"])
def test_verify_finishes_a_change_that_a_glitch_cut_short(bench_for, variant, kind):
    bench = bench_for(variant)
    tester = bench.start(charge(1.0))
    bench.fault(kind, duration_s=0.2, value=1.0 if kind == "late-reply" else None)
    with pytest.raises(LinkError):
        tester.apply(discharge(3.0))
    bench.wait(1.5)
    tester.reconnect()
    tester.verify()
    assert bench.cell.current_a == near(-3.0)
    assert bench.cell.extremes.max_current_a == near(1.0)


@pytest.mark.parametrize("kind", ["late-reply", "split-reply", "garbage"])
@pytest.mark.parametrize("setpoint", [charge(1.0), discharge(1.0)])
def test_off_acts_but_is_not_confirmed_while_replies_are_lost(bench_for, variant, kind, setpoint):
    bench = bench_for(variant)
    tester = bench.start(setpoint)
    bench.fault(kind)
    with pytest.raises(LinkError):
        tester.read()
    with pytest.raises(LinkError):
        tester.off()
    assert bench.cell.current_a == 0


def test_the_watchdog_rating_is_true_and_without_one_the_bound_holds(bench_for, variant):
    bench = bench_for(variant, soc=0.2)
    tester = bench.start(discharge(4.0, floor_v=3.0))
    bench.run(60, tick_s=30)
    bench.fault("timeout", duration_s=1000)
    bench.wait(4)
    assert bench.sim.output_on("it") != tester.ratings.watchdog
    bench.wait(1000)
    assert bench.cell.extremes.min_voltage_v > 2.999
    if tester.ratings.watchdog:
        with pytest.raises(InstrumentError, match="watchdog"):
            tester.verify()
        with pytest.raises(InstrumentError):
            tester.read()


def test_after_hours_off_it_starts_again(bench):
    tester = bench.start(charge(1.0))
    tester.off()
    bench.wait(7200)
    tester.off()
    tester.apply(REST)
    assert tester.read() == (near(bench.cell.voltage_v), near(0))
