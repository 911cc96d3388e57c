"""One campaign on one channel: a state machine that works, pauses or ends, and never sleeps."""

import logging
import math
import threading
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any, Protocol

from db.records import Batch
from drivers.protocols import DriverError
from estimators import EstimatorError
from rig.channel import live
from rig.channel.checkpoint import Checkpoint, LastReading, RunProgress
from rig.channel.followed_run import FollowedRun
from rig.channel.history import KnownCapacity
from rig.channel.instruments import Instruments
from rig.channel.recorder import Recorder
from rig.channel.results import Results
from rig.channel.run import Run
from rig.channel.soak import OperatorNeeded
from rig.channel.waiting import Ticks
from rig.clock import Clock, moment
from rig.errors import InputError, RigError
from rig.plan.by_hand import run_by_hand
from rig.plan.plan import Plan
from rig.plan.planned_run import PlannedRun
from rig.safety.links import guardian_lost
from rig.status import FORCED, LIVE, RESUMED_FROM, EventKind, Level, Request, Scope, Status, Trip

BATCH_S = 0.4
IDLE_S = 0.1
_UNKNOWN_GAP_S = 60.0

log = logging.getLogger(__name__)


class Storage(Protocol):
    """Where a lane's batches go."""

    def put(self, batch: Batch) -> None: ...

    @property
    def failure(self) -> str | None:
        """Why nothing can be stored, if that is so."""


class Lane:
    """Works through a plan's runs on one channel, and obeys requests to pause or end.

    `known_capacity` is what `known_capacities` gives for the cell.
    `batch_clock` times the hand-over of rows, since durability is a matter of real seconds.
    An `unattended` lane has no one at hand to start it again. A `forced` one resumes even if its
    cell is not as it was left.
    """

    def __init__(
        self,
        plan: Plan,
        checkpoint: Checkpoint,
        instruments: Instruments,
        recorder: Recorder,
        results: Results,
        storage: Storage,
        clock: Clock,
        *,
        batch_clock: Callable[[], float],
        known_capacity: Mapping[bool, KnownCapacity],
        unattended: bool,
        paused: bool,
        forced: bool,
    ) -> None:
        self.name, self.virtual = recorder.channel, clock.virtual
        self.status, self.message = Status.RUNNING, ""
        self.live: dict[str, Any] = {}
        """The present state, as the terminal and the dashboard show it."""
        self.ended = False
        self.checkpoint, self.instruments, self.recorder = checkpoint, instruments, recorder
        self._plan, self._results, self._storage, self._clock = plan, results, storage, clock
        self._batch_clock, self._advanced_at = batch_clock, batch_clock()
        self._known_capacity, self._unattended = known_capacity, unattended
        self._hand_over_at = -math.inf
        self._request: Request | None = None
        self._ending = self._broken = False
        self._run: Run | None = None
        self._activity = self._pause("paused before the interruption") if paused else self._work()
        self._forced, self._lock = forced, threading.RLock()
        self._trip: Trip | None = None
        self._by_hand: list[str] = []
        self._aside: tuple[float, dict[str, Any]] = (0.0, {})
        if checkpoint.set_aside and (run := checkpoint.run):  # steps by hand are not resumed
            recorder.begin_run(run.log, run.log.time_s)
            self._store_run(Status.CANCELLED, "the controller died")
            storage.put(replace(recorder.take(), lane={"status": self.status}))
            recorder.end_run()
        checkpoint.take_run_back()
        if run := checkpoint.run:
            recorder.begin_run(run.log, max(self._elapsed_s(run), run.log.time_s))

    def stop(self, trip: Trip) -> None:
        """From any thread, and even after the lane has ended: a trip from outside its tick."""
        with self._lock:
            if self.ended:
                self._add_trip(trip)
            elif self._trip is None or trip.scope == Scope.THERMAL:
                self._trip = trip

    def ask(self, request: Request) -> None:
        """From any thread: pause, resume, cancel or interrupt. An end is never taken back."""
        waiting = self._request
        if waiting not in (Request.CANCEL, Request.INTERRUPT) and not (
            waiting and request == Request.SKIP
        ):
            self._request = request

    def ask_for_steps(self, steps: list[str]) -> None:
        """From any thread: run these by hand, if it is paused, and pause again."""
        self._by_hand = steps
        self.ask(Request.BY_HAND)

    def check_guardian(self, failure: str) -> None:
        if self.instruments.driving and not self._ending:
            self.stop(guardian_lost(failure))

    def hangs(self, limit_s: float) -> bool:
        """Whether it has not advanced for that long, with its output on."""
        overdue = self._advanced_at < self._batch_clock() - limit_s
        return self.instruments.driving and not self.ended and overdue

    def advance(self) -> float | None:
        """Do one tick's work, and say when the next is due; None once the lane has ended."""
        try:
            if self._trip:
                self._take_trip()
            # With the output on, the tick comes first, so that its charge is counted.
            if self._request and not (self._run and self._run.ticking):
                self._obey()
            due = next(self._activity, None)
            if self._request and self._obey():
                due = next(self._activity, None)
            now = self._advanced_at = self._batch_clock()
            if (now >= self._hand_over_at or due is None) and not self._broken:
                self.hand_over()
        except Exception as error:
            self._react(error)
            return None if self.ended else self.advance()
        if due is None:
            with self._lock:
                self.ended = True
                self._take_trip()
        return due

    def hand_over(self) -> None:
        """Send the rows so far, with a checkpoint, to the database."""
        self._hand_over_at = self._batch_clock() + BATCH_S
        if self._run:
            self._run.save()
        self.checkpoint.simulation = self.instruments.simulated_state()
        rate_hz = self._plan.campaign.file.rate_hz
        shown = live.readings(self.status, self.checkpoint, self.instruments, self._run, rate_hz)
        shown |= live.progress(self._plan, self.checkpoint, self._run)
        self.live = self.live | shown | {"message": self.message}
        batch = self.recorder.take()
        batch.lane = {
            "status": self.status,
            "checkpoint": self.checkpoint.dump(),
            "live": self.live,
        }
        self._storage.put(batch)
        if self.status == Status.RUNNING and self._storage.failure:
            self.ask(Request.PAUSE)

    def _obey(self) -> bool:
        if self._run and self._run.asking_bms:
            return False
        request, self._request = self._request, None
        if self._ending:
            return False
        if request == Request.CANCEL:
            self._activity = self._end(Status.CANCELLED, "cancelled on request")
        elif request == Request.INTERRUPT:
            self._activity = self._end(Status.INTERRUPTED, "the controller was stopped")
        elif request == Request.PAUSE and self.status == Status.RUNNING:
            self._activity = self._pause(self._storage.failure or "paused on request")
        elif request in RESUMED_FROM and self.status == Status.PAUSED:
            if self.instruments.live:
                return False
            self._activity, self._forced = self._work(), request in FORCED
        elif request == Request.BY_HAND and (test := self._checked_by_hand()):
            self._activity, self._forced = self._work_by_hand(test), False
        else:
            if request == Request.SKIP and not (self._run and self._run.skip_step()):
                self.recorder.warn(EventKind.SKIPPED, "nothing is skipped: no step is running")
            return False
        return True

    def _checked_by_hand(self) -> PlannedRun | None:
        instruments, anchored = self.instruments, self.checkpoint.truth.full_ah is not None
        try:
            if self.status != Status.PAUSED or instruments.live or not instruments.connected:
                raise InputError("the channel is not paused")
            if instruments.chamber and instruments.chamber.needs_operator:
                raise InputError("the chamber is waiting to be set, so its temperature is unknown")
            air_c = instruments.thermal.assumed_c
            return run_by_hand(self._plan.campaign, self.name, self._by_hand, air_c, anchored)
        except InputError as error:
            self.recorder.warn(EventKind.FAILED, f"the steps by hand are not run: {error}")
            return None

    def _work_by_hand(self, test: PlannedRun) -> Ticks:
        self.hand_over()
        self._aside = self.recorder.origin, self.live
        self.checkpoint.set_run_aside()
        self.recorder.end_run()
        self._set_status(Status.RUNNING, "")
        yield from self._perform(test, self.checkpoint.last_reading)
        self._take_run_back()
        yield from self._pause("paused again after the steps by hand")

    def _take_run_back(self) -> None:
        origin, shown = self._aside
        self.checkpoint.take_run_back()
        self.recorder.end_run()
        if run := self.checkpoint.run:
            self.live = shown
            self.recorder.begin_run(run.log, self._clock.now() - origin)

    def _perform(
        self, test: PlannedRun, resumed_from: LastReading | None
    ) -> Generator[float, None, LastReading | None]:
        """Gives `resumed_from` back, if the run had no need to check it."""
        parts = (self.instruments, self.recorder, self._results, self._clock, self.hand_over)
        kind = FollowedRun if test.table.followed else Run
        run = self._run = kind(test, self.checkpoint, *parts, resumed_from, self._forced)
        yield from run.perform()
        self._finish_run(run)
        return run.resumed_from

    def _react(self, error: Exception) -> None:
        if self._ending:
            log.error("%s: error while ending", self.name, exc_info=error)
            self.ended, self._broken = self._broken, True
            self._activity = self._last_resort()
        elif isinstance(error, OperatorNeeded):
            resume = f"rig resume {self.recorder.campaign_id}"
            self._activity = self._pause(f"{error}, then run `{resume}`", keep_chamber=True)
        elif isinstance(error, Trip):
            self.instruments.stop_chamber(error)
            self._activity = self._end(Status.TRIPPED, str(error), error)
        elif isinstance(error, RigError | InputError | DriverError | EstimatorError):
            # Work that is under way, or queued for no one to see fail, is kept for a resume.
            keep = self.checkpoint.under_way or self._unattended
            self._activity = self._end(Status.INTERRUPTED if keep else Status.FAILED, str(error))
        else:
            self.instruments.try_switch_off()
            log.error("%s: unexpected error", self.name, exc_info=error)
            self._activity = self._end(Status.FAILED, f"internal error: {error!r}")

    def _work(self) -> Ticks:
        checkpoint = self.checkpoint
        self.instruments.confirm_manual_chamber()
        checkpoint.paused = False
        self._set_status(Status.RUNNING, "")
        yield from self._connect()
        ahead = self._plan.runs_from(checkpoint.index)
        self.instruments.check_neighbours(temperature for t in ahead for temperature in t.stops_c)
        resumed_from = checkpoint.last_reading
        while test := self._next_test():
            resumed_from = yield from self._perform(test, resumed_from)
        remarks = f"{checkpoint.caveats} run(s) completed with a remark; `rig show` has it"
        yield from self._end(Status.COMPLETED, remarks if checkpoint.caveats else "")

    def _next_test(self) -> PlannedRun | None:
        checkpoint, entries = self.checkpoint, self._plan.entries
        while checkpoint.index < len(entries):
            entry, soh = entries[checkpoint.index], checkpoint.soh
            if isinstance(entry, PlannedRun):
                return entry
            checkpoint.index += 1
            if soh is not None and soh <= entry.soh:
                checkpoint.index += entry.skip
                message = (
                    f"{entry.where} ends here: the SOH is {100 * soh:.1f} %, "
                    f"and until_soh is {100 * entry.soh:g} %"
                )
                self.recorder.event(Level.INFO, EventKind.BLOCK_ENDED, message, soh)
        return None

    def _connect(self) -> Ticks:
        instruments, checkpoint, truth = self.instruments, self.checkpoint, self.checkpoint.truth
        if instruments.connected:
            return
        yield from instruments.connect(patient=self._unattended)
        known = self._known_capacity.get(instruments.simulated)
        if known and not checkpoint.runs:
            truth.capacity_ah, truth.energy_wh = known.capacity_ah, known.energy_wh
            truth.measured = True
        if checkpoint.reference_c_rate is None:
            c_rate = known.c_rate if known else self._plan.reference_c_rate
            self._plan.check_exits(c_rate)
            checkpoint.reference_c_rate = c_rate

    def _finish_run(self, run: Run) -> None:
        test, recorder, sums = run.test, self.recorder, run.state.measured_c
        temperature_c = round(sums[0] / sums[1], 1) if sums and sums[1] else test.temperature_c
        where = "" if temperature_c is None else f" at {temperature_c:g} °C"
        remarks = recorder.log.remarks
        if cut_short := recorder.log.cut_short:
            remarks = [*remarks, f"{cut_short} step(s) did not end as written"]
        remark = "; ".join(remarks) or None
        level, but = (Level.WARNING, f", but {remark}") if remark else (Level.INFO, "")
        recorder.event(level, EventKind.RUN_COMPLETED, f"{test.name}{where} completed{but}")
        recorder.update_run(status=Status.COMPLETED, ended_at=self._clock.utc(), message=remark)
        self._run = self.checkpoint.run = None
        if not self.checkpoint.set_aside:
            self.checkpoint.index += 1
            self.checkpoint.estimator_states = recorder.batch.estimator_states = {}
        self.checkpoint.caveats += bool(remark)
        self.hand_over()
        recorder.end_run()

    def _pause(self, message: str, keep_chamber: bool = False) -> Ticks:
        self.instruments.prepare_for(Status.PAUSED)
        self.instruments.try_switch_off()
        self.checkpoint.paused = True
        self.recorder.warn(EventKind.PAUSED, message)
        self._suspend(Status.PAUSED, message)
        yield from self._switch_off()
        if not keep_chamber:
            self.instruments.let_go_of_chamber()
        yield from self._connect()
        thermal = self.instruments.thermal
        while True:
            yield self._clock.now() + IDLE_S
            thermal.check(self._clock.now())

    def _end(self, status: Status, message: str, trip: Trip | None = None) -> Ticks:
        self._ending = True  # at once, or a request could take the place of a trip
        return self._wind_up(status, message, trip)

    def _wind_up(self, status: Status, message: str, trip: Trip | None) -> Ticks:
        message += self.instruments.prepare_for(status)
        self.instruments.try_switch_off()
        if trip:
            self._latch(trip)
        elif status != Status.COMPLETED:
            self.recorder.warn(EventKind(status), message)
        if self.checkpoint.latch and status in (Status.INTERRUPTED, Status.FAILED):
            status = Status.TRIPPED
        self._suspend(status, message)
        yield from self._switch_off()
        yield from self.instruments.disconnect()

    def _latch(self, trip: Trip) -> None:
        self.recorder.event(Level.TRIP, trip.cause, str(trip), trip.value)
        self.checkpoint.latch = trip.scope

    def _take_trip(self) -> None:
        with self._lock:
            trip, self._trip = self._trip, None
        if trip and self._ending:
            self._add_trip(trip)
        elif trip:
            raise trip

    def _add_trip(self, trip: Trip) -> None:
        """The lane is ending, or has ended. Only a cell that overheats is news."""
        if trip.scope == Scope.THERMAL and self.checkpoint.latch != Scope.THERMAL:
            self._latch(trip)
            self._set_status(Status.TRIPPED, str(trip))

    def _elapsed_s(self, run: RunProgress) -> float:
        """The present time on the clock of a run that an earlier controller left."""
        last = self.checkpoint.last_reading
        if self.checkpoint.simulation is not None:
            return run.log.time_s + _UNKNOWN_GAP_S
        if last is None or last.run_time_s is None or not run.log.samples:
            return (self._clock.utc() - run.started_at).total_seconds()
        if (gap_s := moment(self._clock).since(last.moment)) is None:
            message = "the PC's clock has been changed, so the length of this gap is not known"
            self.recorder.warn(EventKind.GAP, message)
            gap_s = _UNKNOWN_GAP_S
        return last.run_time_s + gap_s

    def _last_resort(self) -> Ticks:
        self.status = Status.FAILED if self.status in LIVE else self.status
        yield from self.instruments.switch_off()
        yield from self.instruments.disconnect()

    def _switch_off(self) -> Ticks:
        yield from self.instruments.switch_off()
        if not self.instruments.live:
            self.checkpoint.note_off(self._clock.now())

    def _suspend(self, status: Status, message: str) -> None:
        """Store the run as it stands, fit to be resumed."""
        if self._run:
            self._run.close()
            self._run = None
        if self.checkpoint.set_aside:  # steps by hand are not resumed
            self._store_run(status if status == Status.TRIPPED else Status.CANCELLED, message)
            self.hand_over()
            self._take_run_back()
        self._store_run(status, message)
        self._set_status(status, message)

    def _store_run(self, status: Status, message: str) -> None:
        if self.checkpoint.run:
            self.recorder.spoil_pulse()
            self.recorder.suspend_step(status, self.checkpoint.truth)
            ended_at = None if status == Status.PAUSED else self._clock.utc()
            self.recorder.update_run(status=status, message=message, ended_at=ended_at)

    def _set_status(self, status: Status, message: str) -> None:
        self.status, self.message = status, message
        self.hand_over()
