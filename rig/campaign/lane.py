"""One campaign on one channel: a state machine that works, pauses or ends, and never sleeps."""

import logging
import math
from collections.abc import Callable
from typing import Any

from db.records import Batch
from drivers.protocols import DriverError
from estimators import EstimatorError
from rig.campaign import progress as checkpoints
from rig.campaign.kit import Ticks
from rig.campaign.live import live_state
from rig.campaign.plan import Plan
from rig.campaign.run import Run
from rig.campaign.soak import OperatorNeeded
from rig.campaign.subject import Subject
from rig.control.trip import Trip
from rig.errors import InputError, RigError

BATCH_S = 0.4
IDLE_S = 0.1

log = logging.getLogger(__name__)


class Lane:
    def __init__(
        self, subject: Subject, plan: Plan, put: Callable[[Batch], None], paused: bool = False
    ) -> None:
        self.name = subject.kit.name
        self.status, self.message = "running", ""
        self.live: dict[str, Any] = {}
        self.ended = False
        self.advanced_at = subject.station.batch_clock()
        self.subject, self._plan, self._put = subject, plan, put
        self._kit, self._recorder, self._progress = subject.kit, subject.recorder, subject.progress
        self._station, self._clock = subject.station, subject.station.clock
        self._batch_clock = subject.station.batch_clock
        self._hand_over_at = -math.inf
        self._request: str | None = None
        self._ending = self._broken = False
        self._run: Run | None = None
        self._activity = self._pause("paused before the interruption") if paused else self._work()
        subject.hand_over = self._hand_over

    def ask(self, request: str) -> None:
        """From any thread: pause, resume, cancel or interrupt. An end is never taken back."""
        if self._request not in ("cancel", "interrupt"):
            self._request = request

    def advance(self) -> float | None:
        """Do one tick's work, and say when the next is due; None once the lane has ended."""
        try:
            # With the output on, the tick comes first, so that its charge is counted.
            if self._request and not (self._run and self._run.channel):
                self._obey()
            due = next(self._activity, None)
            if self._request and self._obey():
                due = next(self._activity, None)
            now = self.advanced_at = self._batch_clock()
            if (now >= self._hand_over_at or due is None) and not self._broken:
                self._hand_over()
        except Exception as error:
            self._react(error)
            return None if self.ended else self.advance()
        self.ended = due is None
        return due

    def _obey(self) -> bool:
        request, self._request = self._request, None
        if self._ending:
            return False
        if request == "cancel":
            self._activity = self._end("cancelled", "cancelled on request")
        elif request == "interrupt":
            self._activity = self._end("interrupted", "the controller was stopped")
        elif request == "pause" and self.status == "running":
            self._activity = self._pause(self._station.writer.failure or "paused on request")
        elif request == "resume" and self.status == "paused" and not self._kit.output.live:
            self._activity = self._work()
        else:
            return False
        return True

    def _react(self, error: Exception) -> None:
        if self._ending:
            log.error("%s: error while ending", self.name, exc_info=error)
            self.ended, self._broken = self._broken, True
            self._activity = self._last_resort()
        elif isinstance(error, OperatorNeeded):
            resume = f"rig resume {self.subject.campaign_id}"
            self._activity = self._pause(f"{error}, then run `{resume}`", keep_chamber=True)
        elif isinstance(error, Trip):
            self._kit.spread(error)
            self._activity = self._end("tripped", str(error), error)
        elif isinstance(error, RigError | InputError | DriverError | EstimatorError):
            # Work that is under way, or queued for no one to see fail, is kept for a resume.
            worth_keeping = self._progress.seen or self._station.serving
            self._activity = self._end("interrupted" if worth_keeping else "failed", str(error))
        else:
            self._kit.try_switch_off()
            log.error("%s: unexpected error", self.name, exc_info=error)
            self._activity = self._end("failed", f"internal error: {error!r}")

    def _work(self) -> Ticks:
        progress, chamber = self._progress, self._kit.chamber
        if chamber and chamber.needs_operator and chamber.arbiter.holds(self.name):
            chamber.confirm()
        progress.paused = False
        self._set_status("running", "")
        yield from self._connect()
        seen = progress.seen
        while True:
            progress.index, test = self._plan.next_test(progress.index, progress.soh)
            if test is None:
                break
            self._run = Run(self.subject, test, seen)
            yield from self._run.perform()
            seen = self._run.unchecked
            self._finish_run()
        yield from self._end("completed", "")

    def _connect(self) -> Ticks:
        if not self._kit.connected:
            yield from self._kit.connect()
            self.subject.recall_capacity()

    def _finish_run(self) -> None:
        assert self._run
        test, recorder = self._run.test, self._recorder
        where = "" if test.temperature_c is None else f" at {test.temperature_c:g} °C"
        recorder.event("info", "run-completed", f"{test.name}{where} completed")
        recorder.batch.run |= {"status": "completed", "ended_at": self._clock.utc()}
        self._run = self._progress.run = None
        self._progress.index += 1
        self._hand_over()
        recorder.batch.number = None

    def _pause(self, message: str, keep_chamber: bool = False) -> Ticks:
        self._kit.try_switch_off()
        self._progress.paused = True
        self._recorder.warn("paused", message)
        self._suspend("paused", message)
        yield from self._switch_off()
        if not keep_chamber:
            self._kit.let_go_of_chamber()
        yield from self._connect()
        while True:
            yield self._clock.now() + IDLE_S
            self._kit.climate.check(self._clock.now())

    def _end(self, status: str, message: str, trip: Trip | None = None) -> Ticks:
        self._ending = True
        self._kit.try_switch_off()
        if trip:
            self._recorder.event("trip", trip.cause, message, trip.value)
            self._progress.latch = trip.scope
        elif message:
            self._recorder.warn(status, message)
        if self._progress.latch and status in ("interrupted", "failed"):
            status = "tripped"
        self._suspend(status, message)
        yield from self._switch_off()
        if status == "tripped" and self._progress.latch == "channel":
            self._kit.keep_vigil(self._overheated)
        yield from self._kit.disconnect()

    def _overheated(self, trip: Trip) -> None:
        self._recorder.event("trip", trip.cause, str(trip), trip.value)
        self._progress.latch = trip.scope
        self._hand_over()

    def _last_resort(self) -> Ticks:
        self.status = "failed" if self.status in ("running", "paused") else self.status
        yield from self._kit.switch_off()
        yield from self._kit.disconnect()

    def _switch_off(self) -> Ticks:
        yield from self._kit.switch_off()
        self.subject.note_off()

    def _suspend(self, status: str, message: str) -> None:
        """Store the run as it stands, fit to be resumed."""
        recorder, run = self._recorder, self._progress.run
        if self._run:
            self._run.close()
            self._run = None
        if run:
            recorder.spoil_pulse()
            recorder.suspend_step(status, self._progress.truth)
            ended_at = None if status == "paused" else self._clock.utc()
            recorder.batch.run |= {"status": status, "message": message, "ended_at": ended_at}
        self._set_status(status, message)

    def _set_status(self, status: str, message: str) -> None:
        self.status, self.message = status, message
        self._hand_over()

    def _hand_over(self) -> None:
        self._hand_over_at = self._batch_clock() + BATCH_S
        if self._run:
            self._run.save()
        if simulation := self._station.simulation:
            self._progress.simulation = simulation.snapshot(self.name)
        self.live = self.live | live_state(self.subject, self._plan, self._run, self.status)
        self.live["message"] = self.message
        batch = self._recorder.take()
        checkpoint = checkpoints.dump(self._progress)
        batch.lane = {"status": self.status, "checkpoint": checkpoint, "live": self.live}
        self._put(batch)
        if self.status == "running" and self._station.writer.failure:
            self.ask("pause")
