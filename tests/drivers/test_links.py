"""No late, split, stale or garbled reply is taken for a reading, and one process owns a link."""

import select
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

from drivers import REST, BusyError, InstrumentError, LinkError, Wire
from drivers.links.address import parse_address
from drivers.links.modbus import ModbusLink
from drivers.links.scpi import ScpiLink
from drivers.sim.bench import SimBench
from rig.bench import host
from tests.drivers.benches import (
    SOCKET,
    TESTERS,
    VARIANTS,
    Clock,
    address,
    build,
    charge,
    discharge,
)
from tests.support import ROOT, require

SPOILERS = ["timeout", "late-reply", "split-reply", "garbage", "dropped-link"]


def begin(bench):
    return bench.start(discharge(1.0)) if bench.kind == "tester" else bench.device.open()


@contextmanager
def scripted(folder, *replies):
    """A SCPI link to a socket that answers each line with the next reply, then stays silent."""
    text = address(SOCKET, folder)

    def answer(listener):
        with listener.accept()[0] as client, client.makefile("rb") as lines:
            for reply in replies:
                lines.readline()
                client.sendall(reply)
            with suppress(ConnectionResetError):
                lines.read()

    with socket.create_server(("127.0.0.1", parse_address(text).port)) as listener:
        server = threading.Thread(target=answer, args=(listener,), daemon=True)
        server.start()
        link = ScpiLink(text, Wire(), timeout_s=5)
        link.claim()
        link.connect()
        try:
            yield link
        finally:
            link.release()
            server.join()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", SPOILERS)
def test_nothing_is_read_while_replies_are_spoilt_and_all_is_well_after(bench_for, variant, kind):
    for seed in range(6 if kind == "garbage" else 1):
        bench = bench_for(variant, seed=seed)
        begin(bench)
        bench.fault(kind, duration_s=2)
        for _ in range(19):
            with pytest.raises(LinkError):
                bench.device.read()
            with pytest.raises(LinkError):
                bench.device.reconnect()
            bench.wait(0.1)
        bench.wait(0.6)
        bench.device.reconnect()
        assert bench.device.read()


@pytest.mark.parametrize("variant", TESTERS)
def test_garbage_is_never_mistaken_for_an_alarm_or_a_refusal(bench_for, variant):
    for seed in range(12):
        bench = bench_for(variant, seed=seed)
        tester = bench.start(discharge(1.0))
        bench.fault("garbage")
        with pytest.raises(LinkError):
            tester.verify() if seed % 2 else tester.apply(discharge(2.0))


@pytest.mark.parametrize("variant", ["keithley", "ea-modbus-tcp", "binder", "f4", "scpi-serial"])
@pytest.mark.parametrize("kind", SPOILERS)
def test_a_real_link_gives_up_in_time_and_recovers(bench_for, variant, kind):
    bench = bench_for(variant, served=True)
    begin(bench)
    (link,) = bench.device._links
    link._timeout_s = 0.05
    bench.fault(kind, duration_s=100, value=50.0 if kind.endswith("reply") else None)
    with pytest.raises(LinkError):
        bench.device.read()
    bench.wait(101)
    # A loaded machine may miss the short time limit, so the controller's retries stand in here.
    for link._timeout_s in (0.1, 0.5, 2.0):
        try:
            bench.device.reconnect()
            reading = bench.device.read()
            break
        except LinkError:
            continue
    expected = (pytest.approx(bench.cell.voltage_v, abs=0.01), pytest.approx(-1, abs=0.01))
    if bench.kind == "tester":
        assert reading == expected
    else:
        assert (reading[0] if bench.kind == "chamber" else reading) == pytest.approx(25, abs=0.2)


def test_a_fault_is_in_force_at_once_on_a_bench_that_was_slow_to_build(bench_for, monkeypatch):
    def held_up(clock, seed):
        clock.sleep(60)
        return SimBench(clock, seed)

    monkeypatch.setattr("tests.drivers.benches.SimBench", held_up)
    bench = bench_for("ea-modbus-tcp", served=True)
    bench.fault("late-reply")
    assert [fault.kind for fault in bench.emulator().faults] == ["late-reply"]


@pytest.mark.parametrize(
    "variant", ["keithley", "ea-rtu-over-tcp", "ea-rtu-serial", "itech-serial"]
)
def test_a_reply_that_is_split_but_in_time_is_put_together(bench_for, variant):
    bench = bench_for(variant, served=True)
    tester = bench.start(charge(1.0))
    bench.fault("split-reply", value=0.02)
    assert tester.read() == pytest.approx((bench.cell.voltage_v, 1.0), abs=0.01)


class SlowCable:
    """A serial sensor that answers `delay_s` late, always with the same words."""

    def __init__(self, clock, delay_s):
        self.clock, self.delay_s, self.coming = clock, delay_s, []

    def send(self, data):
        self.coming.append((self.clock.now() + self.delay_s, b"25.0\n"))

    def receive(self, timeout_s):
        if self.coming and self.coming[0][0] <= self.clock.now() + timeout_s:
            self.clock.sleep(max(self.coming[0][0] - self.clock.now(), 0))
            return self.coming.pop(0)[1]
        self.clock.sleep(timeout_s)
        return b""

    def close(self):
        pass


@pytest.mark.parametrize("delay_s", [1.1, 1.9, 2.1, 2.5, 2.9, 3.5, 4.5, 5.5, 7.5])
def test_a_slow_serial_instrument_cannot_fall_into_step_with_the_retries(delay_s):
    clock = Clock()
    cable = SlowCable(clock, delay_s)
    link = ScpiLink("ASRL/dev/slow::INSTR", Wire(clock, local=lambda _: cable), timeout_s=1.0)
    link.claim()
    for _ in range(30):
        with pytest.raises(LinkError):
            link.connect()
            link.query("*IDN?")
            link.measure("READ?")
    link.release()


@pytest.mark.parametrize(
    "reply",
    [b"123\n", b".7123\n", b"nan\n", b"3_7.1\n", b"3.7,1.0\n", b"\n", b"3.6\n3.7\n", b"9" * 5000],
)
def test_a_reply_that_is_not_one_measurement_closes_the_link(tmp_path, reply):
    with scripted(tmp_path, reply) as link:
        with pytest.raises(LinkError):
            link.measure("MEAS:VOLT?")
        assert not link.up


def test_a_reply_that_was_not_asked_for_is_not_the_next_reading(tmp_path):
    with scripted(tmp_path, b"3.6\n") as link:
        link.write("OUTP ON")
        assert select.select([link._line.port._socket], [], [], 30)[0]
        with pytest.raises(LinkError, match="not asked for"):
            link.measure("MEAS:VOLT?")


def test_a_setting_that_does_not_read_back_is_an_error(tmp_path):
    with (
        scripted(tmp_path, b"", *[b"4.30\n"] * 3) as link,
        pytest.raises(InstrumentError, match=r"VOLT\? gives 4.30, not 4.2"),
    ):
        link.configure({"VOLT": 4.2})


def test_a_socket_sends_without_delay(tmp_path):
    with scripted(tmp_path) as link:
        assert link._line.port._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize("variant", ["keithley", "f4t-modbus-tcp"])
def test_a_socket_works_in_a_process_with_over_1024_open_files(bench_for, variant):
    resource = pytest.importorskip("resource")
    host.allow_open_files()
    require(resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 2000, "a limit of 2000 open files")
    bench = bench_for(variant)
    with ExitStack() as stack:
        for _ in range(1024):
            stack.enter_context(socket.socket())
        stack.enter_context(bench.sim.serve())
        device = stack.enter_context(closing(build(bench.kind, bench.driver, bench.table, Wire())))
        assert device.open().simulated


def test_an_interrupt_between_request_and_reply_closes_the_link(bench_for):
    bench = bench_for("keithley")
    tester = bench.start(discharge(1.0))
    port = tester._link._line.port

    def interrupted(data):
        type(port).send(port, data)
        raise KeyboardInterrupt

    port.send = interrupted
    with pytest.raises(KeyboardInterrupt):
        tester.read()
    assert not tester._link.up
    tester.off()
    assert bench.cell.current_a == 0


@pytest.mark.parametrize("variant", ["keithley", "ea-scpi", "itech", "rigol"])
def test_verify_reports_the_error_queue(bench_for, variant):
    bench = bench_for(variant)
    tester = bench.start()
    bench.emulator().answer(b"NONSENSE\n")
    with pytest.raises(InstrumentError, match=r"reports -1\d\d,"):
        tester.verify()
    tester.verify()


@pytest.mark.parametrize("variant", TESTERS)
def test_verify_notices_an_output_switched_off_at_the_panel(bench_for, variant):
    bench = bench_for(variant)
    tester, emulator = bench.start(charge(1.0)), bench.emulator()
    if variant.startswith("ea"):
        emulator.stage.switch(False)
    elif variant == "maccor":
        emulator.halt()
    else:
        emulator.answer(b"OUTP OFF\n")
    with pytest.raises(InstrumentError, match=r"OUTP|output"):
        tester.verify()


def test_another_instrument_at_the_address_is_refused(bench_for):
    bench = bench_for("keithley")
    with pytest.raises(InstrumentError, match=r"is 'KEITHLEY.*which this driver is not for"):
        build("tester", "itech-it6000c", bench.table, bench.link_wire).open()
    bench.start()
    bench.emulator().query("*IDN?", lambda: "KEITHLEY INSTRUMENTS,MODEL 2460,04407385,1.7.16a")
    bench.emulator()._polls.clear()
    with pytest.raises(InstrumentError, match="04407385"):
        bench.device.reconnect()


@pytest.mark.parametrize("variant", ["keithley", "f4t-modbus-tcp", "f4", "itech-serial"])
def test_nothing_at_the_address_is_a_link_error_that_names_it(bench_for, variant):
    bench = bench_for(variant)
    with pytest.raises(LinkError) as error:
        build(bench.kind, bench.driver, bench.table, Wire()).open()
    assert bench.table["address"] in str(error.value)


OWNER = """
import sys
from drivers import Wire, lookup
spec = lookup("chamber", "watlow-f4t")
spec.build(spec.options(address=sys.argv[1], timeout_s=10), Wire()).open()
print("open", flush=True)
sys.stdin.read()
"""


def test_one_process_owns_an_instrument_under_any_spelling_until_it_dies(bench_for):
    bench = bench_for("f4t-modbus-tcp", served=True)
    command = [
        sys.executable,
        "-c",
        OWNER,
        bench.table["address"].replace("127.0.0.1", "LocalHost"),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as owner:
        try:
            assert owner.stdout.readline() == "open\n"
            with pytest.raises(BusyError, match="another process"):
                bench.device.open()
        finally:
            owner.kill()
    assert bench.device.open().simulated


def test_a_sensor_and_a_chamber_share_one_controller_from_two_threads(bench_for, tmp_path):
    bench = bench_for("f4t-modbus-tcp", served=True)
    table = {"address": bench.table["address"], "value_register": 28906, "timeout_s": 5}
    bench.sim.add_channel(
        "ch1", "keithley-24x0", {"address": address(SOCKET, tmp_path)}, bench.cell
    )
    bench.sim.add_sensor("volts", "modbus", table, "ch1", "voltage")
    sensor, chamber = build("sensor", "modbus", table, Wire()), bench.device
    chamber.open()
    sensor.open()
    with ThreadPoolExecutor(2) as pool:
        volts = pool.submit(lambda: [sensor.read() for _ in range(100)])
        degrees = pool.submit(lambda: [chamber.read().temperature_c for _ in range(10)])
    assert volts.result() == pytest.approx([bench.cell.voltage_v] * 100, abs=1e-3)
    assert degrees.result() == pytest.approx([25] * 10, abs=0.2)
    sensor.close()
    assert chamber.read().fault is None


def test_two_units_share_one_serial_cable(bench_for):
    bench = bench_for("modbus-serial", served=True)
    table = {**bench.table, "unit": 2, "scale": 0.001}
    bench.sim.add_sensor("volts", "modbus", table, "ch1", "voltage")
    voltmeter = build("sensor", "modbus", table, Wire())
    voltmeter.open()
    bench.device.open()
    assert voltmeter.read() == pytest.approx(bench.cell.voltage_v, abs=1e-3)
    assert bench.device.read() == pytest.approx(25, abs=0.15)
    voltmeter.close()


def test_messages_keep_the_instruments_gap(bench_for):
    bench = bench_for("ea-modbus-tcp", served=True)
    clock = Clock()
    link = ModbusLink(bench.table["address"], Wire(clock), 5, 0, gap_s=0.01)
    link.claim()
    link.connect()
    for _ in range(4):
        link.integer(500)
    link.release()
    assert clock.now() == pytest.approx(0.03)


def test_the_trace_shows_both_directions(bench_for):
    bench = bench_for("keithley")
    bench.start(REST).read()
    assert [direction for direction, _ in bench.wire] == [">", "<"]
    assert bench.wire[1][1].endswith(b";1\n")
