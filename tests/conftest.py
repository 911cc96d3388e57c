import gc
import os
import sys
import uuid
from types import SimpleNamespace

import pytest
from hypothesis import settings

from tests.postgres import Postgres
from tests.skips import skip_summary

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
os.environ["RIG_PROGRESS"] = "0"  # what a command prints must not depend on how busy the PC is
os.environ.pop("RIG_DB", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the other workers have the other cores

settings.register_profile("quick", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """A full garbage collection can stall a worker for 2 s, so none may fall inside a test."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 10**9)


@pytest.fixture(scope="module", autouse=True)
def collected():
    """Between files instead. What survives is left out of the later collections."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    yield  # so that these lines come after the list of failures
    skipped = terminalreporter.stats.get("skipped", [])
    for line in skip_summary(report.longrepr[2].removeprefix("Skipped: ") for report in skipped):
        terminalreporter.write_line(line)


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Keep spools and stop requests out of the user's own folder."""
    folder = tmp_path_factory.mktemp(f"state-{uuid.uuid4().hex[:12]}", numbered=False)
    monkeypatch.setenv("RIG_STATE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def rig(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder. Gives code, out and err."""
    from rig.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["rig", *map(str, words)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code or 0, out=out, err=err)

    return call
