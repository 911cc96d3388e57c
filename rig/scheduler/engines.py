"""What advances the lanes and does the database chores: one thread in turn, or a thread each."""

import heapq
import itertools
import logging
import threading
import time
from collections.abc import Callable

from db import DatabaseError
from rig.affinity import a_core, keep_thread_to
from rig.bench.sensors import Poller
from rig.channel.lane import Lane
from rig.clock import RealClock, VirtualClock
from rig.status import Status

TURN_S = 0.2
CHORES_S = 0.5

log = logging.getLogger(__name__)


class VirtualEngine:
    """Advances all lanes in one thread, and moves the virtual clock to whichever is due next."""

    def __init__(self, clock: VirtualClock, pollers: list[Poller]) -> None:
        self._clock, self._pollers = clock, pollers
        self._due: list[tuple[float, int, Lane]] = []
        self._order = itertools.count()
        self._poll_at = 0.0

    def add(self, lane: Lane) -> None:
        heapq.heappush(self._due, (self._clock.time_s, next(self._order), lane))

    @property
    def next_due(self) -> float:
        return self._due[0][0]

    def turn(self) -> None:
        """Advance for a moment of real time, or until a lane ends."""
        if all(lane.status == Status.PAUSED for _, _, lane in self._due):
            time.sleep(TURN_S)  # only a person can end this, so simulated time must not race
            if self._due:
                self.advance(len(self._due))
            else:
                self.idle(TURN_S)
            return
        until = time.perf_counter() + TURN_S
        while self.advance(100) and time.perf_counter() < until:
            pass

    def advance(self, ticks: int) -> bool:
        """False as soon as a lane ends."""
        clock, waiting = self._clock, self._due
        for _ in range(ticks):
            due, order, lane = waiting[0]
            if due > clock.time_s:
                clock.time_s = due
            if due >= self._poll_at:
                self._poll()
            next_due = lane.advance()
            if next_due is None:
                heapq.heappop(waiting)
                return False
            heapq.heapreplace(waiting, (next_due, order, lane))
        return True

    def idle(self, duration_s: float) -> None:
        """With no lane at work, cells are still watched."""
        until = self._clock.time_s + duration_s
        while self._poll_at < until:
            self._clock.time_s = max(self._clock.time_s, self._poll_at)
            self._poll()
        self._clock.time_s = until

    def close(self) -> None:
        """Nothing runs between turns."""

    def _poll(self) -> None:
        """Just before a tick needs it, so that coarse ticks make for few polls."""
        for poller in self._pollers:
            if poller.due <= self._clock.time_s:
                poller.poll()
        self._poll_at = min((poller.due for poller in self._pollers), default=float("inf"))


class RealEngine:
    """Gives each lane and each poller a thread that sleeps until it is due."""

    def __init__(self, clock: RealClock, pollers: list[Poller], one_core: bool = False) -> None:
        """Many threads hand the interpreter on far faster if they share `one_core`."""
        self._clock, self._cores = clock, a_core() if one_core else None
        self._closing = threading.Event()
        for place, poller in enumerate(pollers):
            # Each has its own part of a second, since all at once would make the ticks late.
            poller.due = clock.now() + min(poller.period_s, 1.0) * place / len(pollers)
            threading.Thread(
                target=self._poll, args=(poller,), name=poller.name, daemon=True
            ).start()

    def add(self, lane: Lane) -> None:
        threading.Thread(target=self._work, args=(lane,), name=lane.name).start()

    def turn(self) -> None:
        time.sleep(TURN_S)

    def close(self) -> None:
        self._closing.set()

    def _work(self, lane: Lane) -> None:
        keep_thread_to(self._cores)
        while (due := lane.advance()) is not None:
            if (wait_s := due - self._clock.now()) > 0:
                time.sleep(wait_s)

    def _poll(self, poller: Poller) -> None:
        keep_thread_to(self._cores)
        while not self._closing.wait(max(0.0, poller.due - self._clock.now())):
            poller.poll()


class DatabaseChores:
    """Repeats a controller's database work, on a thread so that a slow database delays no stop."""

    def __init__(self, chores: Callable[[], bool | None], threaded: bool) -> None:
        self._chores, self._threaded = chores, threaded
        self._expecting = True
        self._error: Exception | None = None
        self._closing = threading.Event()
        if threaded:
            threading.Thread(target=self._keep_at_it, name="chores", daemon=True).start()

    def expect_work(self) -> bool:
        if not self._threaded:
            self._do_chores()
        if self._error:
            raise self._error
        return self._expecting

    def close(self) -> None:
        self._closing.set()

    def _keep_at_it(self) -> None:
        while not self._closing.is_set():
            self._do_chores()
            self._closing.wait(CHORES_S)

    def _do_chores(self) -> None:
        try:
            self._expecting = bool(self._chores())
        except DatabaseError as error:
            log.debug("chores wait for the database: %s", error)
        except Exception as error:
            self._error = error
