"""The rig's end of the serial protocol, against a target that misbehaves on request."""

import os
import socket
import struct
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st
from serial import SerialTimeoutException
from serial.urlhandler import protocol_socket

from estimators import EstimatorError
from rig.estimation.external import frames
from rig.estimation.external.frames import Frame
from rig.estimation.step_time import StepTime
from tests.support import ROOT, free_port, require


class Target(threading.Thread):
    """Counts seconds as its SOC. `spoil` turns a reply's number and bytes into the wire's."""

    def __init__(self, spoil=lambda number, data: data, period_us=0, status=0):
        super().__init__(daemon=True)
        self.spoil, self.started = spoil, struct.pack("<iI", status, period_us)
        self.server = socket.create_server(("127.0.0.1", 0))
        self.url = f"serial:socket://127.0.0.1:{self.server.getsockname()[1]}"
        self.steps = {}
        self.start()

    def run(self):
        with self.server, self.server.accept()[0] as link:
            for number, data in enumerate(iter(lambda: link.recv(999), b"")):
                kind, sequence, payload = frames.decode(data.split(frames.END)[1])
                reply = self.started
                if kind == frames.STEP:
                    self.steps[sequence] = struct.unpack("<4f", payload)[0]
                    reply = struct.pack("<If", 1000 * len(self.steps), sum(self.steps.values()))
                sent = self.spoil(number, frames.encode(Frame(kind.lower(), sequence, reply)))
                if sent is None:
                    return
                link.sendall(sent)


def seconds(code):
    code.start(None, 0.5, 2.0)
    return [code.step(dt_s, -1.0, 3.7, 25.0)["soc"] for dt_s in (0.0, 1.0, 0.5)]


def misnumbered(_, data):
    frame = frames.decode(data.split(frames.END)[1])
    return frames.encode(frame._replace(sequence=frame.sequence ^ 0x8000))


def test_the_manual_s_example_is_what_goes_on_the_wire():
    manual = (ROOT / "docs/serial-protocol.md").read_text(encoding="utf-8")
    step = Frame(b"S", 1, struct.pack("<4f", 1, -2, 3.75, 25))
    estimate = Frame(b"s", 1, struct.pack("<If", 50_000, 0.5))
    for frame in (step, estimate):
        assert frames.encode(frame).hex(" ").upper() in manual
    assert frames.decode(b"123456789\xb1\x29")  # the published check value of this CRC


@given(st.integers(0, 2**16 - 1), st.lists(st.sampled_from([0, 0xC0, 0xDB, 0xDC, 0xDD])))
def test_any_payload_passes_and_a_flipped_bit_does_not(sequence, payload):
    frame = Frame(b"S", sequence, bytes(payload))
    _, inner, _ = frames.encode(frame).split(frames.END)
    assert frames.decode(inner) == frame
    assert frames.decode(bytes([inner[0] ^ 1]) + inner[1:]) is None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda number, data: b"" if number in (0, 3) else data,
        lambda number, data: data[:6] + bytes([data[6] ^ 4]) + data[7:] if number == 2 else data,
        lambda number, data: data[:7] if number == 2 else data,
        lambda number, data: data + data,
        lambda number, data: b"boot v1.2\r\n" + data,
    ],
    ids=["lost", "damaged", "cut", "doubled", "printing"],
)
def test_a_poor_link_changes_no_estimate(load, spoil):
    code = load(Target(spoil).url, timeout_s=0.3)
    assert seconds(code) == [0, 1, 1.5]
    assert code.step_time == pytest.approx((3, 2e-6, 3e-6))
    assert StepTime.parse(code.step_time.describe()) == pytest.approx(code.step_time)


def test_a_processor_gets_the_period_that_it_asks_for(load):
    target = Target(period_us=250_000)
    assert seconds(load(target.url)) == [0.5, 1, 1.5]
    assert list(target.steps.values()) == [0.25] * 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spoil": lambda number, data: data if number < 2 else b""}, "did not answer in 5 tries"),
        ({"spoil": lambda number, data: b"\xfe\x80"}, "no valid reply.*check the baud rate"),
        ({"spoil": misnumbered}, "no valid reply.*speaks the serial protocol"),
        ({"spoil": lambda number, data: data if number < 2 else None}, "its port was lost"),
        ({"status": -4}, "refused to start .* with status -4"),
    ],
    ids=["hung", "garbage", "misnumbered", "unplugged", "refusing"],
)
def test_a_failing_processor_is_named(load, options, message):
    with pytest.raises(EstimatorError, match=message):
        seconds(load(Target(**options).url, timeout_s=0.1))


def test_a_pause_of_the_pc_in_a_write_is_no_lost_port(load, monkeypatch):
    write = protocol_socket.Serial.write

    def overdue(port, data):
        write(port, data)
        raise SerialTimeoutException("Write timeout")  # as pyserial does once the limit has passed

    monkeypatch.setattr(protocol_socket.Serial, "write", overdue)
    assert seconds(load(Target().url)) == [0, 1, 1.5]


def test_a_late_reply_before_a_hang_is_not_blamed_on_the_baud_rate(load):
    replies = []
    target = Target(lambda number, data: replies.append(data) or replies[0] * (number < 2))
    with pytest.raises(EstimatorError, match="it has hung"):
        seconds(load(target.url, timeout_s=0.1))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("serial:", {}, "name the port too"),
        ("serial:/dev/no-such-port", {}, "there is no port /dev/no-such-port"),
        ("serial:tcp://127.0.0.1:1", {}, "is not a port; write it as in"),
        ("serial:socket://127.0.0.1", {}, "is not a port"),
        ("serial:loop://", {"bauds": 9600}, "did you mean 'baud'"),
    ],
)
def test_a_bad_port_or_setting_is_refused(load, name, settings, message):
    with pytest.raises(EstimatorError, match=message):
        load(name, **settings)


def test_a_check_opens_nothing_and_a_start_says_why_it_cannot(load):
    code = load(f"serial:socket://127.0.0.1:{free_port()}", timeout_s=0.05)
    with pytest.raises(EstimatorError, match="its port cannot be opened: Connection refused"):
        code.start(None, 0.5, 2.0)


def test_an_echo_is_no_answer_and_a_port_serves_one_run(load):
    with pytest.raises(EstimatorError, match="no valid reply"):
        load("serial:loop://", timeout_s=0.05).start(None, 0.5, 2.0)
    require(hasattr(os, "openpty"), "needs a pseudo-terminal")
    ends = os.openpty()
    first, second = (load(f"serial:{os.ttyname(ends[1])}", timeout_s=0.05) for _ in range(2))
    with pytest.raises(EstimatorError, match="did not answer"):
        first.start(None, 0.5, 2.0)
    with pytest.raises(EstimatorError, match="another run or program is using it"):
        second.start(None, 0.5, 2.0)
    for end in ends:
        os.close(end)
