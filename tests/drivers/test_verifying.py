"""Verification in parts, and errors that say what happened."""

import pytest

from drivers import REST, InstrumentError, LinkError
from tests.drivers.benches import TESTERS, charge, discharge, hold

every_tester = pytest.mark.parametrize("variant", TESTERS)
LONGEST_ROUND = 16


def one_round(tester):
    assert any(tester.verify_part() for _ in range(LONGEST_ROUND))


@every_tester
@pytest.mark.parametrize("setpoint", [REST, discharge(1.0), hold(4.0, 1.0, 1.0)])
def test_the_parts_ask_what_verify_asks_one_message_at_a_time(bench_for, variant, setpoint):
    bench = bench_for(variant)
    tester = bench.start(setpoint)
    tester.verify()
    whole, parts, done = bench.sent(), [], False
    while not done:
        done = tester.verify_part()
        (message,) = bench.sent()
        parts.append(message)
    unnumbered = slice(2 * (variant == "ea-modbus-tcp"), None)
    assert sorted(m[unnumbered] for m in parts) == sorted(m[unnumbered] for m in whole)


@every_tester
def test_rounds_end_though_the_set_point_changes_between_parts(bench_for, variant):
    tester = bench_for(variant).start()
    rounds = 0
    for setpoint in [charge(1.0), REST, discharge(2.0), hold(4.0, 1.0, 0.5)] * LONGEST_ROUND:
        tester.apply(setpoint)
        rounds += tester.verify_part()
    assert rounds >= 4


@every_tester
def test_a_restart_is_called_that_whichever_check_sees_it(bench_for, variant):
    for parts_done in range(LONGEST_ROUND):
        bench = bench_for(variant)
        tester = bench.start(charge(1.0))
        for _ in range(parts_done):
            tester.verify_part()
        bench.emulator().power_on()
        with pytest.raises(InstrumentError, match=r"^the tester restarted \(.+\)$"):
            one_round(tester)
            one_round(tester)


@pytest.mark.parametrize("variant", ["keithley", "ea-modbus-tcp", "ea-scpi", "itech"])
@pytest.mark.parametrize("command", [False, True])
def test_a_command_or_the_next_reading_also_names_a_restart(bench_for, variant, command):
    bench = bench_for(variant)
    tester = bench.start(charge(1.0))
    bench.emulator().power_on()
    with pytest.raises(InstrumentError, match=r"^the tester restarted"):
        if command:
            tester.apply(charge(2.0))
        tester.read()


def test_a_restart_of_the_rigol_load_alone_is_named(bench_for):
    bench = bench_for("rigol")
    tester = bench.start(discharge(1.0))
    bench.fault("reboot", part="load")
    with pytest.raises(LinkError):
        tester.read()
    bench.wait(3)
    tester.reconnect()
    with pytest.raises(InstrumentError, match=r"^the tester restarted"):
        tester.verify()


@pytest.mark.parametrize("variant", ["ea-scpi", "itech"])
def test_an_expired_watchdog_is_named(bench_for, variant):
    bench = bench_for(variant)
    tester = bench.start(charge(1.0))
    bench.fault("timeout", duration_s=4)
    bench.wait(5)
    for act in (tester.read, tester.verify):
        with pytest.raises(
            InstrumentError, match=r"^the tester's watchdog switched the output off"
        ):
            act()


@pytest.mark.parametrize(
    ("variant", "command", "happened"),
    [
        ("keithley", b"SOUR:VOLT:ILIM 2\n", "changed the current limit"),
        ("keithley", b"CURR:REL:STAT ON\n", "changed the current's relative offset"),
        ("ea-scpi", b"CURR 2\n", "changed the current limit"),
        ("itech", b"VOLT:LIM 4.1\n", "changed the voltage limit"),
        ("itech", b"OUTP OFF\n", "switched the output off"),
        ("rigol", b"SOUR:CURR 2\n", "changed the current limit"),
    ],
)
def test_a_change_at_the_panel_is_named_before_the_wires_detail(
    bench_for, variant, command, happened
):
    bench = bench_for(variant)
    tester = bench.start(charge(1.0))
    bench.emulator().answer(command)
    with pytest.raises(InstrumentError, match=rf"^someone {happened} \(TCPIP.*\? gives"):
        one_round(tester)


@every_tester
def test_a_part_finishes_a_change_that_a_glitch_cut_short(bench_for, variant):
    bench = bench_for(variant)
    tester = bench.start(charge(1.0))
    bench.fault("timeout", duration_s=0.2)
    with pytest.raises(LinkError):
        tester.apply(discharge(3.0))
    bench.wait(0.5)
    tester.reconnect()
    tester.verify_part()
    assert bench.cell.current_a == pytest.approx(-3.0, abs=0.01)
