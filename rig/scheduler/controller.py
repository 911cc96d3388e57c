"""Works campaigns on one bench, and sees to it that every way out leaves the outputs off."""

import gc
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from db import Database
from db.latest import saved_states
from db.queue import Queue
from db.records import Batch, Event, Record
from db.writer import Writer
from rig.bench import host
from rig.bench.bench import OpenBench, open_wire_log
from rig.bench.guardian import Guardian
from rig.bench.simulation import Simulation, SimulationSetup
from rig.bench.windows_session import on_session_end
from rig.channel.checkpoint import Checkpoint
from rig.channel.followed_run import FollowedInstruments
from rig.channel.history import KnownCapacity, known_capacities
from rig.channel.instruments import Instruments
from rig.channel.lane import Lane
from rig.channel.recorder import Recorder
from rig.channel.results import ModelInUse, Results
from rig.channel.truth import Truth
from rig.clock import Clock, RealClock, VirtualClock
from rig.config.bench import Bench
from rig.config.campaign import Campaign
from rig.errors import InputError
from rig.plan.plan import Plan
from rig.scheduler.commit_process import commit_process
from rig.scheduler.crash_recovery import latched_chambers, open_writer
from rig.scheduler.engines import DatabaseChores, RealEngine, VirtualEngine
from rig.scheduler.job import Job
from rig.scheduler.known_cells import KnownCells
from rig.scheduler.notifications import Display, DisplayThread, Notifier
from rig.status import FORCED, RESUMABLE, RESUMED_FROM, EventKind, Level, Notice, Request, Status

_MANY_CHANNELS = 16
_HUNG_S = 10.0
_LAST_ROWS_S = 0.5
"""By then they are in the database or the spool, and a signal may end the process."""
_SHUTDOWN_S = 4.0
_CALLS_A_TICK = 10
# Each thread that waits for the interpreter wakes once a slice. After a stall, a hundred of them
# with a short slice use up the core that way, and starve the heartbeat.
_GIL_SLICE_S, _LARGE_GIL_SLICE_S = 0.001, 0.01
# At Python's 700, the rows that wait for a commit set off ten collections a second, of 3 ms each.
_COLLECT_AFTER_OBJECTS = 10_000
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Controller:
    """The process that owns a bench: it starts lanes, passes requests on, and stops them all."""

    def __init__(
        self,
        bench: OpenBench,
        database: Database,
        db_url: str,
        writer: Writer,
        notifier: Notifier,
        display: Display | None,
    ) -> None:
        self.bench, self.clock, self.config = bench, bench.clock, bench.config
        self.database, self.db_url, self.writer = database, db_url, writer
        self.queue = Queue(database)
        self.jobs: dict[int, Job] = {}
        self.cells = KnownCells(bench, database, self._store_and_announce)
        self.interrupted = False
        self.serving = False
        """Whether this works the queue, with no one at hand to try again."""
        self.batch_clock: Callable[[], float] = time.perf_counter
        self._news: deque[Notice] = deque()
        self._display, self._notifier = DisplayThread(display), notifier
        self._lanes: list[Lane] = []
        self._lock = threading.Lock()
        self._closed = False
        self.engine = (
            VirtualEngine(bench.clock, bench.pollers)
            if isinstance(bench.clock, VirtualClock)
            else RealEngine(bench.clock, bench.pollers, _is_large(self.config))
        )
        timeouts = (getattr(t.options(), "timeout_s", 0.0) for _, t in self.config.devices())
        self._hung_s = _HUNG_S + _CALLS_A_TICK * max(timeouts)

    @property
    def busy(self) -> set[str]:
        return {lane.name for lane in self._lanes if not lane.ended}

    def start(
        self,
        campaign_id: int,
        plan: Plan,
        rows: list[Record],
        statuses: Collection[Status],
        channels: Collection[str] | None = None,
        keep_paused: bool = False,
        forced: bool = False,
    ) -> Job:
        """Start those of a campaign's lanes that have one of `statuses`."""
        job = self.jobs.get(campaign_id) or Job(
            campaign_id, plan, rows, self.writer, self.clock, self._news
        )
        wanted = {row["channel"] for row in rows} if channels is None else set(channels)
        wanted -= self.busy
        if Status.TRIPPED not in statuses:
            self.check_unlatched(wanted)
        # A simulated bench that serves no queue is new, and has no other cells on it.
        occupants = self.cells.stored() if self.serving or not self.clock.virtual else []
        lanes = [
            self._make_lane(job, row, keep_paused, forced)
            for row in rows
            if row["status"] in statuses and row["channel"] in wanted
        ]
        self.cells.tell_chambers(occupants)
        with self._lock:
            self.jobs[job.id] = job
            if not self._closed:
                self._lanes = [lane for lane in self._lanes if not lane.ended] + lanes
                for lane in lanes:
                    self.engine.add(lane)
        return job

    def latched(self) -> set[str]:
        """The channels in a chamber that a trip has stopped."""
        if self.clock.virtual and not self.serving:
            return set()  # this simulated bench is new
        chambers = latched_chambers(self.database, self.config, self.clock.virtual)
        chambers |= {n for n, each in self.bench.chambers.items() if each.stopped}
        return {name for name, table in self.config.channels.items() if table.chamber in chambers}

    def check_unlatched(self, channels: Collection[str]) -> None:
        if held := self.latched().intersection(channels):
            raise InputError(
                f"a trip has stopped the chamber of {min(held)}; `rig queue` shows it. "
                "Inspect the cells, then resume or cancel that campaign first"
            )

    def take_requests(self) -> None:
        """Pass on what other terminals have asked."""
        for campaign_id, channel, request in self.queue.take_requests(list(self.jobs)):
            self.pass_on(campaign_id, channel, request)

    def pass_on(self, campaign_id: int, channel: str, request: Request) -> None:
        job = self.jobs[campaign_id]
        if (lane := job.lanes.get(channel)) and not lane.ended:
            if request == Request.BY_HAND:
                lane.ask_for_steps(self.queue.steps_by_hand(campaign_id, channel))
            else:
                lane.ask(request)
        elif request in RESUMED_FROM:
            rows = self.database.lanes(campaign_id)
            self.cells.forget_finished()
            try:
                statuses, forced = RESUMED_FROM[request], request in FORCED
                self.start(campaign_id, job.plan, rows, statuses, [channel], forced=forced)
            except InputError as error:
                self.refuse_resume(campaign_id, channel, error)
        elif request == Request.CANCEL and job.statuses[channel] in RESUMABLE:
            job.note_cancelled(channel)
            self.cells.remove(channel)

    def refuse_resume(self, campaign_id: int, channel: str, error: InputError) -> None:
        message = f"campaign {campaign_id} is not resumed: {error}"
        event = Event(Level.WARNING, EventKind.INTERRUPTED, message)
        self._store_and_announce(Batch(campaign_id, channel, events=[event]))

    def announce(self, notice: Notice) -> None:
        self._news.append(notice)

    def forget_ended(self) -> list[Job]:
        ended = [job for job in self.jobs.values() if job.ended and not self.writer.behind]
        return [self.jobs.pop(job.id) for job in ended]

    def run(self, begin: Callable[[], object], chores: Callable[[], bool | None]) -> None:
        """Work until no lane is left, unless `chores` (the database work) expects more."""
        with ExitStack() as stack:
            stack.callback(self.engine.close)
            stack.enter_context(self._display)
            stack.enter_context(self._catching_signals())
            asked_to_stop = stack.enter_context(
                host.registered(self.config.name, self.clock.virtual)
            )
            if not self.clock.virtual:
                stack.callback(self.writer.flush, _LAST_ROWS_S)
                stack.enter_context(self._in_real_time())
            stack.callback(self._wind_down)
            begin()
            self._supervise(chores, asked_to_stop)

    def interrupt(self) -> None:
        self.interrupted = True
        for lane in self._lanes:
            lane.ask(Request.INTERRUPT)

    def _make_lane(self, job: Job, row: Record, keep_paused: bool, forced: bool) -> Lane:
        """A lane that goes on from its row's checkpoint, or starts if there is none."""
        campaign, channel, clock = job.plan.campaign, row["channel"], self.clock
        if row["checkpoint"]:
            checkpoint = Checkpoint.load(row["checkpoint"])
            checkpoint.estimator_states = saved_states(self.database, job.id, channel)
        else:
            checkpoint = Checkpoint(Truth(campaign.cell.capacity_ah, campaign.cell.energy_wh))
        fitted = checkpoint.fitted_model and self.database.model(checkpoint.fitted_model)
        known_capacity = self._known_capacity(campaign, channel)
        if simulation := self.bench.simulation:
            simulation.insert(channel, campaign, checkpoint.simulation)
        if isinstance(clock, VirtualClock) and checkpoint.simulation and checkpoint.last_reading:
            clock.not_before(checkpoint.last_reading.at)
        recorder = Recorder(job.id, channel, clock, self._news)
        left_on = checkpoint.left_on or bool((row["live"] or {}).get("output_on"))
        model = ModelInUse(campaign, fitted)
        instruments = (
            FollowedInstruments(self.bench, campaign, recorder, checkpoint, left_on)
            if campaign.file.followed
            else Instruments(self.bench, campaign, recorder, left_on)
        )
        lane = Lane(
            job.plan,
            checkpoint,
            instruments,
            recorder,
            Results(checkpoint, recorder, model, clock, self.writer, self.db_url),
            job,
            clock,
            batch_clock=self.batch_clock,
            known_capacity=known_capacity,
            unattended=self.serving,
            paused=keep_paused and checkpoint.paused,
            forced=forced,
        )
        job.add(lane)
        self.cells.add(lane, job.id, campaign.serials[channel], campaign.cell)
        if row["request"] in (Request.PAUSE, Request.CANCEL):  # made while no one was listening
            lane.ask(Request(row["request"]))
        return lane

    def _known_capacity(self, campaign: Campaign, channel: str) -> dict[bool, KnownCapacity]:
        if self.bench.simulation or not campaign.file.serials:
            return {}  # a simulated cell is new, and an unnamed one may be any cell
        serial, stated = campaign.serials[channel], campaign.cell.reference_c_rate
        return known_capacities(self.database, serial, stated)

    def _store_and_announce(self, batch: Batch) -> None:
        self._news.extend(Notice(batch.channel, event) for event in batch.events)
        self.writer.put(batch)

    def _supervise(
        self, work: Callable[[], bool | None], asked_to_stop: Callable[[], bool]
    ) -> None:
        chores = DatabaseChores(work, threaded=not self.clock.virtual)
        try:
            while not self.interrupted and (chores.expect_work() or self.busy):
                self.engine.turn()
                self._report()
                if asked_to_stop():
                    self.interrupt()
                if (guardian := self.bench.guardian) and (failure := guardian.failure):
                    for lane in self._lanes:
                        lane.check_guardian(failure)
        finally:
            chores.close()

    def _wind_down(self) -> None:
        with self._lock:
            self._closed = True
        if self.busy:
            self.interrupt()
        while self.busy:
            self.engine.turn()
            self._report()
        self.cells.close()
        self._report()

    def _report(self) -> None:
        while self._news:
            notice = self._news.popleft()
            self._notifier.tell(*notice)
            self._display.tell(notice)
        self._display.update(self._lanes)

    def _stop_for_shutdown(self) -> None:
        """The process is ended as soon as this returns."""
        self.interrupt()
        deadline = time.monotonic() + _SHUTDOWN_S
        while self.busy and time.monotonic() < deadline:
            time.sleep(0.01)

    def _healthy(self) -> bool:
        return not any(lane.hangs(self._hung_s) for lane in self._lanes)

    @contextmanager
    def _in_real_time(self) -> Iterator[None]:
        guardian = self.bench.guardian = Guardian(self.config, self._healthy)
        on_session_end(self._stop_for_shutdown)
        interval_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
        # A tick must not wait long for the interpreter, nor for a collection of all that is loaded.
        sys.setswitchinterval(_LARGE_GIL_SLICE_S if _is_large(self.config) else _GIL_SLICE_S)
        gc.freeze()
        gc.set_threshold(_COLLECT_AFTER_OBJECTS)
        try:
            yield
        finally:
            gc.set_threshold(*thresholds)
            gc.unfreeze()
            sys.setswitchinterval(interval_s)
            guardian.close()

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


def _is_large(config: Bench) -> bool:
    """Whether its threads and its commits would keep each other from the interpreter."""
    return len(config.channels) >= _MANY_CHANNELS


@contextmanager
def open_controller(
    config: Bench,
    db: str | Path,
    simulate: SimulationSetup | None = None,
    trace: Path | None = None,
    display: Display | None = None,
) -> Iterator[Controller]:
    """Open all that a controller needs, and close it again."""
    clock: Clock = VirtualClock() if simulate else RealClock()
    simulation = Simulation(config, clock, *simulate) if simulate else None
    with ExitStack() as stack:
        notifier = Notifier(config, quiet=clock.virtual)
        stack.callback(notifier.close)
        wire_log = stack.enter_context(open_wire_log(trace, clock))
        database = stack.enter_context(Database(db))
        url, committer = str(database.path or db), None
        if not clock.virtual and _is_large(config):
            committer = stack.enter_context(commit_process(url))
        writer = stack.enter_context(open_writer(database, not clock.virtual, committer))
        bench = OpenBench(config, clock, simulation, wire_log)
        yield Controller(bench, database, url, writer, notifier, display)
