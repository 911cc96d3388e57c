"""Traps that manuals, other labs' drivers and our libraries' issues describe."""

import subprocess
import sys
from itertools import pairwise

import pytest

from drivers import InstrumentError, LinkError, Wire
from drivers.links import visa_port
from drivers.links.address import parse_address
from rig.config.bench import ChannelTable
from tests.drivers.benches import ENVELOPE, build, charge
from tests.support import ROOT


def test_a_keithley_measure_range_is_the_source_range_while_that_is_sourced(bench_for):
    bench = bench_for("keithley")
    ask = bench.emulator().answer
    assert float(ask(b"SOUR:FUNC CURR;:SENS:CURR:RANG 5;:SENS:CURR:RANG?\n")) == 1e-6
    bench.start(charge(1.0))
    assert float(ask(b"SENS:CURR:RANG?\n")) == 7


def test_the_keithleys_measure_function_is_chosen_before_its_source_function(bench_for):
    bench = bench_for("keithley")
    bench.device.open()
    bench.device.arm(ENVELOPE)
    bench.device.apply(charge(1.0))
    changes = [message for message in bench.sent() if b"SOUR:FUNC " in message]
    assert len(changes) >= 3
    assert all(m.index(b"SENS:FUNC ") < m.index(b"SOUR:FUNC ") for m in changes)


@pytest.mark.parametrize("variant", ["ea-scpi", "ea-modbus-tcp"])
def test_a_psbe_is_refused(bench_for, variant):
    bench = bench_for(variant)
    emulator = bench.emulator()
    emulator.stage.model = "PSBE 10060-60"
    if variant != "ea-scpi":
        emulator.text(1, 20, emulator.stage.model, per_register=2)
    with pytest.raises(InstrumentError, match="PSBE 10060-60 has no undervoltage detection"):
        bench.device.open()


def test_the_itech_gets_a_pause_after_each_message_and_a_longer_one_after_on(bench_for):
    bench = bench_for("itech", served=True)
    clock, sent_s = bench.link_wire.clock, []
    wire = Wire(clock, lambda _, way, data: way == ">" and sent_s.append((data, clock.now())))
    bench.device = build("tester", bench.driver, bench.table, wire)
    bench.start()
    gaps_s = {data: then - now for (data, now), (_, then) in pairwise(sent_s)}
    assert gaps_s.pop(b"OUTP ON\n") == pytest.approx(0.15)
    assert list(gaps_s.values()) == pytest.approx([0.02] * len(gaps_s))


def test_a_binder_reports_its_door_and_is_told_from_other_instruments(bench_for):
    bench = bench_for("binder")
    bench.device.open()
    bench.emulator().door_open = True
    assert bench.device.read().fault == "the door is open"
    bench.emulator().text(0x0013, 3, "Jumo", per_register=2)
    with pytest.raises(InstrumentError, match="'Jumo', not a Binder"):
        bench.device.reconnect()


def test_an_f4t_cascade_has_its_own_mode_and_its_loops_are_200_apart(bench_for):
    bench = bench_for("f4t-rtu-cascade", loop=2)
    bench.device.open()
    bench.device.set_temperature(10)
    assert [int.from_bytes(frame[2:4]) for frame in bench.sent() if frame[1] == 16] == [4242]
    assert bench.run(3600, 3600) == (pytest.approx(10, abs=0.15), None)
    bench.emulator().state[4210] = 62
    assert bench.device.read().fault == "the chamber is not running"


@pytest.mark.parametrize("variant", ["itech-serial", "ea-rtu-serial"])
def test_a_serial_port_is_not_reconfigured_once_it_is_open(bench_for, variant, monkeypatch):
    bench = bench_for(variant, served=True)
    tester, calls = bench.start(), []
    monkeypatch.setattr("serial.Serial._reconfigure_port", lambda *_, **__: calls.append(1))
    tester.apply(charge(1.0))
    assert tester.read()[1] == pytest.approx(1.0, abs=0.01)
    assert not calls


@pytest.mark.parametrize("text", ["ASRLCOM3::INSTR", "ASRL3::INSTR", r"ASRL\\.\COM3::INSTR"])
def test_a_windows_port_goes_to_pyvisa_as_its_number(text, monkeypatch):
    monkeypatch.setattr(visa_port, "_SerialPort", lambda name, *_, **__: name)
    assert visa_port.open_visa(parse_address(text), 1.0, "@py") == "ASRL3::INSTR"


@pytest.mark.parametrize(
    ("keys", "message"),
    [({}, r"install cellrig\[usb\]"), ({"visa_library": "@acme"}, "'@acme' does not load")],
)
def test_a_usb_instrument_without_its_library_says_what_to_do(keys, message, monkeypatch):
    def no_usb(*_, **__):
        raise ValueError("Please install PyUSB to use this resource type.")

    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", no_usb)
    address = "USB0::0x05E6::0x2460::1::INSTR"
    with pytest.raises(LinkError, match=message):
        ChannelTable(driver="keithley-24x0", address=address, **keys).build(Wire()).open()


NO_CACHE = """
from numba.core import caching
def unwritable(self):
    raise PermissionError("read-only")
for name, locator in vars(caching).items():
    if name.endswith("CacheLocator") and isinstance(locator, type):
        locator.ensure_cache_path = unwritable
from drivers.sim.cell_physics import burn
print(burn(0.5, 0.0, 15.0))
"""


def test_the_cells_run_with_no_folder_for_numbas_cache():
    command = [sys.executable, "-c", NO_CACHE]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "0.25\n", done.stderr
