import gc
import io
import os
import re
import sys
import time
import weakref
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest

from rig.cli import progress
from rig.cli.terminal import Terminal
from rig.files import reading
from tests.support import wait_for


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.delenv("RIG_PROGRESS")
    monkeypatch.setattr(progress, "SILENCE_S", 0.02)
    monkeypatch.setattr(progress, "_LOOK_EVERY_S", 0.01)


def wait_for_text(text, stream):
    wait_for(lambda: text in stream.getvalue(), 30)


def stderr_to(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def test_a_slow_command_says_what_it_does_and_leaves_its_json_clean(rig, tmp_path, monkeypatch):
    log = tmp_path / "log.bdf.csv"
    log.write_text("Test Time / s,Voltage / V,Current / A\n0,4,0\n1,4,0\n", encoding="utf-8")
    err, table = stderr_to(io.StringIO(), monkeypatch), reading._table
    monkeypatch.setattr(reading, "_table", lambda *a: wait_for_text("Reading", err) or table(*a))
    done = rig("import", log, "--json")
    assert done.out.startswith("{") and done.out.endswith("}\n") and "..." not in done.out
    assert re.search(r"^Reading the log \.\.\. \d+ s$", err.getvalue(), re.MULTILINE)


def test_a_terminal_gets_one_line_which_is_wiped_before_anything_else(monkeypatch):
    class Screen(io.StringIO):
        isatty = fileno = lambda _: True

    screen = stderr_to(Screen(), monkeypatch)
    monkeypatch.setattr(os, "get_terminal_size", lambda _: os.terminal_size((13, 24)))
    with progress.showing_progress():
        progress.say("Scoring log 2 of 9")
        wait_for_text("Scoring", screen)
        print("warning", file=sys.stderr)
    before, after = screen.getvalue().split("warning\n")
    assert before.endswith(f"Scoring log \r{' ' * 12}\r") and "\n" not in before + after


@pytest.mark.parametrize("how", ["asking", "serving", "switched off"])
def test_nothing_is_said_over_a_question_by_a_ready_service_or_when_off(how, monkeypatch):
    err = stderr_to(io.StringIO(), monkeypatch)
    if how == "switched off":
        monkeypatch.setenv("RIG_PROGRESS", "0")
    with progress.showing_progress():
        if how == "serving":
            progress.serving()
        print("Go on? ", end="" if how == "asking" else "\n", file=sys.stderr)
        time.sleep(0.15)
    assert err.getvalue().rstrip().endswith("Go on?")


@pytest.mark.parametrize("virtual", [True, False])
def test_only_the_log_of_a_campaign_in_real_time_settles_down(virtual, monkeypatch):
    err = stderr_to(io.StringIO(), monkeypatch)
    monkeypatch.setattr(progress, "_SETTLED_AFTER_S", 0.0)
    monkeypatch.setattr(progress, "SILENCE_S", 0.0)
    monkeypatch.setattr(progress, "current", progress.Progress())
    Terminal().lanes([SimpleNamespace(live={}, virtual=virtual)])
    progress.current._look()
    assert ("..." in err.getvalue()) == virtual


def test_every_activity_names_a_module_that_exists():
    assert all(map(find_spec, progress.ACTIVITIES))


def test_looking_at_the_work_keeps_none_of_its_memory_alive():
    def work():
        rows = np.zeros(1)
        progress.Progress().line()
        return weakref.ref(rows)

    gc.disable()
    try:
        assert work()() is None
    finally:
        gc.enable()
