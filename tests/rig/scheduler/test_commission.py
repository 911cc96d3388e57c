"""`rig commission` passes clean emulators, catches what is not ideal, and ends with all off."""

import json
import signal
import subprocess
import sys
import tomllib
from contextlib import closing
from types import SimpleNamespace

import pytest

from drivers.sim.faults import Fault
from rig.clock import VirtualClock
from rig.config.bench import load_bench
from rig.config.cell import load_cell
from rig.errors import InputError
from rig.scheduler.commission.procedure import Commissioning, trial_currents
from tests.rig.benches import CHAMBERS, TESTERS, write_bench, write_toml
from tests.rig.sockets import Started, all_off, served
from tests.support import RIG, rig_process, wait_for

KINDS = ["keithley", "ea-modbus-tcp", "ea-scpi", "itech", "rigol"]
CELL = "panasonic-18650pf"


def bench_with(folder, tester, tables=None, **layout):
    path = write_bench(folder, tester, **layout)
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    for name, keys in (tables or {}).items():
        kind = "channels" if name == "ch1" else "chambers" if name == "oven" else "sensors"
        data[kind][name] |= keys
    return write_toml(path, data)


def commission(folder, tester, tables=None, cell=CELL, faults=(), tamper=None, **layout):
    """On the virtual clock. Chambers are moved only where one is asked for."""
    bench = load_bench(bench_with(folder, tester, tables, **{"chamber": None} | layout))
    cell, found = load_cell(cell), {}

    def report(name, finding):
        found[finding.check if name == "ch1" else f"{name} {finding.check}"] = finding

    with closing(Commissioning(bench, cell, VirtualClock(), report)) as work:
        sim = work.simulate([Fault(**fault) for fault in faults]).bench
        if tamper:
            tamper(sim)
        work.run(trial_currents(bench, cell), move_chambers=True)
        on = sim.output_on("ch1")
    flagged = {
        name: each.verdict for name, each in found.items() if each.verdict in ("fail", "note")
    }
    keys = {key: value for each in found.values() for key, value in each.keys.items()}
    return SimpleNamespace(found=found, flagged=flagged, keys=keys, on=on, cell=sim.cells["ch1"])


def failed(done):
    return {check for check, verdict in done.flagged.items() if verdict == "fail"}


def flawed(**flaws):
    return {"ch1": {"simulation": flaws}}


@pytest.mark.parametrize("tester", TESTERS)
@pytest.mark.parametrize("cell", [CELL, "lfp-26650", "ncm-70ah"])
def test_clean_emulators_pass_at_a_small_current(tmp_path, tester, cell):
    done = commission(tmp_path, tester, cell=cell, voltmeter="scpi" if cell == CELL else None)
    assert done.flagged == {}
    for check in ("sign", "charge bound", "discharge bound", "refresh time", "zero offset", "off"):
        assert done.found[check].verdict == "pass"
    assert (done.found["watchdog"].verdict == "pass") == (tester in ("itech", "ea-scpi"))
    extremes = done.cell.extremes
    assert max(extremes.max_current_a, -extremes.min_current_a) < 0.11 * done.cell.capacity_ah
    assert abs(done.cell.soc - 0.6) < 0.001
    assert not done.on


@pytest.mark.parametrize("tester", KINDS)
@pytest.mark.parametrize(
    ("flaws", "flagged"),
    [
        ({"refresh_s": 0.5}, {"refresh time": "fail"}),
        ({"reply_s": 0.05}, {"reply time": "note"}),
        ({"voltage_offset_v": 0.02}, {"voltage reading": "fail"}),
        ({"voltage_offset_v": -0.02}, {"voltage reading": "fail"}),
        ({"voltage_gain": 1.006}, {"voltage reading": "fail"}),
        ({"current_gain": 0.96}, {"current gain": "fail"}),
        ({"current_offset_a": 0.03}, {"zero offset": "fail"}),
        ({"left_settings": True}, {"left settings": "note"}),
    ],
)
def test_each_imperfection_is_caught_by_its_own_check(tmp_path, tester, flaws, flagged):
    assert commission(tmp_path, tester, flawed(**flaws)).flagged == flagged


@pytest.mark.parametrize("tester", KINDS)
def test_the_measured_keys_are_right_and_a_bench_with_them_passes(tmp_path, tester):
    table = flawed(refresh_s=0.4, current_offset_a=-0.03, lead_ohm=0.05, reply_s=0.005)
    if tester == "keithley":
        table["ch1"]["four_wire"] = False
    layout = {"voltmeter": None if tester == "rigol" else "scpi"}
    done = commission(tmp_path, tester, table, **layout)
    assert failed(done) == {"refresh time", "zero offset", "lead resistance"}
    assert 0.4 <= done.keys["refresh_s"] <= 0.43
    assert done.keys["zero_offset_a"] == pytest.approx(-0.03, abs=0.005)
    assert done.keys["lead_ohm"] == pytest.approx(0.05, abs=0.01)
    table["ch1"] |= done.keys
    assert not failed(commission(tmp_path, tester, table, **layout))


def test_a_rigols_reading_while_off_is_reported(tmp_path):
    done = commission(tmp_path, "rigol", flawed(off_current_a=0.011, refresh_s=0.2))
    assert done.flagged == {"reading while off": "note"}
    assert "11 mA" in done.found["reading while off"].detail


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"von_latch_off": False, "acknowledge": []}, "fail"),
        ({"simulation": {"von_latch": True}, "acknowledge": ["no-discharge-floor"]}, "fail"),
        ({"von_latch_off": False, "acknowledge": ["no-discharge-floor"]}, "note"),
    ],
)
def test_a_latched_rigol_is_caught_whatever_the_bench_says(tmp_path, keys, verdict):
    done = commission(tmp_path, "rigol", {"ch1": keys})
    assert done.flagged == {"discharge bound": verdict, "Von latch": verdict}
    assert done.keys["von_latch_off"] is False


def test_a_latch_that_is_off_gives_the_key(tmp_path):
    table = {"ch1": {"von_latch_off": False, "simulation": {"von_latch": False}}}
    assert commission(tmp_path, "rigol", table).keys == {"von_latch_off": True}


def reverse_sign(sim):
    meter = sim._terminals["ch1"].ammeter
    meter.read = lambda value, sigma, read=meter.read: -read(value, sigma)


def ignore_bound(bound_v):
    def tamper(sim):
        terminals = sim._terminals["ch1"]

        def drive(target_v, charge_a, discharge_a, drive=terminals.drive):
            drive(
                bound_v if (charge_a if bound_v else discharge_a) else target_v,
                charge_a,
                discharge_a,
            )

        terminals.drive = drive

    return tamper


def disable_watchdog(sim):
    emulator = sim.emulators("ch1")[0]
    emulator.supervise = lambda _, supervise=emulator.supervise: supervise(0.0)


def weld_relay(sim):
    sim._terminals["ch1"].disconnect = lambda: None


@pytest.mark.parametrize(
    ("tester", "tamper", "check"),
    [
        ("keithley", reverse_sign, "sign"),
        ("itech", ignore_bound(5.0), "charge bound"),
        ("itech", ignore_bound(0.0), "discharge bound"),
        ("itech", disable_watchdog, "watchdog"),
        ("ea-scpi", disable_watchdog, "watchdog"),
        ("itech", weld_relay, "off"),
    ],
)
def test_an_instrument_that_breaks_an_assumption_fails(tmp_path, tester, tamper, check):
    done = commission(tmp_path, tester, tamper=tamper, voltmeter="scpi")
    assert done.flagged[check] == "fail"
    assert not done.on


@pytest.mark.parametrize("chamber", CHAMBERS)
def test_clean_chambers_pass(tmp_path, chamber):
    done = commission(tmp_path, "keithley", chamber=chamber)
    assert done.flagged == {}
    assert ("oven overshoot" in done.found) == (chamber != "manual")


@pytest.mark.parametrize(
    ("name", "flaws", "flagged"),
    [
        ("oven", {"overshoot_c": 3.0}, {"oven overshoot": "note"}),
        ("t1", {"offset": 2.0}, {"t1 reading": "fail"}),
        ("t1", {"refresh_s": 1.0}, {"t1 refresh time": "note"}),
        ("v1", {"offset": 0.02}, {"voltage sensor": "fail"}),
        ("v1", {"refresh_s": 1.0}, {"v1 refresh time": "note"}),
    ],
)
def test_chambers_and_sensors_that_are_not_ideal_are_caught(tmp_path, name, flaws, flagged):
    layout = {"chamber": "f4t-modbus", "voltmeter": "scpi"}
    assert (
        commission(tmp_path, "keithley", {name: {"simulation": flaws}}, **layout).flagged == flagged
    )


def test_a_stuck_thermometer_does_not_follow_the_chamber(tmp_path):
    fault = {"kind": "stuck-sensor", "target": "t1", "at_s": 0}
    done = commission(tmp_path, "keithley", faults=[fault], chamber="f4t-modbus")
    assert done.flagged["oven thermometer follows"] == "fail"


@pytest.mark.parametrize(
    ("target", "kind", "at_s", "check"),
    [
        ("t1", "timeout", 0, "temperature"),
        ("ch1", "open-sense", 0, "cell"),
        ("ch1", "open-sense", 3, "limits"),
        ("ch1", "reboot", 3, "instrument"),
        ("ch1", "garbage", 3, "left off"),
    ],
)
def test_a_fault_ends_the_checks_with_the_output_off(tmp_path, target, kind, at_s, check):
    done = commission(tmp_path, "keithley", faults=[{"kind": kind, "target": target, "at_s": at_s}])
    assert done.flagged[check] == "fail"
    assert not done.on
    assert at_s or done.cell.extremes.max_current_a == 0


def test_an_output_out_of_reach_is_said_to_be_on(tmp_path):
    done = commission(
        tmp_path, "keithley", faults=[{"kind": "timeout", "target": "ch1", "at_s": 3}]
    )
    assert done.on
    assert "OUTPUT MAY STILL BE ON" in done.found["left off"].detail


def test_a_cell_too_cold_to_charge_gets_no_current(tmp_path):
    done = commission(tmp_path, "keithley", {"t1": {"simulation": {"offset": -30.0}}})
    assert "may not be charged" in done.found["temperature"].detail
    assert done.cell.extremes.max_current_a == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((["ch2"],), "did you mean 'ch1'"), (((), 3.0), "at most 2.9 A"), (((), -1.0), "above 0")],
)
def test_a_wrong_channel_or_current_is_refused(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        trial_currents(load_bench(write_bench(tmp_path)), load_cell(CELL), *arguments)


def test_the_command_prints_findings_and_keys_and_writes_a_wire_log(tmp_path):
    bench = bench_with(tmp_path, "keithley", flawed(refresh_s=0.3), notify=["json://me:secret@x"])
    done = rig_process("commission", bench, "--sim", "--json", cwd=tmp_path)
    said = json.loads(done.stdout)
    assert (done.returncode, said["passed"], list(said["keys"]["ch1"])) == (1, False, ["refresh_s"])
    log = (tmp_path / "commission.log").read_text(encoding="ascii")
    assert all(text in log for text in ("cellrig ", "*IDN?", "refresh time: fail"))
    assert "secret" not in log


def test_nothing_is_sent_until_the_user_agrees(tmp_path):
    command = [*RIG, "commission", write_bench(tmp_path), "--cell", CELL]
    done = subprocess.run(command, cwd=tmp_path, input="n\n", capture_output=True, text=True)
    assert done.returncode == 1
    assert "ch1, at up to 0.29 A" in done.stderr
    assert not (tmp_path / "commission.log").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL", "rig stop"])
def test_every_way_out_leaves_the_output_off(rig, tmp_path, name):
    bench = bench_with(tmp_path, "keithley", {"ch1": {"timeout_s": 5}}, chamber=None)
    words = ("commission", bench, "--cell", CELL, "--yes")
    with served(bench) as sim, Started(tmp_path, *words) as process:
        process.until(lambda: abs(sim.cells["ch1"].current_a) > 0.05)
        if name == "rig stop":
            assert rig("stop", bench).code == 0
        else:
            process.send_signal(getattr(signal, name))
        assert process.wait(60) != 0
        if name == "SIGKILL":
            wait_for(lambda: all_off(sim))
        else:
            assert "the output is confirmed off" in process.said
        assert all_off(sim)
