"""Opens all that a controller needs, and closes it again."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from db import Database
from drivers.sim.faults import Fault
from rig.campaign.audience import Watcher
from rig.campaign.controller import Controller
from rig.campaign.notify import Notifier
from rig.campaign.reaping import open_writer
from rig.campaign.simulation import Simulation
from rig.campaign.station import Station, Trace
from rig.config import campaign
from rig.config.bench import Bench
from rig.config.cell import Cell
from rig.control.clock import Clock, RealClock, VirtualClock


class Pretence(NamedTuple):
    """What to simulate in process, on the virtual clock."""

    cell: Cell
    settings: campaign.Simulation
    faults: Sequence[Fault] = ()


@contextmanager
def open_controller(
    bench: Bench,
    db: str | Path,
    pretence: Pretence | None = None,
    trace: Path | None = None,
    watcher: Watcher | None = None,
) -> Iterator[Controller]:
    clock: Clock = VirtualClock() if pretence else RealClock()
    simulation = Simulation(bench, clock, *pretence) if pretence else None
    with ExitStack() as stack:
        notifier = Notifier(bench, quiet=clock.virtual)
        stack.callback(notifier.close)
        tracer = stack.enter_context(wire_log(trace, clock))
        database = stack.enter_context(Database(db))
        writer = stack.enter_context(open_writer(database, threaded=not clock.virtual))
        url = str(database.path or db)
        station = Station(bench, clock, url, writer, simulation, tracer)
        yield Controller(station, database, notifier, watcher)


@contextmanager
def wire_log(path: Path | None, clock: Clock) -> Iterator[Trace | None]:
    """Appends one line a message to `path`; `-` is the standard error."""
    if path is None:
        yield None
        return
    lock = threading.Lock()

    def note(address: str, direction: str, data: bytes) -> None:
        text = data.decode("latin-1")
        shown = repr(text) if text.isascii() and text.strip().isprintable() else data.hex(" ")
        with lock, suppress(OSError):  # a full disk must not pass for a broken link
            file.write(f"{clock.utc():%Y-%m-%dT%H:%M:%S.%fZ} {address} {direction} {shown}\n")

    with ExitStack() as stack:
        file: TextIO = sys.stderr
        if str(path) != "-":
            file = stack.enter_context(
                path.open("a", encoding="ascii", errors="replace", buffering=1)
            )
        yield note
