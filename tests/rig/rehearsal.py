"""A campaign on the virtual clock, advanced a tick at a time and watched from the cell's side."""

import tempfile
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from db import Database
from drivers import DriverError
from drivers.links import line
from drivers.sim.faults import Fault
from drivers.testers.base import force_off
from estimators import Estimate
from rig.bench import host
from rig.bench.bench import OpenBench
from rig.bench.simulation import SimulationSetup
from rig.clock import moment
from rig.estimation.replay import replay_run
from rig.plan.loading import load_plan
from rig.scheduler.controller import Controller, open_controller
from rig.scheduler.foreground import start_campaign
from rig.scheduler.notifications import Notifier


class Moment(NamedTuple):
    """The simulated cell just before a tick, and its current just after."""

    time_s: float
    voltage_v: float
    current_a: float
    cell_c: float
    air_c: float
    current_after_a: float


class Rehearsal:
    def __init__(self, controller, plan):
        self.controller, self.database, self.plan = controller, controller.database, plan
        self.clock, self.sim = controller.clock, controller.bench.simulation.bench
        self.job = start_campaign(controller, plan)
        self.moments = []

    def fault(self, kind, target, in_s=0.0, **keys):
        self.sim.schedule(Fault(kind=kind, target=target, at_s=self.clock.now() + in_s, **keys))

    def lane(self, channel="ch1"):
        return self.job.lanes[channel]

    def air_c(self, channel="ch1"):
        return self.sim.snapshot(channel)["air"]["temperature_c"]

    def run_until(self, done=lambda: False, for_s=1e7):
        """To the end, if `done` never holds."""
        deadline = self.clock.now() + for_s
        while self.controller.busy and not done() and self.clock.now() < deadline:
            self.controller.engine.advance(1)
        return self

    def watch(self, for_s=1e7):
        """Run one channel, noting a `Moment` at every tick."""
        cell, deadline = self.sim.cells["ch1"], self.clock.now() + for_s
        while self.controller.busy and self.clock.now() < deadline:
            self.clock.time_s = max(self.clock.now(), self.controller.engine.next_due)
            air_c = self.air_c()
            before = (self.clock.now(), cell.voltage_v, cell.current_a, cell.temperature_c, air_c)
            self.controller.engine.advance(1)
            self.moments.append(Moment(*before, cell.current_a))
        return self

    def crash(self, off_after_s, back_after_s, guardian=True, clock_step_s=0):
        """Lose the controller without a word, switch off as its guardian would, and resume."""
        before, old = self.controller, self.controller.bench
        for endpoint in self.sim._endpoints.values():
            endpoint.hang_up()
            line._lines.pop((self.sim.local, endpoint.address.key), None)
        back_at = self.clock.now() + back_after_s
        self.clock.sleep(off_after_s)
        while guardian and self.clock.now() < back_at:
            with suppress(DriverError):
                force_off(old.config.channels["ch1"].build(old.wire))
                host.note_switched_off(old.config.name, "ch1", moment(self.clock))
                break
            self.clock.sleep(1)
        self.clock.time_s = max(self.clock.now(), back_at)
        self.clock._epoch += timedelta(seconds=clock_step_s)
        bench = OpenBench(old.config, old.clock, old.simulation)
        parts = (self.database, before.db_url, before.writer, Notifier(old.config), None)
        self.controller = Controller(bench, *parts)
        self.controller.batch_clock = before.batch_clock
        return self.resume("running", "paused", keep_paused=True)

    def resume(self, *statuses, **keys):
        """Start the lanes that have these statuses again."""
        rows = self.database.lanes(self.job.id)
        self.job = self.controller.start(self.job.id, self.plan, rows, statuses, **keys)
        return self

    def idle(self, for_s):
        """Let time pass under a controller whose lanes have all ended."""
        self.controller.engine.idle(for_s)
        return self

    def setpoint_c(self, channel="ch1"):
        return self.sim.snapshot(channel)["air"]["setpoint_c"]

    def replays_exactly(self, run, estimator):
        online = self.database.estimates(run["id"], estimator)
        replayed = replay_run(self.database, run["id"], estimator).estimates[run["profile_seq"] :]
        fields = [name for name in Estimate._fields if name in online]
        stored = np.column_stack([online[name] for name in fields])
        return np.array_equal(replayed[:, : len(fields)], stored, equal_nan=True)

    def runs(self):
        return self.database.runs(self.job.id)

    def events(self, level=None):
        found = self.database.events(campaign_id=self.job.id)
        return [event for event in found if level in (None, event["level"])]

    def kinds(self, level=None):
        return [event["kind"] for event in self.events(level)]


@cache
def _empty_database():
    """Migrating one anew would take most of a short rehearsal's time."""
    with tempfile.TemporaryDirectory() as folder:
        Database(path := Path(folder, "rig.db")).close()
        return path.read_bytes()


@contextmanager
def rehearse(campaign_file, db=None, real_batches=False, real_cell=False, timed=False):
    """With `real_batches`, rows are handed over by simulated time, as they are on a real bench.

    Only a `timed` rehearsal does so by real time, which would make a test depend on the PC.
    """
    plan = load_plan(campaign_file)
    campaign = plan.campaign
    setup = SimulationSetup(campaign.cell, campaign.file.simulation)
    db = db or campaign_file.with_name("rig.db")
    if isinstance(db, Path) and not db.exists():
        db.write_bytes(_empty_database())
    with open_controller(campaign.bench, db, setup) as controller:
        if not timed:
            controller.batch_clock = controller.clock.now if real_batches else lambda: 0.0
        if real_batches or real_cell:  # which cannot be put back to a checkpoint
            controller.bench.simulation.snapshot = lambda channel: None
        yield Rehearsal(controller, plan)
