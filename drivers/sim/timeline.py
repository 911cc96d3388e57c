"""Simulated time: the physics and the scheduled events, brought up to the clock on demand."""

import heapq
import threading
from collections.abc import Callable
from itertools import count

from drivers.protocols import Clock
from drivers.sim.air import Air
from drivers.sim.emulator import Emulator
from drivers.sim.endpoint import is_deaf
from drivers.sim.wiring import Terminals

_LONGEST_STEP_S = 30.0
_STEP_UNDER_FAULT_S = 0.5
_SAME_TIME_S = 1e-7


class Timeline:
    def __init__(self, clock: Clock) -> None:
        self.lock = threading.RLock()
        self.airs: list[Air] = []
        self.terminals: list[Terminals] = []
        self.testers: list[Emulator] = []
        self.serving = False
        self.time_s = 0.0
        self._now = clock.now
        self._start_s = clock.now()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def at(self, time_s: float, event: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_s, next(self._order), event))
        self._fire_events()

    def now_s(self) -> float:
        return self._now() - self._start_s

    def advance(self) -> float:
        now_s = self._now() - self._start_s
        if now_s > self.time_s:
            with self.lock:
                while now_s > self.time_s:
                    self._step(now_s)
        return now_s

    def _step(self, until_s: float) -> None:
        if until_s - self.time_s > _STEP_UNDER_FAULT_S:
            # Short steps let a watchdog expire on time.
            watching = any(tester.faults and tester.output_on for tester in self.testers)
            step_s = _STEP_UNDER_FAULT_S if watching else _LONGEST_STEP_S
            until_s = min(until_s, self.time_s + step_s)
        if self._events and self._events[0][0] < until_s:
            until_s = self._events[0][0]
        dt_s, self.time_s = until_s - self.time_s, until_s
        for air in self.airs:
            air.advance(dt_s)
        for terminals in self.terminals:
            terminals.advance(dt_s)
        for tester in self.testers:
            # A coarse virtual tick stands for many real ones, so only a fault makes a silence.
            if not (self.serving or (tester.faults and is_deaf(tester))):
                tester.heard_s = until_s
            tester.supervise(until_s - tester.heard_s)
        if self._events:
            self._fire_events()

    def _fire_events(self) -> None:
        while self._events and self._events[0][0] <= self.time_s + _SAME_TIME_S:
            heapq.heappop(self._events)[2]()
