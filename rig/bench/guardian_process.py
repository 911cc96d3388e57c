"""The guardian process. Reads a brief, then `+channel`, `-channel` and empty lines as beats."""

import json
import signal
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue

import psutil

from drivers.links import Wire
from drivers.protocols import BusyError, DriverError, Tester
from drivers.testers.base import force_off
from rig.bench.host import note_switched_off
from rig.clock import RealClock, moment
from rig.config.bench import Bench

SLICE_S = 0.1
SILENT_SLICES = 12
"""Counted in the guardian's own waits, so a pause of the whole PC is not taken for a freeze."""
_HURRY_S = 2.0
_TAKEN_S = 150.0
"""Longer than another process holds a tester that it cannot reach."""
_REMINDER_S = 30.0


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # a service manager signals the whole group
    brief = json.loads(sys.stdin.buffer.readline())
    controller = psutil.Process(brief["pid"])
    bench = Bench.model_validate(brief["bench"])
    testers = {name: table.build(Wire()) for name, table in bench.channels.items()}
    print("ready", flush=True)

    watched = _keep_watch(sys.stdin.buffer)
    if watched:
        # A frozen controller still holds the ports, and could wake up and switch on again.
        with suppress(psutil.Error):
            controller.kill()
    for name in watched:
        threading.Thread(target=_switch_off, args=(bench.name, name, testers[name])).start()


def _keep_watch(pipe: Iterable[bytes]) -> set[str]:
    """Return the watched channels once the controller is gone, or silent with any watched."""
    lines: SimpleQueue[str | None] = SimpleQueue()

    def listen() -> None:
        for line in pipe:
            lines.put(line.decode().rstrip("\n"))
        lines.put(None)

    threading.Thread(target=listen, daemon=True).start()
    watched: set[str] = set()
    silent = 0
    while not (watched and silent >= SILENT_SLICES):
        try:
            line = lines.get(timeout=SLICE_S)
        except Empty:
            silent += 1
            continue
        if line is None:
            break
        silent = 0
        if line:
            (watched.add if line[0] == "+" else watched.discard)(line[1:])
    return watched


def _switch_off(bench: str, channel: str, tester: Tester) -> None:
    started = remind_at = free_at = time.monotonic()
    while True:
        try:
            force_off(tester)
            break
        except DriverError as error:
            waited_s = time.monotonic() - started
            if not isinstance(error, BusyError):
                free_at = time.monotonic()
            elif time.monotonic() - free_at > _TAKEN_S:
                return  # a new controller has it open, and opening a tester switches it off
            if waited_s > _HURRY_S and remind_at < free_at:
                _tell(f"{channel}: OUTPUT MAY STILL BE ON, still trying: {error}")
                remind_at = time.monotonic() + _REMINDER_S
        time.sleep(0.02 if waited_s < _HURRY_S else 1.0)
    note_switched_off(bench, channel, moment(RealClock()))
    _tell(f"{channel}: the controller died or froze; the output is now off")


def _tell(text: str) -> None:
    with suppress(OSError):
        print(f"guardian: {text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
