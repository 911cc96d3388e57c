"""The emulators' own manners, the faults, and serving."""

import socket
import statistics
import threading
from random import Random

import pytest

from drivers import BadReadingError, LinkError
from drivers.links.address import parse_address
from drivers.sim.bench import SimBench
from drivers.sim.cell import make_cell
from drivers.sim.faults import Fault
from tests.drivers.benches import (
    ENVELOPE,
    SERIAL,
    TESTERS,
    VARIANTS,
    Clock,
    address,
    charge,
    discharge,
)

KEITHLEY = {"address": "TCPIP::127.0.0.1::15025::SOCKET"}


def say(bench, message):
    return bench.emulator().answer(message.encode() + b"\n").decode().strip()


def connect(bench):
    return socket.create_connection(("127.0.0.1", parse_address(bench.table["address"]).port), 5)


def with_channel(table=KEITHLEY):
    sim = SimBench(Clock())
    sim.add_channel("ch1", "keithley-24x0", table, make_cell("panasonic-18650pf"))
    return sim


def test_scpi_takes_long_and_short_forms_in_any_case_and_relative_headers(bench_for):
    bench = bench_for("keithley")
    say(bench, ":SOURce1:voltage:ILIMit 0.5;LEV 4.2;*CLS;:SENSe:current:RSENse 1;")
    assert say(bench, "SOUR:VOLT?;VOLT:ILIM?;:CURR:RSEN?") == "4.200000E+00;5.000000E-01;1"
    assert say(bench, ':SENS:FUNC "CURR:DC";FUNC?') == '"CURR:DC"'
    assert say(bench, "SYST:ERR?") == '0,"No error;0;0 0"'


@pytest.mark.parametrize(
    ("variant", "message", "code"),
    [
        ("keithley", "SOURC:VOLT 1", -113),
        ("keithley", "SOUR:VOLT:ILIM 7.5", -222),
        ("keithley", "SOUR:VOLT:RANG 2;:SOUR:VOLT 4.2", -222),
        ("keithley", "SENS:CURR:RANG 7;:SOUR:VOLT:ILIM 0.005", -222),
        ("keithley", "OUTP MAYBE", -224),
        ("ea-scpi", "VOLT 4", -221),
        ("ea-scpi", "SYST:LOCK ON;:VOLT 61.3", -222),
        ("ea-scpi", ";".join(["*CLS"] * 6), -223),
        ("itech", "SYST:REM;:FUNC CURR;:CURR:LIM 1", -221),
        ("rigol", ":SOUR:CURR 4", -222),
    ],
)
def test_an_emulator_refuses_what_the_instrument_refuses(bench_for, variant, message, code):
    bench = bench_for(variant)
    say(bench, message)
    assert say(bench, "SYST:ERR?").startswith(f"{code},")


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_emulator_outlives_damaged_requests(bench_for, variant):
    bench, random = bench_for(variant), Random(0)
    bench.device.open()
    if bench.kind == "tester":
        bench.device.arm(ENVELOPE)
        bench.device.apply(charge(1.0))
    bench.device.set_temperature(5) if bench.kind == "chamber" else bench.device.read()
    requests = bench.sent()
    for emulator in bench.sim.emulators("it"):
        for _ in range(1000):
            damaged = bytearray(random.choice(requests))
            damaged[random.randrange(len(damaged))] = random.choice(b"\0\1\5\x10\xff ;:,-9e")
            if length := emulator.request_length(damaged):
                assert isinstance(emulator.answer(bytes(damaged[:length])), bytes)


def test_the_f4t_takes_only_long_forms(bench_for):
    bench = bench_for("f4t-scpi")
    assert say(bench, ":SOURCE:CLOOP1:SPOINT?") == "77.00"
    assert say(bench, ":SOUR:CLO1:SPO?") == ""


def test_a_keithley_that_is_off_drains_a_tenth_of_its_range_unless_its_relay_opens(bench_for):
    bench = bench_for("keithley")
    say(bench, "SENS:CURR:RANG 7")
    assert bench.cell.current_a == pytest.approx(-0.7)
    say(bench, "OUTP:SMOD HIMP")
    assert bench.cell.current_a == 0
    say(bench, "*RST")
    assert bench.cell.current_a < 0


def test_a_wrong_order_of_commands_marks_the_cell(bench_for):
    bench = bench_for("keithley")
    bench.start(discharge(5.0))
    say(bench, "SOUR:VOLT 4.2;:SOUR:VOLT:ILIM 1")
    assert bench.cell.current_a == pytest.approx(1)
    assert bench.cell.extremes.max_current_a == pytest.approx(5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_seed_gives_the_same_readings_and_another_gives_other_noise(bench_for, variant):
    def readings(seed):
        bench = bench_for(variant, seed=seed)
        bench.start(discharge(1.0)) if bench.kind == "tester" else bench.device.open()
        return [bench.run(1) for _ in range(60)]

    assert readings(1) == readings(1) != readings(2)


@pytest.mark.parametrize("variant", TESTERS)
def test_the_current_readings_are_unbiased(bench_for, variant):
    bench = bench_for(variant)
    bench.start(discharge(2.0))
    mean_a = statistics.fmean(bench.run(0.1, 0.1)[1] for _ in range(200))
    assert mean_a == pytest.approx(bench.cell.current_a, rel=5e-4)


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_overflow_is_a_bad_reading_and_leaves_the_link_up(bench_for, variant):
    bench = bench_for(variant)
    bench.start(charge(1.0)) if bench.kind == "tester" else bench.device.open()
    bench.fault("overflow", duration_s=1)
    with pytest.raises(BadReadingError):
        bench.device.read()
    assert bench.run(1)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_stuck_sensor_repeats_itself_while_the_truth_moves(bench_for, variant):
    bench = bench_for(variant)
    if bench.kind == "tester":
        bench.start(discharge(3.0))
    else:
        bench.device.open()
        bench.device.set_temperature(5) if bench.kind == "chamber" else bench.cell.short(1.0)
    bench.fault("stuck-sensor", duration_s=100)
    assert bench.run(1) == (stuck := bench.run(90, tick_s=10))
    assert bench.run(10) != stuck


@pytest.mark.parametrize("variant", TESTERS)
def test_an_open_sense_lead_reads_next_to_nothing(bench_for, variant):
    bench = bench_for(variant)
    bench.start(charge(1.0))
    bench.fault("open-sense")
    assert bench.run(1)[0] == pytest.approx(0, abs=0.05)


def test_commands_act_when_replies_are_late_but_not_in_a_timeout(bench_for):
    for kind, current_a in (("late-reply", 2.0), ("timeout", 1.0)):
        bench = bench_for("keithley")
        tester = bench.start(charge(1.0))
        bench.fault(kind)
        with pytest.raises(LinkError):
            tester.apply(charge(2.0))
        assert bench.cell.current_a == pytest.approx(current_a)


@pytest.mark.parametrize("kind", ["internal-short", "thermal-runaway"])
def test_a_cell_fault_starts_at_its_own_time_within_a_coarse_tick(bench_for, kind):
    fine, coarse = bench_for("keithley"), bench_for("keithley")
    for bench, tick_s in ((fine, 0.5), (coarse, 30)):
        bench.start()
        bench.sim.schedule(Fault(kind=kind, target="it", at_s=45))
        bench.run(30, tick_s)
        assert bench.cell.temperature_c == pytest.approx(25, abs=0.01)
        bench.run(30, tick_s)
    assert fine.cell.temperature_c > 25.5
    assert coarse.cell.temperature_c == pytest.approx(fine.cell.temperature_c, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"kind": "chamber-failure", "target": "ch1"}, "does not apply to 'ch1'"),
        ({"kind": "timeout", "target": "ch2"}, "no channel, chamber, sensor or BMS named 'ch2'"),
        ({"kind": "garbage", "target": "ch1", "value": 1}, "takes no value"),
        ({"kind": "internal-short", "target": "ch1", "value": 0}, "resistance in ohms"),
        ({"kind": "thermal-runaway", "target": "ch1", "duration_s": 1}, "does not end"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(keys, problem):
    with pytest.raises(ValueError, match=problem):
        with_channel().schedule(Fault(at_s=0, **keys))


def test_an_operator_moves_a_manual_chamber_and_a_snapshot_carries_it_over():
    benches = []
    for _ in range(2):
        sim = SimBench(clock := Clock())
        sim.add_chamber("box", "manual", {})
        sim.add_channel("ch1", "keithley-24x0", KEITHLEY, make_cell("lfp-26650"), "box")
        benches.append((sim, clock))
    (first, clock), (second, _) = benches
    assert first.fault_kinds("box") == ("chamber-failure",)
    first.set_air("box", 5)
    clock.sleep(4 * 3600)
    second.restore("ch1", first.snapshot("ch1"))
    assert second.cells["ch1"].temperature_c == pytest.approx(5, abs=0.1)


def test_a_swapped_cell_is_the_one_that_the_tester_sees(bench_for):
    bench = bench_for("keithley")
    tester, full = bench.start(), make_cell("panasonic-18650pf", soc=1.0)
    bench.sim.swap_cell("it", full)
    assert tester.read()[0] == pytest.approx(full.voltage_v, abs=1e-3)


def test_two_instruments_cannot_be_simulated_at_one_address():
    with pytest.raises(ValueError, match="oven: another instrument is already at"):
        with_channel().add_chamber("oven", "watlow-f4t", KEITHLEY)


@pytest.mark.parametrize("text", ["TCPIP::192.0.2.1::5025::SOCKET", "TCPIP::127.0.0.1::INSTR"])
def test_only_local_sockets_and_serial_ports_are_served(text):
    with (
        pytest.raises(ValueError, match="needs a local address"),
        with_channel({"address": text}).serve(),
    ):
        pass


def test_serving_replaces_no_file_and_leaves_no_link(tmp_path):
    text = address(SERIAL, tmp_path)
    sim, path = with_channel({"address": text}), tmp_path / parse_address(text).device
    with sim.serve():
        assert path.is_char_device()
    assert not path.is_symlink()
    path.write_text("mine", encoding="utf-8")
    with pytest.raises(ValueError, match="cannot serve"), sim.serve():
        pass
    assert path.read_text(encoding="utf-8") == "mine"


def test_a_second_client_is_refused_until_the_first_has_gone(bench_for):
    bench = bench_for("keithley", served=True)
    with connect(bench) as first, connect(bench) as second:
        assert second.recv(100) == b""
        first.sendall(b"*LANG?\n")
        assert first.recv(100) == b"SCPI\n"
        first.sendall(b"SOUR:VOLT 1\n")
    with connect(bench) as third:
        third.sendall(b"SOUR:VOLT?\n")
        assert third.recv(100) == b"1.000000E+00\n"


def test_the_ea_closes_an_idle_socket(bench_for):
    bench = bench_for("ea-scpi", served=True)
    with connect(bench) as client:
        client.sendall(b"OUTP?\n")
        assert client.recv(100) == b"OFF\n"
        bench.wait(5.1)
        assert client.recv(100) == b""


@pytest.mark.parametrize("variant", ["ea-scpi", "itech"])
def test_a_served_watchdog_expires_when_the_host_falls_silent(bench_for, variant):
    bench = bench_for(variant, served=True, watchdog_s=30)
    bench.start(discharge(1.0))
    bench.wait(20)
    assert bench.sim.output_on("it")
    bench.wait(10)
    assert not bench.sim.output_on("it")


def test_a_fault_is_not_switched_while_the_emulators_are_halfway_through_a_reply(bench_for):
    bench = bench_for("keithley")
    fault = Fault(kind="dropped-link", target="it", at_s=0)
    switching = threading.Thread(target=bench.sim.switch, args=(fault, True))
    with bench.sim._timeline.lock:
        switching.start()
        switching.join(0.1)
        assert not bench.emulator().faults
    switching.join()
    assert bench.emulator().faults == [fault]
