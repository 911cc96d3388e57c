"""Work on several cores gives what one core gives."""

import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from rig import InputError
from rig.estimation import comparison, cores
from tests.support import wait_for


@pytest.fixture(autouse=True)
def two_cores_however_small_the_job(monkeypatch):
    monkeypatch.setenv("RIG_CORES", "2")
    monkeypatch.setattr(cores, "WORTH_A_CHILD_S", 0)


@pytest.fixture
def children_first(monkeypatch):
    """This process stands back after its first task, and does only what a child gives back."""
    claim = cores._Board.claim_until_done

    def stand_back(board, wanted, done):
        wait_for(lambda: done is None or not board.waiting, 120)
        return claim(board, wanted, done)

    monkeypatch.setattr(cores._Board, "claim_until_done", stand_back)


def evaluate(*groups):
    return cores.spread(eval, groups)


PID = "__import__('os').getpid()"


def test_results_and_errors_come_in_order_and_no_child_is_left(children_first):
    results = evaluate([PID], [PID, "2"], ["1 / 0"], ["unknown"])
    here, child, two = next(results), next(results), next(results)
    assert here == os.getpid() != child and two == 2
    with pytest.raises(ZeroDivisionError):
        next(results)
    assert not psutil.pid_exists(child)


def test_the_task_of_a_child_that_dies_is_done_here(children_first):
    fatal = f"{PID} == {os.getpid()} or __import__('os')._exit(9)"
    assert list(evaluate(["1"], [fatal])) == [1, True]


def test_a_quick_job_starts_no_process(monkeypatch):
    started = []
    monkeypatch.setattr(cores, "WORTH_A_CHILD_S", 60)
    monkeypatch.setattr(cores, "Child", lambda: started.append(1))
    assert list(cores.spread(time.sleep, [[0.25], [0]])) == [None, None]
    assert not started


def test_a_script_without_a_main_guard_runs_once_and_its_death_ends_its_child(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import time\nfrom rig.estimation.cores import spread\nprint('begun', flush=True)\n"
        'task = \'print(__import__("os").getpid(), flush=True); __import__("time").sleep(99)\'\n'
        "list(spread(exec, [[task], [task]], slow=True))\n",
        encoding="utf-8",
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], **pipes) as parent:
        assert int(parent.stderr.readline()) != parent.pid  # a child prints to stderr
        parent.kill()
        out, err = parent.communicate(timeout=30)  # the pipe ends when the child does
    assert (out.count("begun"), err) == (1, "")


def test_scores_and_notices_are_those_of_one_core(
    write_log, model, mine, monkeypatch, children_first
):
    logs = [write_log(np.full(1500 + n, -2.0), f"{n}.bdf.csv") for n in range(2)]

    def score(names, scenarios):
        notices = []
        found = comparison.compare(logs, names, scenarios, model=model, notify=notices.append)
        return [score.to_dict() for score in found], notices

    jobs = ((["ekf"], ["every"]), ([mine() + "Counter"], []))
    on_two = [score(*job) for job in jobs]
    state = os.environ["RIG_STATE_DIR"]
    monkeypatch.undo()
    monkeypatch.setenv("RIG_STATE_DIR", state)
    monkeypatch.setenv("RIG_CORES", "1")
    assert on_two == [score(*job) for job in jobs]
    assert len(on_two[0][0]) == 2 * 11 * 2 and len(on_two[0][1]) == 2  # neither holds a charge


def test_a_child_leaves_a_serial_port_alone(discharge, model, monkeypatch):
    def in_a_child(work, tasks, in_child):
        yield in_child(tasks[0][0])

    monkeypatch.setattr(comparison, "spread", in_a_child)
    with pytest.raises(comparison.RigError, match="belongs to the first process"):
        comparison.compare(discharge, "serial:no-such-port", model=model)


def test_a_wrong_number_of_cores_is_refused(monkeypatch):
    monkeypatch.setenv("RIG_CORES", "two")
    with pytest.raises(InputError, match="RIG_CORES is two"):
        cores.usable_cores()
