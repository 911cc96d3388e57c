"""A campaign on the virtual clock, advanced a tick at a time and watched from the cell's side."""

from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from drivers.links import line
from drivers.sim.faults import Fault
from estimators import Estimate
from rig.campaign.controller import Controller
from rig.campaign.foreground import begin, load_plan
from rig.campaign.notify import Notifier
from rig.campaign.session import Pretence, open_controller
from rig.campaign.station import Station
from rig.control import local
from rig.estimation.replay import replay_run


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
        self.clock, self.sim = controller.station.clock, controller.station.simulation.bench
        self.job = begin(controller, plan)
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

    def crash(self, off_after_s, back_after_s):
        """Lose the controller without a word, switch off as its guardian would, and resume."""
        old = self.controller.station
        for endpoint in self.sim._endpoints.values():
            endpoint.hang_up()
            line._lines.pop((self.sim.local, endpoint.address.key), None)
        self.clock.sleep(off_after_s)
        tester = old.bench.channels["ch1"].build(old.wire)
        tester.open()
        tester.close()
        local.note_switched_off(old.bench.name, "ch1", self.clock.utc())
        self.clock.sleep(back_after_s - off_after_s)
        station = Station(old.bench, old.clock, old.db_url, old.writer, old.simulation)
        station.batch_clock = old.batch_clock
        self.controller = Controller(station, self.database, Notifier(old.bench), None)
        rows = self.database.lanes(self.job.id)
        self.job = self.controller.start(self.job.id, self.plan, rows, ("running",))
        return self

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


@contextmanager
def rehearse(campaign_file, db=None, real_batches=False):
    """With `real_batches`, rows are handed over by simulated time, as they are on a real bench."""
    plan = load_plan(campaign_file)
    campaign = plan.campaign
    pretence = Pretence(campaign.cell, campaign.file.simulation)
    db = db or campaign_file.with_name("rig.db")
    with open_controller(campaign.bench, db, pretence) as controller:
        if station := real_batches and controller.station:
            station.batch_clock = station.clock.now
            station.simulation.snapshot = lambda channel: None  # a real cell cannot be put back
        yield Rehearsal(controller, plan)
