import os
import subprocess
import sys

from tests.skips import skip_summary
from tests.support import ROOT

SKIPPING = """
import pytest
from tests.support import outside, shared
from tests.toolchain import need

@pytest.mark.parametrize("name", ["no-such-log", "nor-this"])
def test_data(name): shared(name)
def test_client(): outside("no_such_client.driver")
def test_board(): need("qemu-system-none")
def test_other(): pytest.skip("the moon is new")
"""


def test_a_parallel_run_ends_with_what_it_skipped_and_how_to_get_it(tmp_path):
    (tmp_path / "test_skipping.py").write_text(SKIPPING)
    command = [sys.executable, "-m", "pytest", "-q", "-n", "1", "-p", "tests.conftest"]
    env = os.environ | {"CI": "", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    *_, data, client, board, other, total = done.stdout.splitlines()
    assert data.startswith("Skipped 2 test(s): they need the reference data; put")
    assert client.endswith('pip install -e ".[dev]"')
    assert board == "Skipped 1 test(s): they need QEMU; sudo apt-get install qemu-system-arm"
    assert (other, total[:9]) == ("Skipped 1 test(s): the moon is new", "5 skipped")


def test_a_run_that_skipped_nothing_says_so():
    assert skip_summary([]) == ["No test was skipped."]
