"""The cyclers' messages against published examples, and the emulators under outside clients."""

import socket
import struct
import time
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import pytest

from drivers import REST, BusyError, InstrumentError, LinkError, Wire
from drivers.cyclers import arbin
from drivers.cyclers.base import ScheduleRunningError, State
from drivers.cyclers.maccor import SET_OUTPUT, encode
from drivers.sim.bench import SimBench
from drivers.sim.cell import make_cell
from drivers.sim.cycler import StepDemand
from drivers.sim.emulators.arbin import SET_VARIABLE
from drivers.sim.emulators.maccor import BinaryPort
from drivers.sim.faults import Fault
from drivers.sim.imperfections import ChannelImperfections
from drivers.testers.base import force_off
from tests.drivers.benches import Clock, build, charge, discharge
from tests.rig.following.cyclers import every_maker
from tests.support import free_port, outside


class Drain:
    """A schedule of one step, a discharge at 1 A."""

    def position(self):
        return {}

    def advance(self, *_):
        return StepDemand(1, (2.5, 0.0, 1.0))

    def resume(self):
        pass


@pytest.fixture
def cycler_of():
    """Makes a cycler with cells on its channels 3 and 14. Every schedule but `none` is `Drain`."""
    with ExitStack() as stack:

        def make(maker, served=False, flaws=(), **keys):
            port, clock, wire = free_port(), Clock(running=served), []
            sim, table = SimBench(clock), {"address": f"tcp://127.0.0.1:{port}", **keys}
            for number in (3, 14):
                name, cell = f"ch{number}", make_cell("panasonic-18650pf")
                its = ChannelImperfections(**dict(flaws))
                sim.add_channel(name, maker, table | {"channel_number": number}, cell, flaws=its)
                sim.cycler(name).library = lambda name, _: None if name == "none" else Drain()
            stack.enter_context(sim.serve() if served else nullcontext())
            link = Wire(clock, lambda _, *seen: wire.append(seen), sim.local)
            link = Wire(trace=link.trace) if served else link

            def driver(number=14, direct=False, **more):
                built = build("tester", maker, table | more | {"channel_number": number}, link)
                built = built if direct else getattr(built, "cycler", built)
                stack.callback(built.close)
                return built

            return SimpleNamespace(sim=sim, clock=clock, wire=wire, port=port, driver=driver)

        yield make


def sent(cycler):
    return [data for direction, data in cycler.wire if direction == ">"]


def answering(cycler, reply):
    cycler.sim.cycler("ch3").answer = lambda _: b""
    cycler.sim.cycler("ch14").answer = lambda _: reply


def test_arbin_messages_are_the_published_ones(cycler_of):
    def frame(head, zeros, tail):
        return bytes.fromhex("dddddddddddddd11" + head) + bytes(zeros) + bytes.fromhex(tail)

    cycler = cycler_of("arbin-cti")
    (driver := cycler.driver()).open()
    cycler.wire.clear()
    driver.off()
    assert cycler.wire[:3] == [
        (">", frame("74000000 010031bb 00000000 0d000000", 102, "8a07")),
        ("<", frame("80000000 010013bb 00000000 0d000000", 102, "7807")),
        (">", frame("32000000 0300abee 00000000 0d00 0100", 36, "f807")),
    ]
    assert cycler.wire[3][1].startswith(
        frame("f3060000 0300baee 00000000 01000000 0d000000", 0, "")
    )
    variable = "3e000000 010015bb 00000000 0d000000 01000000 34000000" + "00" * 16
    expected = frame(variable + "01000000 cdcc4c3e", 16, "9109")
    assert arbin.encode(SET_VARIABLE, 13, 1, 52, 1, 0.2) == expected

    reply = bytearray(frame("f3060000 0300baee 00000000 01000000 0d000000 0400", 1747, ""))
    reply[675:694], reply[1701:1705] = b"[1] 1: Step_A, Rest", bytes.fromhex("b8365d40")
    answering(cycler, bytes(reply) + struct.pack("<H", sum(reply)))
    state, _, sample, _ = driver.status()
    assert (state, sample.direction, sample.step) == (State.RUNNING, 0, (1, 1))
    assert sample.voltage_v == pytest.approx(3.45646, abs=1e-5)


def test_maccor_messages_are_the_published_ones(cycler_of):
    output = {"Current": 0.1, "Voltage": 20, "Power": 50, "Resistance": 0, "CurrentRange": 4}
    assert encode(SET_OUTPUT, Chan=3, **output, ChMode="C") == (
        b'{"jsonrpc":"2.0","method":"MacNet","params":{"FClass":6,"FNum":8,"Chan":3,"Current":0.1,'
        b'"Voltage":20,"Power":50,"Resistance":0,"CurrentRange":4,"ChMode":"C"},"id":1987}'
    )
    cycler = cycler_of("maccor")
    (direct := cycler.driver(3, direct=True)).open()
    rest = bytes.fromhex("0600 0800 0200 1200 00000000 00000000 00008047 00000000 04 52")
    assert BinaryPort(cycler.sim.cycler("ch3"), 1).request_length(rest) == len(rest)
    direct.close()
    (driver := cycler.driver(4)).open()
    cycler.sim.cycler("ch3").answer = lambda _: (
        b'{"jsonrpc":"2.0","result":{"FClass":4,"FNum":7,"Chan":3,"RF1":31,"RF2":193,"Stat":4,'
        b'"LastRecNum":18,"Cycle":0,"Step":2,"TestTime":15,"StepTime":10,"Capacity":0,"Energy":0,'
        b'"Current":0,"Voltage":0.0062561989761889,"TesterTime":"2016-11-14T09:24:08"},"id":1987}\r\n'
    )
    state, _, sample, _ = driver.status()
    assert (state, sample[:6]) == (State.FINISHED, (0.0062561989761889, 0, 0, (0, 2), 10, 15))


def test_neware_replies_are_read_as_captured(cycler_of):
    def reply(name, row):
        head = '<?xml version="1.0" encoding="UTF-8"?>\r\n<bts version="1.0">'
        text = f'{head}<cmd>{name}_resp</cmd><list count="1">{row}</list></bts>\n\n#\r\n'
        answering(cycler, text.encode("cp1252"))

    cycler = cycler_of("neware-bts", device_number=21, unit_number=1)
    (driver := cycler.driver()).open()
    reply(
        "inquire",
        '<inquire dev="27-21-1-14-0" cycle_id="44" step_id="4" step_type="dc" barcode="Zelle ü" '
        'workstatus="working" current="-0.0003" voltage="4.6947" capacity="0.001" energy="0.0047" '
        'totaltime="3189199.3" relativetime="12319" log_code="102000" />',
    )
    state, _, sample, _ = driver.status()
    assert (state, sample[:3]) == (State.RUNNING, (4.6947, -0.0003, -1))
    assert sent(cycler)[-1] == (
        b'<?xml version="1.0" encoding="UTF-8" ?><bts version="1.0"><cmd>inquire</cmd>'
        b'<list count="1"><inquire ip="127.0.0.1" devtype="27" devid="21" subdevid="1" chlid="14" '
        b'aux="0" barcode="1">true</inquire></list></bts>\n\n#\r\n'
    )
    reply(
        "donwload",
        '<data seqid="219576" stepid="24" cycleid="29" steptype="dc" testtime="36070000" '
        'atime="2025-12-28 22:29:05" volt="3.6780698299408" curr="-0.000295051460852847" '
        'cap="0.00295628436449786" eng="0.0135611368830335" />',
    )
    (record,), more = driver.records("143", after=219575)
    assert (record[:5], more) == ((3.6780698299408, -0.000295051460852847, -1, (29, 24), 36070), 0)


@every_maker
def test_opening_and_closing_change_nothing_and_off_stops_one_channel(cycler_of, maker):
    cycler = cycler_of(maker)
    first, second = cycler.driver(3), cycler.driver(14)
    for driver in (first, second):
        assert driver.open().simulated
        driver.start('a "b" <c> & d', 'S<"1>')
        driver.close()
    assert cycler.sim.cycler("ch3").test.schedule == 'a "b" <c> & d'
    assert cycler.sim.output_on("ch3") and cycler.sim.output_on("ch14")
    force_off(cycler.driver(14, direct=True))
    assert cycler.sim.output_on("ch3") and not cycler.sim.output_on("ch14")


@every_maker
def test_a_channel_has_one_user_and_must_exist(cycler_of, maker):
    cycler = cycler_of(maker)
    cycler.driver().open()
    with pytest.raises(BusyError):
        cycler.driver().open()
    with pytest.raises(InstrumentError, match="channel_number"):
        cycler.driver(17).open()


@every_maker
def test_no_spoilt_reply_is_believed(cycler_of, maker):
    cycler = cycler_of(maker)
    (driver := cycler.driver()).open()
    cycler.sim.schedule(Fault(kind="garbage", target="ch14", at_s=0))
    for _ in range(6):
        with pytest.raises(LinkError):
            driver.status()
        driver.reconnect()


@every_maker
def test_a_password_is_used_but_never_shown(cycler_of, monkeypatch, maker):
    cycler = cycler_of(maker, username_env="LAB_USER", password_env="LAB_WORD")
    cycler.sim.cycler("ch3").password = "sesame"
    monkeypatch.setenv("LAB_USER", "ali")
    monkeypatch.setenv("LAB_WORD", "sesame?")
    with pytest.raises(InstrumentError, match="LAB_USER and LAB_WORD") as refusal:
        cycler.driver().open()
    monkeypatch.setenv("LAB_WORD", "sesame")
    (driver := cycler.driver()).open()
    driver.start("drain", "S1")
    driver.close()
    force_off(cycler.driver(direct=True))
    assert not cycler.sim.output_on("ch14")
    assert "sesame" not in f"{cycler.wire} {refusal.value}"


def test_requests_keep_to_the_budget_over_a_socket(cycler_of):
    cycler = cycler_of("arbin-cti", served=True, requests_per_s=50)
    drivers = [cycler.driver(3), cycler.driver(14)]
    for driver in drivers:
        driver.open()
    began_s = time.perf_counter()
    for driver in drivers * 6:
        driver.status()
    assert time.perf_counter() - began_s >= 11 / 50


def test_a_neware_channel_has_one_user_however_it_is_written(cycler_of):
    cycler = cycler_of("neware-bts")
    cycler.driver().open()
    with pytest.raises(BusyError, match="channel 14, is already in use"):
        cycler.driver(device_number=1, unit_number=1).open()


def test_a_stop_whose_reply_is_lost_counts_once_the_state_shows_it(cycler_of):
    cycler = cycler_of("neware-bts")
    (driver := cycler.driver()).open()
    driver.start("drain", "S1")
    running, stop, status = driver.status(), driver._stop, driver._status
    shown_at = cycler.clock.now() + driver.lag_s / 2

    def unanswered():
        driver._stop = stop
        stop()
        raise LinkError("no reply")

    driver._stop = unanswered
    driver._status = lambda: running if cycler.clock.now() < shown_at else status()
    driver.off()
    assert not cycler.sim.output_on("ch14") and cycler.clock.now() >= shown_at


def test_a_simulated_neware_saves_every_record_that_has_not_been_fetched(cycler_of):
    cycler = cycler_of("neware-bts", flaws={"record_s": 1})
    (driver := cycler.driver()).open()
    driver.start("drain", "S1")
    driver.records(driver.test_name(), after=0)
    for _ in range(20):
        cycler.clock.sleep(1)
        driver.status()
    count = driver.record_count()
    saved = cycler.sim.cycler("ch14").state()["records"]
    assert count > 15 and list(map(int, saved)) == list(range(1, count + 1))


def test_direct_mode_leaves_a_labs_test_alone_and_hands_its_own_channel_back(bench_for):
    bench = bench_for("maccor")
    emulator = bench.emulator()
    found = dict(emulator.safety)
    bench.start(charge(1.0))
    assert emulator.safety["VSafeMax"] == 4.25
    bench.device.close()
    assert (emulator.test.state, emulator.safety) == (State.STOPPED, found)
    emulator.library = lambda *_: Drain()
    emulator.begin("drain", "the lab's")
    with pytest.raises(ScheduleRunningError):
        bench.device.open()
    bench.device.close()
    assert bench.sim.output_on("it")


def test_direct_mode_bounds_every_command_spaces_them_and_feeds_the_watchdog(bench_for):
    bench = bench_for("maccor", max_voltage_v=4.25, max_current_a=2.5)
    tester, emulator, results = bench.start(), bench.emulator(), []
    set_output, emulator.watchdog_s = emulator.set_output, 3

    def watched(fields):
        assert 2.4 <= fields["Voltage"] <= 4.25 and 0 <= fields["Current"] <= 2.5
        results.append(set_output(fields))
        return results[-1]

    emulator.set_output = watched
    for setpoint in (charge(2.5, 4.25), REST, discharge(2.5, 2.4), charge(0.1)):
        tester.apply(setpoint)
    for _ in range(10):
        bench.wait(1)
        tester.verify()
    assert results == [0] * 14
    bench.wait(4)
    with pytest.raises(InstrumentError, match="watchdog"):
        tester.read()


def test_pymacnet_runs_the_emulator(cycler_of, monkeypatch):
    pymacnet, binary_port = outside("pymacnet"), free_port()
    cycler = cycler_of("maccor", served=True, flaws={"binary_port": binary_port})
    config = {
        **{"server_ip": "127.0.0.1", "json_msg_port": cycler.port, "bin_msg_port": binary_port},
        **{"channel": 14, "test_name": "", "test_procedure": "drain", "c_rate_ah": 1},
        **{"v_max_safety_limit_v": 4.3, "v_min_safety_limit_v": 2.4, "v_max_v": 4.2, "v_min_v": 3},
        **{"i_max_safety_limit_a": 3, "i_min_safety_limit_a": 3, "msg_buffer_size_bytes": 4096},
        **{"power_safety_limit_chg_w": 15, "power_safety_limit_dsg_w": 15, "data_record_time_s": 1},
        **{"data_record_voltage_delta_vbys": 0, "data_record_current_delta_abys": 0},
    }
    # The client has no setting for its time limit of 2 s, which a loaded machine may miss.
    set_limit = socket.socket.settimeout
    monkeypatch.setattr(socket.socket, "settimeout", lambda its, _: set_limit(its, 20))
    client = pymacnet.ChannelInterface(config)
    assert client.start_test_with_procedure()
    status = client.read_channel_status()
    assert (status["RF1"], status["Current"]) == (2, pytest.approx(1, abs=0.01))
    assert [each["Stat"] for each in client.read_all_channel_statuses()].count(2) == 1
    assert client.reset_channel() and client.start_test_with_direct_control()
    cycler.clock.sleep(0.2)
    assert client.set_direct_mode_output(-2.0)
    assert cycler.sim.cells["ch14"].current_a == pytest.approx(-2)


def test_pycti_runs_the_emulator(cycler_of, monkeypatch, tmp_path):
    pycti, cycler = outside("pyctiarbin"), cycler_of("arbin-cti", served=True)
    monkeypatch.setenv("ARBIN_CTI_USERNAME", "ali")
    monkeypatch.setenv("ARBIN_CTI_PASSWORD", "sesame")
    config = {"ip_address": "127.0.0.1", "port": cycler.port, "timeout_s": 20, "channel": 14}
    config |= {"test_name": "theirs", "schedule_name": "drain.sdx"}
    client = pycti.ChannelInterface(config, env_path=str(tmp_path / "none"))
    assert client.start_test() and client.set_meta_variable(1, 0.2)
    status = client.read_channel_status()
    assert (status["status"], status["testname"]) == ("Discharge", "theirs")
    assert status["current_a"] == pytest.approx(-1, abs=0.01)
    assert client.stop_test() and not cycler.sim.output_on("ch14")


def test_aurora_neware_runs_the_emulator(cycler_of, tmp_path):
    aurora, cycler = outside("aurora_neware"), cycler_of("neware-bts", served=True)
    (path := tmp_path / "drain.xml").touch()
    client = aurora.NewareAPI("127.0.0.1", cycler.port)
    client.neware_socket.settimeout(20)
    with client:
        assert client.start("1-1-14", "S1", path, tmp_path)[0]["start"] == "ok"
        cycler.clock.sleep(5)
        states = {name: its["workstatus"] for name, its in client.inquire().items()}
        assert states == {"1-1-3": "stop", "1-1-14": "working"}
        records = client.download("1-1-14", 0)
        assert records["seqid"][:5] == [1, 2, 3, 4, 5]
        assert records["curr"][4] == pytest.approx(-1, abs=0.01)
        assert client.stop("1-1-14")[0]["stop"] == "ok"
    assert not cycler.sim.output_on("ch14")


@pytest.mark.parametrize(("stat", "end"), [(6, 128), (10, 128), (10, 253)])
def test_a_stop_is_not_confirmed_by_a_maccor_that_cannot_reach_its_channel(cycler_of, stat, end):
    cycler = cycler_of("maccor")
    driver = cycler.driver()
    driver.open()
    cycler.sim.cycler("ch14")._codes = lambda _: {"RF1": 0, "RF2": end, "Stat": stat}
    with pytest.raises(InstrumentError, match="cannot be confirmed"):
        driver.off()


@pytest.mark.parametrize("stat", [6, 10])
def test_nor_is_off_confirmed_in_direct_mode(bench_for, stat):
    bench = bench_for("maccor")
    tester = bench.start(charge(1.0))
    bench.emulator()._codes = lambda _: {"RF1": 0, "RF2": 128, "Stat": stat}
    with pytest.raises(InstrumentError, match="cannot be confirmed"):
        tester.off()
