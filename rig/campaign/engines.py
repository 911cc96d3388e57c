"""What advances the lanes: one thread in turn on the virtual clock, or a thread each."""

import heapq
import itertools
import threading
import time

from rig.campaign.lane import Lane
from rig.control.clock import RealClock, VirtualClock
from rig.control.poller import Poller

TURN_S = 0.2


class VirtualEngine:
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
        if all(lane.status == "paused" for _, _, lane in self._due):
            time.sleep(TURN_S)  # only a person can end this, so simulated time must not race
            self.advance(len(self._due))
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

    def close(self) -> None:
        """Nothing runs between turns."""

    def _poll(self) -> None:
        """Just before a tick needs it, so that coarse ticks make for few polls."""
        for poller in self._pollers:
            if poller.due <= self._clock.time_s:
                poller.poll()
        self._poll_at = min((poller.due for poller in self._pollers), default=float("inf"))


class RealEngine:
    def __init__(self, clock: RealClock, pollers: list[Poller]) -> None:
        self._clock = clock
        self._closing = threading.Event()
        for poller in pollers:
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
        while (due := lane.advance()) is not None:
            if (wait_s := due - self._clock.now()) > 0:
                time.sleep(wait_s)

    def _poll(self, poller: Poller) -> None:
        while not self._closing.wait(max(0.0, poller.due - self._clock.now())):
            poller.poll()
