"""Simulated time: the physics and the scheduled events, brought up to the clock on demand."""

import heapq
import math
import threading
from collections.abc import Callable
from itertools import count

from drivers.protocols import Clock
from drivers.sim.air import Air
from drivers.sim.emulator import Emulator
from drivers.sim.endpoint import is_deaf
from drivers.sim.monitor import Monitor
from drivers.sim.wiring import Terminals

_LONGEST_STEP_S = 30.0
_STEP_UNDER_FAULT_S = 0.5
_SAME_TIME_S = 1e-7
_SAMPLE_PHASE = 0.37
"""Of a period: an instrument's samples are not in step with the controller's ticks."""


class Timeline:
    """Moves every cell, chamber and instrument of a bench on together."""

    def __init__(self, clock: Clock) -> None:
        self.lock = threading.RLock()
        self.airs: list[Air] = []
        self.terminals: list[Terminals] = []
        self.testers: list[Emulator] = []
        self.samplers: list[tuple[float, Callable[[], None]]] = []
        """Each is called once in its period, in seconds."""
        self.monitors: list[Monitor] = []
        self.hears_silence = False
        """Whether a pause between messages runs a watchdog down. It does in real time."""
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
                if self.samplers:
                    self._sample(now_s)
                while now_s > self.time_s:
                    self._step(now_s)
        return now_s

    def _sample(self, until_s: float) -> None:
        """Only the last sample before this time can be read, so only that one is taken."""
        due = [
            ((math.floor(until_s / period_s - _SAMPLE_PHASE) + _SAMPLE_PHASE) * period_s, take)
            for period_s, take in self.samplers
        ]
        since_s = self.time_s
        for at_s, take in sorted(due, key=lambda sample: sample[0]):
            if at_s > since_s:
                while at_s > self.time_s:
                    self._step(at_s)
                take()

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
        for monitor in self.monitors:
            monitor.advance(dt_s)
        for tester in self.testers:
            # A coarse virtual tick stands for many real ones, so only a fault makes a silence.
            if not (self.hears_silence or (tester.faults and is_deaf(tester))):
                tester.heard_s = until_s
            tester.supervise(until_s - tester.heard_s)
        if self._events:
            self._fire_events()

    def _fire_events(self) -> None:
        while self._events and self._events[0][0] <= self.time_s + _SAME_TIME_S:
            heapq.heappop(self._events)[2]()
