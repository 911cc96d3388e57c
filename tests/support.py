"""What tests of every package share."""

import os
import socket
import subprocess
import sys
import time
from collections import deque
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
RIG = [sys.executable, "-m", "rig"]
_given_ports = deque(maxlen=1000)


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
    """Not one of the last thousand, which a bench may have in its file but not yet in use."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            if (port := probe.getsockname()[1]) not in _given_ports:
                _given_ports.append(port)
                return port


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
