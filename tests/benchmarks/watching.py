"""Run a command as a CI job would, and watch its time, its silences and its memory."""

import os
import subprocess
import threading
import time
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import psutil


class Watched(NamedTuple):
    """Memory is resident megabytes, ten times a second: of the process, and with its children."""

    took_s: float
    cpu_s: float
    longest_silence_s: float
    own_mb: list[float]
    tree_mb: list[float]
    text: str


def watch(command, folder, **variables):
    """Kernels are cached in `folder`, so the first command in a new one compiles them."""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder), "RIG_PROGRESS": "1"} | variables
    pipe = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    heard, chunks, own_mb, tree_mb, before = [time.perf_counter()], [], [], [], os.times()
    with psutil.Popen([*map(str, command)], cwd=folder, env=variables, **pipe) as process:

        def listen():
            while chunk := process.stdout.read1():
                heard.append(time.perf_counter())
                chunks.append(chunk)
            heard.append(time.perf_counter())

        listener = threading.Thread(target=listen)
        listener.start()
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = [p.memory_info().rss / 1e6 for p in (process, *process.children(True))]
                own_mb.append(sizes[0])
                tree_mb.append(sum(sizes))
            time.sleep(0.1)
        listener.join()
    text = b"".join(chunks).decode(errors="replace")
    assert process.returncode == 0, text
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    silence_s = max(later - earlier for earlier, later in pairwise(heard))
    return Watched(heard[-1] - heard[0], cpu_s, silence_s, own_mb, tree_mb, text)
