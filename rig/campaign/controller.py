"""Works campaigns on one bench, and sees to it that every way out leaves the outputs off."""

import gc
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

from db import Database
from db.queue import Queue
from db.records import Batch, Event, Record
from db.schema import RESUMABLE
from rig.campaign.audience import Audience, Watcher
from rig.campaign.clerk import Clerk
from rig.campaign.engines import RealEngine, VirtualEngine
from rig.campaign.job import Job
from rig.campaign.lane import Lane
from rig.campaign.latch import latched_channels
from rig.campaign.notify import Notifier
from rig.campaign.plan import Plan
from rig.campaign.station import Station
from rig.control import local
from rig.control.clock import VirtualClock
from rig.control.guardian import Guardian
from rig.errors import InputError

RESUMES = {"resume": ("interrupted",), "resume-after-trip": RESUMABLE}
"""The statuses from which each request takes a stopped lane up again."""
_HUNG_S = 10.0
_CALLS_A_TICK = 10
_GIL_SLICE_S = 0.001
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Controller:
    def __init__(
        self, station: Station, database: Database, notifier: Notifier, watcher: Watcher | None
    ) -> None:
        self.station, self.database, self.queue = station, database, Queue(database)
        self.jobs: dict[int, Job] = {}
        self.interrupted = False
        self._audience, self._notifier = Audience(watcher), notifier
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
        if "tripped" not in statuses:
            self.check_unlatched(wanted)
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

    def latched(self) -> set[str]:
        station = self.station
        if station.clock.virtual and not station.serving:
            return set()  # this simulated bench is new
        return latched_channels(station, self.database)

    def check_unlatched(self, channels: Collection[str]) -> None:
        if held := self.latched().intersection(channels):
            raise InputError(
                f"a trip has stopped the chamber of {min(held)}; `rig queue` shows it. "
                "Inspect the cells, then resume or cancel that campaign first"
            )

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
            try:
                self.start(campaign_id, job.plan, rows, RESUMES[request], [channel])
            except InputError as error:
                self.refuse(campaign_id, channel, error)
        elif request == "cancel" and job.statuses[channel] in RESUMABLE:
            job.note_cancelled(channel)
            self.station.end_vigil(channel)

    def refuse(self, campaign_id: int, channel: str, error: InputError) -> None:
        event = Event("warning", "interrupted", f"campaign {campaign_id} is not resumed: {error}")
        self.station.writer.put(Batch(campaign_id, channel, events=[event]))
        self.station.news.append((channel, event))

    def forget_ended(self) -> list[Job]:
        ended = [job for job in self.jobs.values() if job.ended and not self.station.writer.behind]
        return [self.jobs.pop(job.id) for job in ended]

    def run(self, begin: Callable[[], object], chores: Callable[[], bool]) -> None:
        """`chores` may use the database, and says whether more work may come."""
        with ExitStack() as stack:
            stack.callback(self.engine.close)
            stack.enter_context(self._audience)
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
        clerk = Clerk(chores, threaded=not self.station.clock.virtual)
        try:
            while not self.interrupted and (clerk.expects_work() or self.busy):
                self.engine.turn()
                self._report()
                for channel in [c for c, vigil in self.station.vigils.copy().items() if vigil.over]:
                    self.station.end_vigil(channel)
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
            self._report()
        for channel in list(self.station.vigils):
            self.station.end_vigil(channel)
        self._report()

    def _report(self) -> None:
        news = self.station.news
        while news:
            notice = news.popleft()
            self._notifier.tell(*notice)
            self._audience.tell(notice)
        self._audience.update(self._lanes)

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
