import os
import sys
from types import SimpleNamespace

import pytest
from hypothesis import settings

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
os.environ.pop("RIG_DB", None)

settings.register_profile("quick", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Keep spools and stop requests out of the user's own folder."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("RIG_STATE_DIR", str(folder))
    return folder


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
