"""Which cores a thread runs on. Only Linux lets that be said; elsewhere these do nothing."""

import os
import sys
from contextlib import suppress


def all_cores() -> set[int] | None:
    """Those of the main thread, which is never confined."""
    return os.sched_getaffinity(os.getpid()) if sys.platform == "linux" else None


def a_core() -> set[int] | None:
    """By the process's id, so that two controllers on one PC seldom choose the same."""
    cores = sorted(all_cores() or ())
    return {cores[os.getpid() % len(cores)]} if cores else None


def keep_thread_to(cores: set[int] | None) -> None:
    """The calling one. The threads and processes that it starts inherit this."""
    if cores and sys.platform == "linux":
        with suppress(OSError):
            os.sched_setaffinity(0, cores)
