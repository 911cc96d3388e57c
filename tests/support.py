"""What tests of every package share."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import cycle, islice
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
RIG = [sys.executable, "-m", "rig"]
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
# Above the ports of the examples, and below those that the system gives to clients.
_PORTS = range(22000 + _WORKER, 32768, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
_ports = islice(cycle(_PORTS), os.getpid() * 997 % len(_PORTS), None)  # two runs start far apart


def require(present, reason):
    """Skip where a prerequisite is absent; in CI that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def outside(name):
    """A module of an outside client, or of an optional package."""
    require(find_spec(name.partition(".")[0]), f"needs the package {name}")
    return import_module(name)


def shared(*parts):
    """A path in the reference folder beside the checkout."""
    path = ROOT.parent.joinpath("shared", *parts)
    require(path.exists(), f"needs ../shared/{'/'.join(parts)}")
    return path


def free_port():
    """It stays free until it is used: no other worker gives it out, and nor does the system."""
    for port in islice(_ports, len(_PORTS)):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError(f"no free port in {_PORTS}")


def rig_process(*words, cwd=None, timeout=300):
    """Run the command line in a process of its own."""
    command = [*RIG, *map(str, words)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout)


def wait_for(condition, timeout_s=60):
    """Gives what the condition found. The time limit only keeps a broken build from hanging."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return found
