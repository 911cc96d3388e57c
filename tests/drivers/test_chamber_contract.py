"""What every chamber and every sensor must do."""

import pytest

from drivers import BadReadingError, ChamberReading, InstrumentError, LinkError, Wire
from tests.drivers.benches import CHAMBERS, SENSORS, build

chambers = pytest.mark.parametrize("variant", CHAMBERS)


@chambers
def test_a_chamber_goes_to_its_set_point_below_zero_too(bench):
    chamber = bench.device
    assert chamber.open().simulated
    assert chamber.read() == (pytest.approx(25, abs=0.15), None)
    chamber.set_temperature(-10.5)
    assert bench.run(3600, tick_s=3600) == (pytest.approx(-10.5, abs=0.15), None)


@chambers
def test_an_unchanged_set_point_is_not_written_again(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    bench.device.set_temperature(5)
    bench.sent()
    bench.device.read()
    polling = len(bench.sent())
    bench.device.set_temperature(5)
    assert len(bench.sent()) == polling


@chambers
def test_a_temperature_beyond_the_range_is_refused_unsent(bench_for, variant):
    bench = bench_for(variant, max_temperature_c=60)
    bench.device.open()
    bench.sent()
    with pytest.raises(InstrumentError, match="61 °C is outside the chamber's range, -40 to 60"):
        bench.device.set_temperature(61)
    assert bench.sent() == []


@chambers
def test_a_set_point_that_the_controller_refuses_is_an_error(bench_for, variant):
    bench = bench_for(variant, max_temperature_c=60)
    bench.table["max_temperature_c"] = 90
    bench.device = bench.another()
    bench.device.open()
    with pytest.raises(InstrumentError):
        bench.device.set_temperature(80)


@chambers
def test_a_chamber_that_lost_its_set_point_in_a_reboot_reports_a_fault(bench_for, variant):
    bench = bench_for(variant)
    chamber = bench.device
    chamber.open()
    chamber.set_temperature(5)
    bench.fault("reboot")
    with pytest.raises(LinkError):
        chamber.read()
    bench.wait(3)
    chamber.reconnect()
    assert chamber.read().fault == "the set point is 25.0 °C, not 5.0 °C"
    chamber.set_temperature(5)
    assert chamber.read().fault is None


@chambers
def test_a_chamber_with_a_failed_sensor_can_still_be_sent_to_a_safe_state(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    bench.fault("overflow", duration_s=3000)
    with pytest.raises(BadReadingError):
        bench.device.read()
    bench.device.set_temperature(20)
    assert bench.run(3600, tick_s=3600).temperature_c == pytest.approx(20, abs=0.15)


@pytest.mark.parametrize("variant", ["f4t-modbus-tcp", "espec", "binder", "weiss"])
def test_a_controllers_alarm_is_a_fault(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    bench.device.set_temperature(25)
    bench.fault("chamber-failure")
    temperature_c, fault = bench.run(600, tick_s=600)
    assert temperature_c > 35
    assert "alarm" in fault


@pytest.mark.parametrize(
    ("variant", "register", "running"), [("f4t-modbus-tcp", 16568, 149), ("f4", 200, 2)]
)
def test_a_controller_that_runs_its_own_program_is_left_alone(
    bench_for, variant, register, running
):
    bench = bench_for(variant)
    bench.emulator().constant(register, running)
    bench.device.open()
    with pytest.raises(InstrumentError, match="program of its own"):
        bench.device.set_temperature(5)


@pytest.mark.parametrize(
    ("variant", "panel"), [("f4t-modbus-tcp", {6730: 15}), ("f4", {606: 2, 901: 0})]
)
def test_units_and_decimals_are_the_controllers_own(bench_for, variant, panel):
    bench = bench_for(variant)
    bench.device.open()
    bench.emulator().state.update(panel)
    bench.device.set_temperature(35)
    assert bench.run(3600, tick_s=3600) == (pytest.approx(35, abs=0.15), None)


def test_a_manual_chamber_has_a_range_but_no_reading():
    chamber = build("chamber", "manual", {"min_temperature_c": 10}, Wire())
    chamber.open()
    chamber.set_temperature(15)
    assert chamber.read() == ChamberReading(None, None)
    with pytest.raises(InstrumentError, match="outside the chamber's range"):
        chamber.set_temperature(5)


@pytest.mark.parametrize("variant", SENSORS)
def test_a_sensor_follows_the_cell(bench):
    bench.device.open()
    assert bench.device.read() == pytest.approx(25, abs=0.15)
    bench.cell.short(0.5)
    bench.wait(60)
    before_c, read_c = bench.cell.temperature_c, bench.device.read()
    assert before_c - 0.5 <= read_c <= bench.cell.temperature_c + 0.5  # a served cell warms on
    assert before_c > 30


@pytest.mark.parametrize("variant", SENSORS)
def test_a_broken_thermocouple_is_a_bad_reading(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    bench.fault("open-sense")
    with pytest.raises(BadReadingError):
        bench.device.read()


def test_two_sensors_take_their_own_fields_of_one_reply(bench_for):
    bench = bench_for("scpi")
    table = {**bench.table, "field": 2, "scale": 0.001}
    bench.sim.add_sensor("volts", "scpi", table, "ch1", "voltage")
    voltmeter = build("sensor", "scpi", table, bench.link_wire)
    voltmeter.open()
    bench.device.open()
    assert voltmeter.read() == pytest.approx(bench.cell.voltage_v, abs=1e-4)
    assert bench.device.read() == pytest.approx(25, abs=0.1)


def test_a_modules_own_error_value_is_a_bad_reading(bench_for):
    bench = bench_for("modbus-serial", error_values=[-9999])
    bench.emulator().field(0, lambda: 0x10000 - 9999, table=bench.emulator().inputs)
    bench.device.open()
    with pytest.raises(BadReadingError, match="register 0 reads -9999"):
        bench.device.read()
