"""Controllers as processes, against emulators on loopback sockets."""

import errno
import json
import signal
import sqlite3
import sys
import threading
from contextlib import closing

import psutil
import pytest

from db import Database
from drivers.sim.faults import Fault
from rig import run_campaign
from tests.postgres import PASSWORD, Postgres
from tests.rig.benches import TESTERS, serials, steps, write_bench, write_campaign
from tests.rig.sockets import Started, all_off, discharging, served
from tests.support import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

LONG = steps("Discharge at 1C for 10 min")


def stored(db, read):
    with Database(db) as database:
        return read(database)


def status(db):
    return stored(db, lambda database: database.campaign(1)["status"])


def kinds(db):
    return stored(db, lambda database: {event["kind"] for event in database.events()})


def has_samples(db):
    return stored(db, lambda database: any(run["samples"] > 3 for run in database.runs()))


def test_sockets_and_the_virtual_clock_log_the_same_steps(rig, tmp_path):
    test = steps("Discharge at 1C for 2 s", "Rest for 1 s", "Charge at 3 W for 1.5 s")
    path = write_campaign(tmp_path, test, estimators=["ah"])
    with Started(tmp_path, "sim", "bench.toml") as sim:
        sim.until(lambda: "ready" in sim.said)
        found = json.loads(rig("probe", "bench.toml", "--json").out)
        assert [entry["error"] for entry in found] == [None] * 3
        assert found[1]["identity"]["simulated"]
        with Started(tmp_path, "run", path, "--trace", "wire.log") as run:
            assert run.wait(120) == 0, run.said
    assert rig("run", path, "--sim").code == 0
    with Database(tmp_path / "rig.db") as database:
        real, virtual = database.runs()
        assert real["simulated"]
        assert real["samples"] + real["missed_ticks"] >= virtual["samples"] == 46
        names = [[(s["text"], s["ended_by"]) for s in database.steps(n)] for n in (1, 2)]
    assert names[0] == names[1]
    assert "SOUR:VOLT:ILIM" in (tmp_path / "wire.log").read_text(encoding="ascii")


def test_pulses_are_analysed_in_a_process_of_their_own(tmp_path):
    short = {"pulse_s": 1, "regen_s": 1, "pulse_rest_s": 1, "soc_step": 0.0005, "rest_s": 0}
    test = {"profile": "hppc", "prepare": False, "parameters": short | {"points": 1}}
    path = write_campaign(tmp_path, test)
    with served(tmp_path / "bench.toml"), Started(tmp_path, "run", path) as run:
        assert run.wait(120) == 0, run.said
    first, *_ = stored(tmp_path / "rig.db", lambda database: database.pulses(1))
    assert first["current_a"] == pytest.approx(-2.9, abs=0.01)


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_the_guardian_switches_every_tester_off(tmp_path, name):
    bench = write_bench(tmp_path, list(TESTERS), thermometer=None)
    path = write_campaign(tmp_path, LONG, serials=serials(len(TESTERS)))
    with served(bench) as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        run.send_signal(getattr(signal, name))
        wait_for(lambda: run.said.count("the output is now off") == len(TESTERS))
        assert all_off(sim)
        assert run.wait(10) == -signal.SIGKILL


@pytest.mark.parametrize("names", [["SIGINT", "SIGINT"], ["SIGTERM"], ["rig stop"]])
def test_a_stop_ends_with_the_output_off(rig, tmp_path, names):
    path = write_campaign(tmp_path, LONG)
    with served(tmp_path / "bench.toml") as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        for name in names:
            rig("stop", "bench.toml") if name == "rig stop" else run.send_signal(
                getattr(signal, name)
            )
        assert run.wait(60) == 130
        assert all_off(sim)
        assert "Traceback" not in run.said
        assert "guardian" not in run.said
    assert status(tmp_path / "rig.db") == "interrupted"


IMPATIENT = """
import signal
from db.writer import Writer
from rig.cli import main

def signalled(writer, timeout_s, flush=Writer.flush):
    Writer.flush = flush
    signal.raise_signal(signal.SIGTERM)
    return flush(writer, timeout_s)

Writer.flush = signalled
main()
"""


def test_a_signal_does_not_cut_the_storing_of_the_last_rows_short(tmp_path):
    path = write_campaign(tmp_path, steps("Rest for 0.5 s"))
    program = [sys.executable, "-c", IMPATIENT]
    with served(tmp_path / "bench.toml"), Started(tmp_path, "run", path, program=program) as run:
        assert run.wait(120) == 0, run.said
    assert status(tmp_path / "rig.db") == "completed"


def test_ctrl_c_does_not_give_up_on_an_output_that_is_out_of_reach(tmp_path):
    path = write_campaign(tmp_path, LONG)
    with served(tmp_path / "bench.toml") as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        fault = Fault(kind="dropped-link", target="ch1", at_s=0)
        sim.switch(fault, on=True)
        run.send_signal(signal.SIGINT)
        run.until(lambda: "OUTPUT MAY STILL BE ON" in run.said)
        run.send_signal(signal.SIGINT)
        assert sim.output_on("ch1")
        sim.switch(fault, on=False)
        assert run.wait(60) == 130
        assert all_off(sim)


def test_a_service_obeys_other_terminals_and_resumes_after_a_crash(rig, tmp_path):
    db = tmp_path / "rig.db"
    rig("submit", write_campaign(tmp_path, LONG, auto_resume=True))
    with served(tmp_path / "bench.toml") as sim:
        with Started(tmp_path, "serve", "bench.toml") as service:
            service.until(lambda: discharging(sim) and has_samples(db))
            assert "already works" in rig("serve", "bench.toml").err
            rig("pause", 1)
            service.until(lambda: all_off(sim) and status(db) == "paused")
            rig("resume", 1)
            service.until(lambda: discharging(sim) and "gap" in kinds(db))
            service.kill()
            wait_for(lambda: "the output is now off" in service.said)
        assert "interrupted" in rig("runs").out
        with Started(tmp_path, "serve", "bench.toml", "--until-idle") as service:
            service.until(lambda: discharging(sim) and status(db) == "running")
            rig("cancel", 1)
            assert service.wait(60) == 1
        assert all_off(sim)
    assert {"paused", "gap", "interrupted", "unseen-charge", "cancelled"} <= kinds(db)


def test_a_stalled_tester_and_a_locked_database_hold_up_no_other_channel(tmp_path):
    db, bench = tmp_path / "rig.db", write_bench(tmp_path, channels=2)
    test = steps("Discharge at 1C for 3 s", repeat=2)
    path = write_campaign(tmp_path, test, serials=serials(2))
    with served(bench) as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        fault = Fault(kind="timeout", target="ch2", at_s=0)
        sim.switch(fault, on=True)
        with closing(sqlite3.connect(db, timeout=60)) as other:
            other.execute("begin immediate")
            run.until(lambda: run.said.count("ch1: steps completed") == 2)
        run.until(lambda: "link-lost" in run.said)
        sim.switch(fault, on=False)
        assert run.wait(60) == 1
    healthy = [r for r in stored(db, Database.runs) if r["channel"] == "ch1"]
    assert [r["status"] for r in healthy] == ["completed"] * 2
    assert all(r["samples"] + r["missed_ticks"] >= 31 for r in healthy)


def test_a_run_outlasts_its_postgresql_and_loses_no_sample(tmp_path):
    path = write_campaign(tmp_path, steps("Discharge at 1C for 3 s"), LONG)
    with (
        Postgres() as server,
        served(tmp_path / "bench.toml") as sim,
        Started(tmp_path, "run", path, "--db", server.url) as run,
    ):
        run.until(lambda: discharging(sim))
        server.stop()
        run.until(lambda: "steps completed" in run.said)
        server.start()
        run.until(lambda: len(stored(server.url, Database.runs)) == 2)
        run.terminate()
        assert run.wait(60) == 130
        first = stored(server.url, Database.runs)[0]
        seq = stored(server.url, lambda database: database.samples(first["id"])["seq"])
    assert first["samples"] + first["missed_ticks"] >= 31
    assert seq.tolist() == list(range(first["samples"]))
    assert PASSWORD not in run.said


def test_an_absent_instrument_fails_the_run_and_says_where_it_looked(rig, tmp_path):
    done = rig("run", write_campaign(tmp_path, LONG))
    assert done.code == 1
    assert "TCPIP::127.0.0.1" in done.err
    assert rig("probe", "bench.toml").code == 1


def freeze(run):
    """The guardian first, so that neither can switch off. Gives the controller's children."""
    children = psutil.Process(run.pid).children()
    for process in (*children, run):
        process.send_signal(signal.SIGSTOP)
    return children


def kill_with_guardian(run):
    for process in (*freeze(run), run):
        process.kill()
    run.wait()


@pytest.mark.parametrize("kind", ["garbage", "late-reply"])
def test_the_guardian_sends_off_although_no_tester_answers_sense(tmp_path, kind):
    bench = write_bench(tmp_path, list(TESTERS), chamber=None, thermometer=None)
    path = write_campaign(tmp_path, LONG, serials=serials(len(TESTERS)), rate_hz=1)
    with served(bench) as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        children = freeze(run)
        for channel in sim.cells:
            sim.switch(Fault(kind=kind, target=channel, at_s=0), on=True)
        run.kill()
        for child in children:
            child.resume()
        wait_for(lambda: all_off(sim))
        assert "the output is now off" not in run.said


@pytest.mark.parametrize("command", [("stop", "bench.toml"), ("cancel", 1)])
def test_a_command_switches_off_what_a_dead_controller_left_on(rig, tmp_path, command):
    path = write_campaign(tmp_path, LONG)
    with served(tmp_path / "bench.toml") as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        kill_with_guardian(run)
        assert sim.output_on("ch1")
        done = rig(*command)
        assert (done.code, all_off(sim)) == (0, True), done.err


def test_commands_fail_loudly_while_an_output_cannot_be_confirmed_off(rig, tmp_path):
    path = write_campaign(tmp_path, LONG)
    with served(tmp_path / "bench.toml") as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        kill_with_guardian(run)
        sim.switch(Fault(kind="dropped-link", target="ch1", at_s=0), on=True)
        for words in (
            ("stop", "bench.toml"),
            ("cancel", 1),
            ("serve", "bench.toml", "--until-idle"),
        ):
            done = rig(*words)
            assert (done.code, "MAY STILL BE ON" in done.err) == (1, True), words
        assert status(tmp_path / "rig.db") == "cancelled"


def test_a_stop_needs_neither_the_calendar_nor_free_disk(rig, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = write_campaign(tmp_path, LONG)
    with served(tmp_path / "bench.toml") as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        with monkeypatch.context() as broken:
            for name in ("write_text", "write_bytes", "touch"):
                broken.setattr(f"pathlib.Path.{name}", full)
            broken.setattr("rig.bench.host.datetime", None)
            assert rig("stop", "bench.toml").code == 0
        assert (all_off(sim), run.wait(60)) == (True, 130)


def test_a_guardian_that_cannot_be_restarted_is_a_trip(tmp_path, monkeypatch):
    path = write_campaign(tmp_path, LONG)

    def lose_the_guardian():
        wait_for(lambda: discharging(sim))
        monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
        for child in psutil.Process().children():
            if child not in before:
                child.kill()

    before = psutil.Process().children()
    with served(tmp_path / "bench.toml") as sim, pytest.warns(UserWarning, match="watchdog"):
        threading.Thread(target=lose_the_guardian, daemon=True).start()
        result = run_campaign(path, db=tmp_path / "rig.db")
        assert (result.status, all_off(sim)) == ("tripped", True)
    assert "guardian-lost" in kinds(tmp_path / "rig.db")


def test_the_guardian_goes_on_trying_after_another_command_has_tried_too(rig, tmp_path):
    path = write_campaign(tmp_path, LONG)
    with served(tmp_path / "bench.toml") as sim, Started(tmp_path, "run", path) as run:
        run.until(lambda: discharging(sim))
        fault = Fault(kind="timeout", target="ch1", at_s=0)
        sim.switch(fault, on=True)
        run.kill()
        wait_for(lambda: "still trying" in run.said)
        assert rig("serve", "bench.toml", "--until-idle").code == 1
        sim.switch(fault, on=False)
        wait_for(lambda: all_off(sim))
