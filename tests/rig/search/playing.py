"""Plays a schedule as its operator would, and notes what the simulated cell goes through."""

from functools import partial
from typing import NamedTuple

from drivers.sim.faults import Fault
from tests.rig.search.schedule import LONGEST_FAULT_S

FOR_GOOD = ("internal-short", "thermal-runaway", "chamber-failure")
BY_HAND = ("pause", "crash", "power-cut")
LONGEST_S = 40 * 3600


class State(NamedTuple):
    """The simulated cell at one moment, and the status of its lane."""

    time_s: float
    voltage_v: float
    current_a: float
    net_ah: float
    soc: float
    cell_c: float
    output_on: bool
    status: str


class Play:
    def __init__(self, schedule, rig):
        self.schedule, self.rig, self.cell = schedule, rig, rig.sim.cells["ch1"]
        self.states, self.samples, self.counts, self.anchors = [], [], [], []
        self.troubles, self.stops = [], []
        self._todo, self._anchor, self._seen = [], None, -1
        self.read = {}
        """The cell's voltage and current at each measurement, by the state before it."""
        self._prepare_cell()
        self._tap_ammeter()
        self._play()

    def _prepare_cell(self):
        schedule, state = self.schedule, self.rig.sim.snapshot("ch1")
        if schedule.condition == "aged":
            state["cell"]["fade"] = 0.25
        elif schedule.condition == "leaking":
            state["cell"]["short_siemens"] = 0.06 * schedule.capacity_ah / 4
        elif schedule.condition == "cold" and not schedule.long:
            cold_c = float(schedule.temperature_c)
            state["cell"]["temperature_c"] = state["air"]["temperature_c"] = cold_c
        self.rig.sim.restore("ch1", state)

    def _tap_ammeter(self):
        ammeter = self.rig.sim._terminals["ch1"].ammeter

        def tapped(measure, *values):
            self.read.setdefault(len(self.states) - 1, []).append(
                (self.cell.voltage_v, self.cell.current_a)
            )
            return measure(*values)

        ammeter.read = partial(tapped, ammeter.read)
        ammeter.hold_noise = partial(tapped, ammeter.hold_noise)

    def _play(self):
        rig = self.rig
        self._run_until(lambda: (run := rig.lane().checkpoint.run) and run.stage == "profile")
        if rig.controller.busy:
            self._start_troubles()
        self._run_until(lambda: False)
        self._note_stop()
        self._todo = []
        calm_s = max((each.ends_s for each in self.troubles), default=0) + 5
        wait_s = max(calm_s - rig.clock.now(), 0)
        damaged = any(each.kind in FOR_GOOD for each in self.troubles)
        rig.idle(max(wait_s, LONGEST_FAULT_S + 30) if damaged else wait_s)
        self._note()
        if rig.job.status in ("tripped", "interrupted") and not damaged:
            rig.resume("tripped", "interrupted")
            self._run_until(lambda: False)
            self._note_stop()

    def _start_troubles(self):
        now = self.rig.clock.now()
        for each in self.schedule.troubles:
            each = each._replace(at_s=each.at_s + now)
            self.troubles.append(each)
            if each.kind == "pause":
                self._todo += [(each.at_s, "pause", each), (each.ends_s, "resume", each)]
            elif each.kind in BY_HAND:
                self._todo += [(each.at_s - 0.3, "store", each), (each.at_s, "crash", each)]
            else:
                lasts = {} if each.kind in FOR_GOOD else {"duration_s": each.duration_s}
                fault = Fault(kind=each.kind, target=each.target, at_s=each.at_s, **lasts)
                self.rig.sim.schedule(fault)
        self._todo.sort(key=lambda todo: todo[0])

    def _run_until(self, done):
        rig = self.rig
        while rig.controller.busy and not done() and rig.clock.now() < LONGEST_S:
            due = rig.controller.engine.next_due
            if self._todo and self._todo[0][0] <= due:
                self._act(*self._todo.pop(0)[1:])
                continue
            if rig.lane().status == "paused" and not self._todo:
                rig.lane().ask("resume")
            rig.clock.time_s = max(rig.clock.now(), due)
            self._note()
            rig.controller.engine.advance(1)
            self._note()
            self._note_record()

    def _act(self, action, trouble):
        """Between two ticks. A coarse tick stands for many, so it is the last one that counts."""
        rig = self.rig
        if action == "store":
            rig.lane().hand_over()
        elif action != "crash":
            rig.lane().ask(action)
        elif rig.lane().status in ("running", "paused"):
            if self.schedule.long:
                rig.lane().hand_over()
            guardian = trouble.kind == "crash"
            self.states.append(self.states[-1]._replace(status="dead"))
            rig.crash(0.1, trouble.duration_s + 1, guardian, trouble.value)
            self._seen = rig.lane().recorder.log.samples - 1
            self.samples = [each for each in self.samples if each[0] <= self._seen]

    def _note(self):
        rig, cell = self.rig, self.cell
        on = rig.sim.output_on("ch1")
        figures = (cell.voltage_v, cell.current_a, cell.net_ah, cell.soc, cell.temperature_c)
        self.states.append(State(rig.clock.now(), *figures, on, rig.lane().status))

    def _note_record(self):
        """What the rig has just recorded, with the true time, to be held against the cell."""
        lane, state = self.rig.lane(), len(self.states) - 1
        truth, rows = lane.checkpoint.truth, lane.recorder.batch.samples
        if rows and rows[-1][0] > self._seen:
            self._seen = rows[-1][0]
            self.samples.append((self._seen, state, *rows[-1][3:5]))
            self.counts.append((state, truth.net_ah, truth.unseen_ah))
        if truth.full_ah is not None and truth.full_ah != self._anchor:
            self._anchor = truth.full_ah
            self.anchors.append(state)

    def _note_stop(self):
        job = self.rig.job
        self.stops.append((self.rig.clock.now(), job.status, job.message))
