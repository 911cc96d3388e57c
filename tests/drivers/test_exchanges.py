"""Exact bytes, from the manuals, and clients that we did not write against our emulators."""

import struct

import pytest

from drivers import BadReadingError, InstrumentError, LinkError, Wire
from drivers.links.address import parse_address
from drivers.links.modbus import ModbusLink
from tests.drivers.benches import ENVELOPE, charge, discharge, hold
from tests.support import outside


def lines(bench):
    return [data.decode().rstrip() for data in bench.sent()]


def settings(bench):
    commands = (part.lstrip(":") for line in lines(bench) for part in line.split(";"))
    return [command for command in commands if "?" not in command]


class Replay:
    """A port that expects exactly these requests, in hexadecimal, and gives these replies."""

    def __init__(self, *frames):
        self.frames, self.reply = [bytes.fromhex(frame) for frame in frames], b""

    def send(self, data):
        assert data.hex(" ") == self.frames.pop(0).hex(" ")
        self.reply = self.frames.pop(0)

    def receive(self, timeout_s):
        reply, self.reply = self.reply, b""
        return reply

    def close(self):
        assert not self.frames


def test_the_keithley_opens_its_relay_before_anything_else_and_never_resets(bench_for):
    bench = bench_for("keithley")
    bench.device.open()
    assert settings(bench) == ["OUTP:VOLT:SMOD HIMP", "OUTP:CURR:SMOD HIMP", "OUTP OFF"]
    bench.device.arm(ENVELOPE)
    assert {"SOUR:VOLT:PROT PROT5", "SENS:CURR:RSEN ON", "SENS:CURR:RANG 6"} < set(settings(bench))


def test_a_keithley_tick_is_one_message_to_read_and_one_to_change(bench_for):
    bench = bench_for("keithley")
    tester = bench.start(discharge(5.0))
    tester.read()
    tester.apply(discharge(4.25))
    tester.apply(charge(1.0))
    assert lines(bench) == [
        'READ? "defbuffer1", SOUR, READ;:OUTP?',
        "SOUR:VOLT:ILIM 4.25;:SOUR:VOLT:ILIM?",
        "SOUR:VOLT:ILIM 1;:SOUR:VOLT 4.2;:SOUR:VOLT:ILIM?;:SOUR:VOLT?",
    ]


def test_the_ea_stops_sourcing_before_its_voltage_falls_and_sinks_only_after(bench_for):
    bench = bench_for("ea-scpi")
    bench.start(charge(1.0)).apply(discharge(3.0))
    assert settings(bench) == ["CURR 0", "VOLT 2.5", "SINK:CURR 3"]


def test_the_ea_is_asked_for_its_status_before_its_errors_which_would_clear_it(bench_for):
    bench = bench_for("ea-scpi")
    tester = bench.start(charge(1.0))
    bench.emulator().stage.set("over V", 3.0)
    with pytest.raises(InstrumentError, match="tripped on overvoltage"):
        tester.verify()


def test_the_itech_changes_priority_with_its_output_off_and_then_sends_every_value(bench_for):
    bench = bench_for("itech")
    tester = bench.start(charge(1.0))
    tester.apply(discharge(2.0))
    assert lines(bench) == ["CURR -2", "CURR?"]
    tester.apply(hold(3.6, 1.0, 2.0))
    assert settings(bench) == [
        *("OUTP OFF", "FUNC VOLT", "VOLT 3.6", "CURR:LIM 1", "CURR:LIM:NEG -2"),
        *("OUTP:PROT:WDOG:STAT ON", "OUTP ON"),
    ]


def test_the_rigol_supply_is_confirmed_off_before_the_load_goes_on(bench_for):
    bench = bench_for("rigol")
    bench.start(charge(1.0)).apply(discharge(2.0))
    assert bench.sent() == [
        *(b":OUTP CH1,OFF\n", b":OUTP? CH1\n"),
        *(b":SOUR:CURR:VON 2.5\r\n", b":CURR:LEV 2\r\n", b":SOUR:CURR:VON?\r\n", b":CURR:LEV?\r\n"),
        *(b":INP ON\r\n", b":INP?\r\n"),
    ]


@pytest.mark.parametrize("deaf", [0, 1])
def test_one_rigol_goes_off_though_the_other_does_not_answer(bench_for, deaf):
    bench = bench_for("rigol")
    tester = bench.start(charge(1.0) if deaf else discharge(1.0))
    bench.sim.emulators("it")[deaf].answer = lambda _: b""
    with pytest.raises(LinkError, match="no reply"):
        tester.off()
    assert bench.cell.current_a == 0


@pytest.mark.parametrize("variant", ["ea-modbus-tcp", "ea-scpi", "itech", "rigol"])
def test_the_instruments_own_overvoltage_protection_is_armed(bench_for, variant):
    bench = bench_for(variant, soc=0.99)
    tester, emulator = bench.start(charge(2.0)), bench.emulator()
    if variant.startswith("ea"):
        emulator.stage.set("level V", 5.0)
    else:
        emulator.state["volts"] = 5.0
        emulator.refresh()
    bench.wait(300)
    assert bench.cell.current_a == 0
    with pytest.raises(InstrumentError, match="overvoltage"):
        tester.verify()


def test_an_ea_current_is_not_given_the_sign_of_a_later_moment(bench_for):
    bench = bench_for("ea-modbus-tcp")
    tester, stage = bench.start(hold(4.0, 0.5, 2.0)), bench.emulator().stage
    tester.read()
    measure, levels_v = stage.measure, [3.0]

    def measure_then_reverse():
        reading = measure()
        if levels_v:
            stage.set("level V", levels_v.pop())
        return reading

    stage.measure = measure_then_reverse
    assert tester.read()[1] == pytest.approx(-2.0, abs=0.01)
    levels_v += [4.0, 3.0, 4.0]
    with pytest.raises(BadReadingError, match="direction"):
        tester.read()


def test_the_espec_set_point_is_written_as_its_library_does(bench_for):
    bench = bench_for("espec-serial")
    bench.device.open()
    bench.device.set_temperature(-10)
    assert {b"3,TEMP, S-10.0\r\n", b"3,MODE,CONSTANT\r\n"} < set(bench.sent())


def test_binder_floats_go_low_word_first_to_both_set_points(bench_for):
    bench = bench_for("binder")
    bench.device.open()
    bench.device.set_temperature(30)
    assert [frame[:-2].hex(" ") for frame in bench.sent() if frame[1] != 3] == [
        "01 10 15 81 00 02 04 00 00 41 f0",
        "01 10 15 6f 00 02 04 00 00 41 f0",
        "01 06 1a 22 08 00",
    ]


# From EA's Programming Guide ModBus & SCPI, sections 4.8.7 and 4.10.
REMOTE_ON, REMOTE_OFF = "01 05 01 92 FF 00 2C 2B", "01 05 01 92 00 00 6D DB"
HALF_CURRENT = "01 06 01 F5 66 66 33 8E"
ACTUAL, ACTUAL_REPLY = "01 03 01 FB 00 03 75 C6", "01 03 06 26 20 0C 9B 09 1B 93 50"
RATED, RATED_REPLY = "01 03 00 79 00 02 15 D2", "01 03 04 42 A0 00 00 EE 69"
STATE, STATE_REPLY = "01 03 01 F9 00 02 15 C6", "01 03 04 00 00 04 83 B9 52"
LOCAL_LOCK, DENIED = "01 85 17 02 9E", "01 85 07 03 52"


def test_the_ea_driver_sends_the_vendors_frames(bench_for):
    bench = bench_for("ea-rtu-serial", max_current_a=4)
    bench.device.open()
    bench.device.arm(ENVELOPE)
    bench.device.apply(charge(2.0))
    bench.device.read()
    bench.device.close()
    frames = (REMOTE_ON, REMOTE_OFF, HALF_CURRENT, ACTUAL, RATED, STATE)
    assert {bytes.fromhex(frame) for frame in frames} < set(bench.sent())


def test_the_ea_driver_reads_the_vendors_replies(bench_for):
    bench = bench_for("ea-rtu-serial", max_voltage_v=80, max_current_a=170)
    tester = bench.start()
    tester.read()
    replies = (ACTUAL, ACTUAL_REPLY, STATE, STATE_REPLY, REMOTE_ON, LOCAL_LOCK, REMOTE_ON, DENIED)
    tester._link._line.port = replay = Replay(*replies)
    assert tester.read() == pytest.approx((80 * 0x2620 / 52428, 170 * 0x0C9B / 52428))
    for reason in ("locked to local control", "not in remote control"):
        with pytest.raises(InstrumentError, match=reason):
            tester._link.write_coil(402, True)
    tester._link.drop()
    assert not replay.frames


def test_the_ea_emulator_gives_the_vendors_replies(bench_for):
    emulator = bench_for("ea-rtu-serial", max_voltage_v=80).emulator()

    def reply(request):
        return emulator.answer(bytes.fromhex(request)).hex(" ").upper()

    assert reply(RATED) == RATED_REPLY
    assert reply(HALF_CURRENT).startswith("01 86 07")
    assert reply(REMOTE_ON[:-2] + "00").startswith("01 85 05")
    for echoed in (REMOTE_ON, HALF_CURRENT):
        assert reply(echoed) == echoed
    emulator.stage.set("level V", 12.0)
    emulator.stage.switch(True)
    assert reply(STATE) == STATE_REPLY
    assert reply(REMOTE_OFF) == REMOTE_OFF
    emulator.locked_to_local = True
    assert reply(REMOTE_ON) == LOCAL_LOCK


@pytest.mark.filterwarnings("ignore")
def test_pymeasure_charges_a_cell_through_the_keithley_emulator(bench_for):
    keithley = outside("pymeasure.instruments.keithley")
    bench = bench_for("keithley", served=True, model=2450)
    ends = {"read_termination": "\n", "write_termination": "\n"}
    meter = keithley.Keithley2450(bench.table["address"], visa_library="@py", timeout=5000, **ends)
    meter.reset()
    meter.voltage_output_off_state = "HIMP"
    meter.use_rear_terminals()
    meter.apply_voltage(voltage_range=7, compliance_current=0.5)
    meter.measure_current(nplc=1)
    meter.source_voltage = 4.2
    meter.enable_source()
    assert meter.current == pytest.approx(0.5, abs=1e-4)
    assert (meter.source_mode, meter.compliance_current) == ("voltage", 0.5)
    meter.disable_source()
    assert meter.check_errors() == []
    assert bench.cell.current_a == 0
    meter.adapter.close()


def modbus_client(bench, unit):
    port = parse_address(bench.table["address"]).port
    return outside("pyModbusTCP.client").ModbusClient("127.0.0.1", port, unit, timeout=5)


def test_pymodbustcp_runs_the_f4t_emulator_which_starts_in_fahrenheit(bench_for):
    bench = bench_for("f4t-modbus-tcp", served=True)
    client = modbus_client(bench, unit=1)
    assert client.read_holding_registers(0, 2) == [124, 0]
    assert client.read_holding_registers(6730) == [30]
    assert client.write_single_register(6730, 15)
    assert client.read_holding_registers(2782, 2) == [0x0000, 0x41C8]
    assert client.write_multiple_registers(2782, [0x0000, 0x41F0])
    assert client.write_single_register(16594, 63)
    bench.wait(3600)
    low, high = client.read_holding_registers(27586, 2)
    assert struct.unpack(">f", struct.pack(">HH", high, low))[0] == pytest.approx(30, abs=0.2)
    assert (client.read_holding_registers(5), client.last_except) == (None, 2)
    client.close()


def test_pymodbustcp_charges_a_cell_through_the_ea_emulator(bench_for):
    bench = bench_for("ea-modbus-tcp", served=True)
    client = modbus_client(bench, unit=0)
    assert (client.write_single_register(501, 874), client.last_except) == (False, 7)
    assert client.write_single_coil(402, True)
    assert (client.write_single_register(501, 0xD0E6), client.last_except) == (False, 3)
    for register, value in ((499, 0), (500, round(52428 * 4.2 / 60)), (501, 874)):
        assert client.write_single_register(register, value)
    assert client.write_single_coil(405, True)
    assert client.read_holding_registers(507, 3)[1] == pytest.approx(874, abs=3)
    assert bench.cell.current_a == pytest.approx(60 * 874 / 52428)
    client.close()


def test_watlow_f4_runs_the_f4_emulator_over_a_pseudo_terminal(bench_for):
    bench = bench_for("f4", served=True, run_event=None)
    chamber = outside("watlow_f4").WatlowF4(parse_address(bench.table["address"]).device)
    chamber.instrument.serial.timeout = 5
    chamber.temperature_setpoint = -10.5
    assert chamber.instrument.read_register(300) == 0xFF97
    bench.wait(3600)
    assert chamber.temperature == pytest.approx(-10.5, abs=0.15)
    chamber.instrument.serial.close()


def test_our_modbus_link_reads_a_server_that_we_did_not_write(bench_for):
    address = bench_for("modbus-float").table["address"]
    server = outside("pyModbusTCP.server").ModbusServer(
        "127.0.0.1", parse_address(address).port, no_block=True
    )
    server.start()
    link = ModbusLink(address, Wire(), timeout_s=5, unit=1)
    link.claim()
    try:
        link.connect()
        link.write(300, 0xFF97)
        link.write_coil(405, True)
        assert server.data_bank.get_holding_registers(300) == [0xFF97]
        assert (link.integer(300), link.coil(405), link.coil(406)) == (0xFF97, True, False)
    finally:
        link.release()
        server.stop()
