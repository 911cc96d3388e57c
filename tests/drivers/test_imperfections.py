"""Emulators that are not ideal, and the drivers on them."""

from itertools import pairwise

import pytest

from drivers import REST, InstrumentError
from drivers.sim.air import OvershootingAir
from drivers.sim.cell import make_cell
from drivers.sim.faults import Fault
from tests.drivers.benches import ENVELOPE, charge, discharge, hold, near

KINDS = ["keithley", "ea-modbus-tcp", "ea-scpi", "itech-serial", "rigol"]
kinds = pytest.mark.parametrize("variant", KINDS)


def switchings(bench):
    return [m for m in bench.sent() if m.startswith((b":INP O", b":OUTP CH", b"OUTP O"))]


@kinds
def test_a_reading_is_held_for_the_refresh_time(bench_for, variant):
    bench = bench_for(variant, flaws={"refresh_s": 0.5})
    tester = bench.start(discharge(1.0))
    changed_at, last = [], bench.run(1)
    for tick in range(40):
        tester.apply(discharge(1.1 + tick / 10))
        if (reading := bench.run(0.05, 0.05)) != last:
            changed_at.append(tick)
        last = reading
    assert [after - before for before, after in pairwise(changed_at)] == [10, 10, 10]


@kinds
def test_a_reply_takes_its_time_on_the_virtual_clock(bench_for, variant):
    bench = bench_for(variant, flaws={"reply_s": 0.026})
    tester = bench.start(discharge(1.0))
    start_s = bench.clock.now()
    tester.read()
    assert bench.clock.now() - start_s == pytest.approx(0.026 * len(bench.sent()))


@kinds
def test_gain_and_offset_are_in_the_reading_and_not_in_the_cell(bench_for, variant):
    flaws = {"voltage_gain": 1.01, "voltage_offset_v": 0.02}
    bench = bench_for(variant, flaws=flaws | {"current_gain": 1.05, "current_offset_a": 0.03})
    bench.start(discharge(2.0))
    assert bench.run(1) == (near(1.01 * bench.cell.voltage_v + 0.02), near(-2.07))
    assert bench.cell.current_a == near(-2.0)


@pytest.mark.parametrize(
    ("variant", "keys", "regulates_behind", "reads_behind"),
    [
        ("keithley", {}, False, False),
        ("keithley", {"four_wire": False}, True, True),
        ("itech", {}, False, False),
        ("ea-scpi", {}, True, True),
        ("rigol", {}, True, False),
        ("rigol", {"supply_model": "DP811"}, False, False),
    ],
)
def test_leads_act_where_there_are_no_sense_leads(
    bench_for, variant, keys, regulates_behind, reads_behind
):
    bench = bench_for(variant, soc=0.97, flaws={"lead_ohm": 0.05}, **keys)
    bench.start(charge(2.0))
    voltage_v, cell = bench.run(2)[0], bench.cell
    drop_v = 0.05 * cell.current_a
    assert drop_v > 0.02
    assert cell.voltage_v == pytest.approx(4.2 - drop_v * regulates_behind, abs=1e-3)
    assert voltage_v == pytest.approx(cell.voltage_v + drop_v * reads_behind, abs=0.006)


def test_leads_carry_the_leak_of_a_short_too():
    cell = make_cell("panasonic-18650pf", soc=0.9, capacity_ah=5.8)
    cell.use_leads(0.1)
    cell.short(4.0)
    cell.advance(1.0, 25.0, 4.2, 5.0, 0.0)
    assert 0 < cell.current_a < 5
    assert cell.voltage_v + 0.1 * cell.current_a == pytest.approx(4.2)


@kinds
def test_what_the_last_user_left_is_listed_and_cleared(bench_for, variant):
    bench = bench_for(variant, flaws={"left_settings": True})
    tester = bench.device
    tester.open()
    assert tester.left_settings()
    tester.arm(ENVELOPE)
    for setpoint, current_a in ((REST, 0), (charge(0.9), 0.9), (discharge(0.4), -0.4)):
        tester.apply(setpoint)
        assert bench.run(1) == (near(bench.cell.voltage_v), near(current_a))
        assert bench.cell.current_a == near(current_a)
    tester.close()
    tester.open()
    assert tester.left_settings() in ([], ["power limit"])


@pytest.mark.parametrize(
    ("variant", "setpoint", "command"),
    [
        ("keithley", charge(0.9), b"CURR:REL -0.03;:CURR:REL:STAT ON\n"),
        ("keithley", charge(0.9), b"CURR:UNIT WATT\n"),
        ("ea-scpi", charge(0.9), b"SYST:CONF:MOD UIR;:CURR 0.9\n"),
        ("itech", discharge(0.9), b"SINK:RES:STAT ON\n"),
        ("itech", discharge(0.4), b"CURR:UND:PROT:STAT ON\n"),
        ("itech", discharge(0.9), b"FUNC:MODE LIST\n"),
        ("rigol", discharge(0.9), b"FUNC:MODE LIST\n"),
    ],
)
def test_each_left_setting_would_spoil_a_test(bench_for, variant, setpoint, command):
    bench = bench_for(variant)
    tester = bench.start(setpoint)
    bench.sim.emulators("it")[-1].answer(command)
    try:
        current_a = tester.read()[1]
    except InstrumentError:
        current_a = 0.0
    assert current_a != near(setpoint.charge_a - setpoint.discharge_a)


@pytest.mark.parametrize("variant", ["ea-scpi", "ea-modbus-tcp"])
def test_a_lowered_power_limit_is_the_eas_rating(bench_for, variant):
    tester = bench_for(variant, flaws={"left_settings": True}).start()
    tester.reconnect()
    # Over SCPI the reply is rounded, so the driver keeps a watt below it.
    assert tester.ratings.max_power_w == pytest.approx(750 - (variant == "ea-scpi"), abs=0.1)


@kinds
def test_stale_readings_do_not_interrupt_a_reversal(bench_for, variant):
    bench = bench_for(variant, flaws={"refresh_s": 0.5})
    tester = bench.start()
    for setpoint in [charge(2.0), discharge(3.0)] * 3:
        tester.apply(setpoint)
        for _ in range(8):
            bench.run(0.1, 0.1)
            assert bench.cell.current_a == near(setpoint.charge_a - setpoint.discharge_a)


@kinds
@pytest.mark.parametrize("offset_v", [0.02, -0.02])
def test_a_reading_off_its_regulation_does_not_interrupt_a_hold(bench_for, variant, offset_v):
    bench = bench_for(variant, soc=0.95, flaws={"voltage_offset_v": offset_v})
    tester = bench.start(charge(2.0))
    bench.run(100, 10)
    tester.apply(hold(4.2, 1.9, 0.0))
    assert bench.cell.current_a > 0.3
    bench.run(100, 10)
    assert bench.cell.voltage_v == pytest.approx(4.2, abs=0.003)


def test_the_rigols_current_is_zero_while_it_is_off(bench_for):
    bench = bench_for("rigol", flaws={"off_current_a": 0.011})
    tester = bench.start()
    assert (bench.run(1)[1], tester.ignored_a) == (0, pytest.approx(0.011, abs=0.001))
    tester.apply(charge(1.0))
    assert bench.run(1)[1] == pytest.approx(1.0, abs=0.001)


def test_a_latched_rigol_load_drains_a_cell_once_it_is_left_alone(bench_for):
    bench = bench_for("rigol", soc=0.2, von_latch_off=False)
    assert not bench.start(discharge(4.0, floor_v=3.0)).ratings.discharge_floor
    bench.wait(1500)
    assert bench.cell.voltage_v < 1.0


@pytest.mark.parametrize("setpoint", [discharge(3.0, floor_v=3.3), hold(3.3, 1.0, 3.0)])
@pytest.mark.parametrize("refresh_s", [0.0, 0.2, 0.5])
def test_a_latched_rigol_load_is_held_at_its_floor_without_chatter(bench_for, setpoint, refresh_s):
    bench = bench_for("rigol", soc=0.25, von_latch_off=False, flaws={"refresh_s": refresh_s})
    bench.start(setpoint)
    bench.run(900, tick_s=0.25)
    assert switchings(bench) == []
    assert bench.cell.extremes.min_voltage_v > 3.29
    assert bench.cell.voltage_v == pytest.approx(3.3, abs=0.005)
    assert -1.0 < bench.cell.current_a < -0.01


def test_a_latched_rigol_hold_just_below_the_cell_settles_without_chatter(bench_for):
    bench = bench_for("rigol", von_latch_off=False, flaws={"refresh_s": 0.2})
    level_v = round(bench.cell.voltage_v - 0.03, 2)
    bench.start(hold(level_v, 2.0, 5.0))
    bench.run(2, tick_s=0.1)
    assert bench.cell.voltage_v == pytest.approx(level_v, abs=0.01)
    bench.run(600, tick_s=0.5)
    assert switchings(bench) == []


def test_the_rigol_reports_a_reversed_cell(bench_for):
    bench = bench_for("rigol")
    tester = bench.start()
    bench.fault("open-sense", value=-3.7)
    tester.read()
    with pytest.raises(InstrumentError, match="reversed voltage"):
        tester.verify()


def test_the_itech_changes_a_holds_limit_with_its_output_on(bench_for):
    bench = bench_for("itech")
    tester = bench.start(hold(4.0, 1.0, 2.0))
    for limit_a in (1.01, 0.99, 1.5):
        tester.apply(hold(4.0, limit_a, 2.0))
        assert bench.cell.current_a == pytest.approx(limit_a)
    assert switchings(bench) == []


def test_an_itech_that_refuses_that_has_it_changed_with_the_output_off(bench_for):
    bench = bench_for("itech")
    tester, emulator = bench.start(hold(4.0, 1.0, 2.0)), bench.emulator()
    store = emulator._handlers["CURR:LIM"]
    refuse = emulator.errors.append
    emulator.command(
        "CURRent:LIMit", lambda a: refuse((-221, "Conflict")) if emulator.output_on else store(a)
    )
    tester.apply(hold(4.0, 1.5, 2.0))
    tester.verify()
    assert bench.cell.current_a == pytest.approx(1.5)


def test_a_chamber_overshoots_by_as_much_as_it_is_told_and_settles(bench_for):
    bench = bench_for("f4t-modbus-tcp", flaws={"overshoot_c": 4.0})
    bench.device.open()
    bench.device.set_temperature(45)
    seen = [bench.run(5, 5).temperature_c for _ in range(300)]
    assert (max(seen), seen[-1]) == (pytest.approx(49, abs=0.3), pytest.approx(45, abs=0.15))


def test_an_overshoot_does_not_depend_on_how_time_is_cut_or_on_a_restore():
    whole, cut = OvershootingAir(4.0), OvershootingAir(4.0)
    whole.setpoint_c = cut.setpoint_c = 5.0
    whole.advance(700)
    for _ in range(100):
        cut.advance(7)
        state, cut = cut.state(), OvershootingAir(4.0)
        cut.restore(state)
    assert whole.temperature_c == pytest.approx(cut.temperature_c)
    assert whole.temperature_c < 4.5


def test_a_sensor_has_an_offset_and_a_refresh_time(bench_for):
    bench = bench_for("modbus-float", flaws={"offset": 2.0, "refresh_s": 1.0})
    bench.device.open()
    seen = [bench.run(0.1, 0.1) for _ in range(30)]
    assert seen == pytest.approx([27] * 30, abs=0.1)
    assert len(set(seen)) == 4


@pytest.mark.parametrize("kind", ["internal-short", "thermal-runaway"])
@pytest.mark.parametrize("restored", [False, True])
def test_a_fault_at_the_start_acts_on_the_cell_that_is_put_in(bench_for, kind, restored):
    bench = bench_for("keithley")
    healthy = bench.sim.snapshot("it")
    bench.fault(kind)
    bench.sim.swap_cell("it", cell := make_cell("panasonic-18650pf"))
    if restored:
        bench.sim.restore("it", healthy)
    bench.wait(120)
    assert cell.temperature_c > 40
    bench.sim.swap_cell("it", successor := make_cell("panasonic-18650pf"))
    bench.wait(120)
    assert successor.temperature_c == pytest.approx(25, abs=0.1)


def test_a_short_lasts_until_the_last_of_two_has_ended(bench_for):
    bench = bench_for("keithley")
    bench.fault("internal-short", duration_s=10, value=4.0)
    bench.fault("internal-short", duration_s=20, value=2.0)
    for siemens in (0.75, 0.5, 0.0):
        assert bench.cell.state()["short_siemens"] == siemens
        bench.wait(11)


def test_only_a_pair_has_parts_and_only_for_faults_of_a_link(bench_for):
    with pytest.raises(ValueError, match="no load of its own"):
        bench_for("keithley").fault("garbage", part="load")
    with pytest.raises(ValueError, match="faults of a link"):
        Fault(kind="overflow", target="it", at_s=0, part="load")
