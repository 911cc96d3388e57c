"""Off goes out on every link before any reply is awaited."""

import threading

import pytest

from drivers import BusyError, DriverError, Identity, InstrumentError, LinkError
from drivers.testers.base import force_off
from tests.drivers.benches import TESTERS, charge, discharge
from tests.support import wait_for

every_tester = pytest.mark.parametrize("variant", TESTERS)
spoilers = pytest.mark.parametrize("kind", ["garbage", "late-reply", "split-reply"])


def orphan(bench, setpoint):
    """Leave the output on, as a killed controller does. Gives the guardian's own driver."""
    bench.start(setpoint)._release()
    return bench.another()


def refuse_to_wait_while_on(bench, tester):
    def dial_watched(address, dial):
        port = dial(address)
        receive = port.receive

        def watched(timeout_s):
            assert not (timeout_s and bench.sim.output_on("it")), "it waits with the output on"
            return receive(timeout_s)

        port.receive = watched
        return port

    for link in tester._links:
        link._dial = lambda address, dial=link._dial: dial_watched(address, dial)


@every_tester
@spoilers
@pytest.mark.parametrize("setpoint", [charge(1.0), discharge(1.0)])
def test_force_off_acts_before_it_waits_and_does_not_claim_success(
    bench_for, variant, kind, setpoint
):
    bench = bench_for(variant)
    guardian = orphan(bench, setpoint)
    refuse_to_wait_while_on(bench, guardian)
    bench.fault(kind, duration_s=5)
    with pytest.raises(LinkError):
        force_off(guardian)
    assert (bench.cell.current_a, bench.sim.output_on("it")) == (0, False)
    bench.wait(10)
    force_off(guardian)


@every_tester
@spoilers
@pytest.mark.parametrize("way_out", ["off", "close"])
def test_an_open_tester_sends_off_before_the_wait_for_late_replies(
    bench_for, variant, kind, way_out
):
    bench = bench_for(variant)
    tester = bench.start(discharge(1.0))
    bench.fault(kind)
    with pytest.raises(LinkError):
        tester.read()
    refuse_to_wait_while_on(bench, tester)
    if way_out == "close":
        tester.close()
    else:
        with pytest.raises(LinkError):
            tester.off()
    assert not bench.sim.output_on("it")


@every_tester
@pytest.mark.parametrize("still_open", [False, True])
def test_force_off_confirms_and_leaves_the_tester_closed(bench, still_open):
    tester = bench.start(charge(1.0)) if still_open else orphan(bench, charge(1.0))
    force_off(tester)
    assert not bench.sim.output_on("it")
    successor = bench.another()
    assert successor.open().simulated
    successor.close()


@every_tester
def test_force_off_acts_behind_garbage_on_a_real_socket_or_serial_port(bench_for, variant):
    bench = bench_for(variant, served=True)
    bench.start(discharge(1.0))._release()
    bench.table["timeout_s"] = 0.2
    bench.fault("garbage")
    with pytest.raises(LinkError):
        force_off(bench.another())
    wait_for(lambda: not bench.sim.output_on("it"), 20)


@every_tester
def test_force_off_leaves_alone_a_tester_that_another_owns(bench_for, variant):
    bench = bench_for(variant)
    bench.start(charge(1.0))
    with pytest.raises(BusyError):
        force_off(bench.another())
    assert bench.sim.output_on("it")


@pytest.mark.parametrize("kind", ["dropped-link", "timeout"])
@pytest.mark.parametrize(("dead", "setpoint"), [("load", charge(1.0)), ("supply", discharge(1.0))])
def test_one_dead_rigol_does_not_keep_the_other_on(bench_for, kind, dead, setpoint):
    bench = bench_for("rigol")
    guardian = orphan(bench, setpoint)
    bench.fault(kind, part=dead)
    with pytest.raises(LinkError):
        force_off(guardian)
    assert bench.cell.current_a == 0


def test_one_rigol_goes_off_while_the_other_is_still_being_dialled(bench_for):
    bench = bench_for("rigol", served=True)
    guardian, off = orphan(bench, discharge(1.0)), threading.Event()

    def dial_in_vain(_):
        wait_for(lambda: not bench.sim.output_on("it"), 20)
        off.set()
        raise TimeoutError("no route")

    guardian._links[0]._dial = dial_in_vain
    with pytest.raises(LinkError, match="no route"):
        force_off(guardian)
    assert off.is_set()


def test_an_itech_goes_off_at_once_though_an_off_delay_was_set(bench_for):
    bench = bench_for("itech")
    guardian = orphan(bench, charge(1.0))
    for command in (b"OUTP:DEL:FALL 60\n", b"OUTP OFF\n"):
        bench.emulator().answer(command)
    assert bench.sim.output_on("it")
    bench.fault("garbage")
    with pytest.raises(LinkError):
        force_off(guardian)
    assert not bench.sim.output_on("it")


def test_an_output_that_stays_on_is_an_error(bench_for):
    bench = bench_for("keithley")
    guardian = orphan(bench, charge(1.0))
    bench.emulator().command("OUTPut", lambda _: None)
    with pytest.raises(InstrumentError, match=r"^the tester did not switch off"):
        force_off(guardian)


class Foreign:
    """Another package's tester."""

    def __init__(self, error=None):
        self.calls, self.error = [], error

    def open(self):
        self.calls.append("open")
        if self.error:
            raise self.error
        return Identity("Acme", "1", "2")

    def off(self):
        self.calls.append("off")

    def close(self):
        self.calls.append("close")


def test_another_packages_tester_is_opened_switched_off_and_closed():
    force_off(tester := Foreign())
    assert tester.calls == ["open", "off", "close"]
    for error, calls in ((LinkError(), ["open", "off", "close"]), (BusyError(), ["open", "close"])):
        with pytest.raises(DriverError):
            force_off(tester := Foreign(error))
        assert tester.calls == calls
