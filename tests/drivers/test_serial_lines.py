"""What the links assume of the libraries that open a serial line."""

import os
from contextlib import closing

import pytest

from drivers.links import can
from drivers.links.address import parse_address
from drivers.links.visa_port import open_visa
from tests.support import outside, require, wait_for

FRAME = b"t3551AA\r"


@pytest.fixture
def line():
    """The far end of a serial line, and the name of its port."""
    require(hasattr(os, "openpty"), "needs a pseudo-terminal")
    far, near = os.openpty()
    yield far, os.ttyname(near)
    os.close(far)
    os.close(near)


def test_a_serial_instrument_is_opened_as_8n1_with_no_flow_control(line):
    import termios

    far, name = line
    with closing(open_visa(parse_address(f"ASRL{name}::INSTR"), 1.0, "@py")):
        inputs, _, controls, *_ = termios.tcgetattr(far)
    assert controls & termios.CSIZE == termios.CS8
    # A pseudo-terminal clears PARENB, so odd parity shows only as PARODD.
    assert not controls & (termios.PARENB | termios.PARODD | termios.CSTOPB | termios.CRTSCTS)
    assert not inputs & (termios.IXON | termios.IXOFF)


@pytest.mark.parametrize(("frames", "first"), [(5, FRAME), (100, b"?\r")])
def test_can_frames_that_have_piled_up_are_dropped_as_too_old(line, monkeypatch, frames, first):
    outside("can")
    monkeypatch.setattr(can, "_LONGEST_DRAIN_S", -1.0)
    monkeypatch.setattr(can, "_MOST_BACKLOG", 20 * len(FRAME))
    far, name = line
    with closing(can.BusPort(can.parse_can(f"slcan://{name}"))) as port:
        os.write(far, frames * FRAME)
        wait_for(lambda: port._backlog() == frames * len(FRAME))
        assert port.receive(1.0) == first
