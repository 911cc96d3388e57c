"""One scan serves all of a scanner's sensors."""

import pytest

from drivers import InstrumentError, LinkError
from tests.drivers.benches import build

pytestmark = pytest.mark.parametrize("variant", ["34970a", "daq6510"])


def add_tap(bench, number):
    table = bench.table | {"input": number, "quantity": "voltage"}
    bench.sim.add_sensor(f"tap{number}", bench.driver, table, "ch1", "voltage")
    (tap := build("sensor", bench.driver, table, bench.link_wire)).open()
    return tap


def test_sensors_of_both_kinds_share_each_scan_and_survive_a_restart(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    assert bench.device.read() == pytest.approx(25, abs=0.15)
    sensors = [add_tap(bench, 102), bench.device, add_tap(bench, 101)]
    expected = pytest.approx([bench.cell.voltage_v, 25, bench.cell.voltage_v], rel=0.006)
    for _ in range(5):
        assert [sensor.read() for sensor in sensors] == expected
    assert bench.emulator().scans == 1 + 5
    bench.fault("reboot")
    with pytest.raises(LinkError):
        sensors[0].read()
    bench.wait(3)
    sensors[0].reconnect()
    assert [sensor.read() for sensor in sensors] == expected


def test_an_old_scan_serves_no_one(bench_for, variant):
    bench = bench_for(variant)
    bench.device.open()
    tap = add_tap(bench, 101)
    tap.read()
    bench.link_wire.clock.sleep(1.5)
    bench.device.read()
    assert bench.emulator().scans == 2


def test_an_input_that_the_card_lacks_is_named_as_the_cause(bench_for, variant):
    bench = bench_for(variant, input=199)
    bench.device.open()
    with pytest.raises(InstrumentError, match="check each sensor's input"):
        bench.device.read()
