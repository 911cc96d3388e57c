"""Works campaigns on one bench, and sees to it that every way out leaves the outputs off."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from typing import Protocol

from db import Database, DatabaseError, Queue
from db.records import Event, Record
from rig.campaign.engines import RealEngine, VirtualEngine
from rig.campaign.job import Job
from rig.campaign.lane import Lane
from rig.campaign.notify import Notifier
from rig.campaign.plan import Plan
from rig.campaign.station import Station
from rig.control import local
from rig.control.clock import VirtualClock
from rig.control.guardian import Guardian

RESUMES = {"resume": ("interrupted",), "resume-after-trip": ("interrupted", "tripped")}
"""The statuses from which each request takes a stopped lane up again."""
CHORES_S = 0.5
_HUNG_S = 10.0
_CALLS_A_TICK = 10
_GIL_SLICE_S = 0.001
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")

log = logging.getLogger(__name__)


class Watcher(Protocol):
    def event(self, channel: str, event: Event) -> None: ...

    def lanes(self, lanes: list[Lane]) -> None: ...


class Controller:
    def __init__(
        self, station: Station, database: Database, notifier: Notifier, watcher: Watcher | None
    ) -> None:
        self.station, self.database, self.queue = station, database, Queue(database)
        self.jobs: dict[int, Job] = {}
        self.interrupted = False
        self._watcher, self._notifier = watcher, notifier
        self._born_at = datetime.now(UTC)
        self._lanes: list[Lane] = []
        self._lock = threading.Lock()
        self._closed = False
        clock, pollers = station.clock, station.pollers
        self.engine = (
            VirtualEngine(clock, pollers)
            if isinstance(clock, VirtualClock)
            else RealEngine(clock, pollers)
        )
        timeouts = (getattr(t.options(), "timeout_s", 0.0) for _, t in station.bench.devices())
        self._hung_s = _HUNG_S + _CALLS_A_TICK * max(timeouts)

    @property
    def busy(self) -> set[str]:
        return {lane.name for lane in self._lanes if not lane.ended}

    def start(
        self,
        campaign_id: int,
        plan: Plan,
        rows: list[Record],
        statuses: Collection[str],
        channels: Collection[str] | None = None,
        keep_paused: bool = False,
    ) -> Job:
        """Start those of a campaign's lanes that have one of `statuses`."""
        job = self.jobs.get(campaign_id) or Job(self.station, campaign_id, plan, rows)
        wanted = {row["channel"] for row in rows} if channels is None else set(channels)
        wanted -= self.busy
        lanes = [
            job.make_lane(self.database, row, keep_paused)
            for row in rows
            if row["status"] in statuses and row["channel"] in wanted
        ]
        with self._lock:
            self.jobs[job.id] = job
            if not self._closed:
                self._lanes = [lane for lane in self._lanes if not lane.ended] + lanes
                for lane in lanes:
                    self.engine.add(lane)
        return job

    def take_requests(self) -> bool:
        """Pass on what other terminals have asked. As chores, it expects no further work."""
        for campaign_id, channel, request in self.queue.take_requests(list(self.jobs)):
            self.pass_on(campaign_id, channel, request)
        return False

    def pass_on(self, campaign_id: int, channel: str, request: str) -> None:
        job = self.jobs[campaign_id]
        if (lane := job.lanes.get(channel)) and not lane.ended:
            lane.ask("resume" if request in RESUMES else request)
        elif request in RESUMES:
            rows = self.database.lanes(campaign_id)
            self.start(campaign_id, job.plan, rows, RESUMES[request], [channel])
        elif request == "cancel" and job.statuses[channel] in RESUMES["resume-after-trip"]:
            job.note_cancelled(channel)

    def forget_ended(self) -> list[Job]:
        ended = [job for job in self.jobs.values() if job.ended and not self.station.writer.behind]
        return [self.jobs.pop(job.id) for job in ended]

    def run(self, begin: Callable[[], object], chores: Callable[[], bool]) -> None:
        """`chores` may use the database, and says whether more work may come."""
        with ExitStack() as stack:
            stack.callback(self.engine.close)
            stack.enter_context(self._catching_signals())
            if not self.station.clock.virtual:
                stack.enter_context(self._in_real_time())
            stack.callback(self._wind_down)
            begin()
            self._supervise(chores)

    def interrupt(self) -> None:
        self.interrupted = True
        for lane in self._lanes:
            lane.ask("interrupt")

    def _supervise(self, chores: Callable[[], bool]) -> None:
        clerk = _Clerk(chores, threaded=not self.station.clock.virtual)
        try:
            while not self.interrupted and (clerk.expects_work() or self.busy):
                self.engine.turn()
                self._report()
                asked_at = local.stop_requested_at(self.station.bench.name)
                if asked_at and asked_at > self._born_at:
                    self.interrupt()
        finally:
            clerk.dismiss()

    def _wind_down(self) -> None:
        with self._lock:
            self._closed = True
        if self.busy:
            self.interrupt()
        while self.busy:
            self.engine.turn()
            with suppress(Exception):  # a closed terminal must not cut this short
                self._report()
        self._report()

    def _report(self) -> None:
        news = self.station.news
        while news:
            notice = news.popleft()
            self._notifier.tell(*notice)
            if self._watcher:
                self._watcher.event(*notice)
        if self._watcher:
            self._watcher.lanes(self._lanes)

    def _healthy(self) -> bool:
        overdue = self.station.batch_clock() - self._hung_s
        return not any(
            lane.subject.kit.output.live and not lane.ended and lane.advanced_at < overdue
            for lane in self._lanes
        )

    @contextmanager
    def _in_real_time(self) -> Iterator[None]:
        self.station.guardian = Guardian(self.station.bench, self._healthy)
        interval_s = sys.getswitchinterval()
        # A tick must not wait long for the interpreter, nor for a collection of all that is loaded.
        sys.setswitchinterval(_GIL_SLICE_S)
        gc.freeze()
        try:
            yield
        finally:
            gc.unfreeze()
            sys.setswitchinterval(interval_s)
            self.station.guardian.close()

    @contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """A signal only asks the lanes to stop, so a second one cannot cut the stopping short."""
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
                    before = signal.getsignal(number)
                    if number == signal.SIGINT or before != signal.SIG_IGN:  # nohup
                        signal.signal(number, lambda *_: self.interrupt())
                        stack.callback(signal.signal, number, before)
            yield


class _Clerk:
    """Does the database chores: in real time on a thread, so that a stop never waits for them."""

    def __init__(self, chores: Callable[[], bool], threaded: bool) -> None:
        self._chores, self._threaded = chores, threaded
        self._expecting = True
        self._error: Exception | None = None
        self._dismissed = threading.Event()
        if threaded:
            threading.Thread(target=self._keep_at_it, name="clerk", daemon=True).start()

    def expects_work(self) -> bool:
        if not self._threaded:
            self._do_chores()
        if self._error:
            raise self._error
        return self._expecting

    def dismiss(self) -> None:
        self._dismissed.set()

    def _keep_at_it(self) -> None:
        while not self._dismissed.is_set():
            self._do_chores()
            self._dismissed.wait(CHORES_S)

    def _do_chores(self) -> None:
        try:
            self._expecting = self._chores()
        except DatabaseError as error:
            log.debug("chores wait for the database: %s", error)
        except Exception as error:
            self._error = error
