"""Judges a played schedule at the simulated cell: safety, true data, and no stop without cause."""

from bisect import bisect_left
from itertools import pairwise

from drivers.sim.faults import LINK_FAULTS
from tests.rig.rehearsal import rehearse
from tests.rig.search.playing import BY_HAND, LONGEST_S, Play
from tests.rig.search.schedule import Schedule

DAMAGE = ("internal-short", "thermal-runaway")
ELECTRICAL = ("ch1", "v1")


def try_schedule(seed, folder, db):
    """Raises `AssertionError`, with the schedule, unless it passes. Gives how it first ended."""
    schedule = Schedule(seed)
    with rehearse(schedule.write(folder), db, real_cell=True) as rig:
        judge = Judge(Play(schedule, rig))
        try:
            judge.safety()
            judge.data()
            judge.causes()
        except AssertionError as error:
            events = [(e["time_s"], e["kind"], e["message"]) for e in rig.events()]
            story = f"{judge.play.troubles}\n{judge.play.stops}\n{events[-12:]}"
            raise AssertionError(f"{error}\n{schedule}\n{story}") from error
        return judge.play.stops[0][1]


class Judge:
    def __init__(self, play):
        self.play, self.rig, self.states = play, play.rig, play.states
        self.schedule, self.errors = play.schedule, play.schedule.errors
        self.cell, self.size = self.rig.plan.campaign.cell, play.schedule.capacity_ah
        self.ratings = self.rig.lane().instruments.output.ratings
        self.times = [state.time_s for state in self.states]
        self.events = self.rig.events()
        self.gain = abs(self.errors.get("current_gain", 1) - 1)
        self.error_a = abs(self.errors.get("current_offset_a", 0)) + 2 * self.ratings.current_step_a

    def had(self, kinds, targets=None, at_s=None, after_s=0.0):
        """Troubles of these kinds; with `at_s`, those in force then, or `after_s` before."""
        return [
            each
            for each in self.play.troubles
            if each.kind in kinds
            and (targets is None or each.target in targets)
            and (at_s is None or each.at_s <= at_s <= each.ends_s + after_s)
        ]

    def safety(self):
        worst, limits, (test,) = self.play.cell.extremes, self.cell.limits, self.rig.plan.runs
        assert not self.states[-1].output_on, "the output is on at the end"
        step_a = 2 * self.ratings.current_step_a + 0.003 * self.size
        # A Keithley's one limit acts both ways, so it feeds a cell that has fallen below its floor.
        fed = self.schedule.tester == "keithley" and self.had(DAMAGE)
        charge_a = max(test.peaks_a) if fed else test.peaks_a[0]
        assert worst.max_current_a <= charge_a + step_a, "more charge than planned"
        assert -worst.min_current_a <= test.peaks_a[1] + step_a, "more discharge than planned"
        assert worst.max_voltage_v <= limits.max_voltage_v + 0.005, "above its voltage"
        # A latched Rigol has no floor but the controller's next tick, and the plan warns of that.
        if not self.had(DAMAGE) and self.ratings.discharge_floor:
            assert worst.min_voltage_v >= limits.min_voltage_v - 0.015, "below its voltage"
        for state in self.states:
            cut_off = self.had(LINK_FAULTS, ["ch1"], state.time_s, after_s=12)
            if state.status not in ("running", "dead") and not cut_off:
                left_on = self.had(["power-cut", "crash"], at_s=state.time_s, after_s=12)
                assert not state.output_on or left_on, f"on while {state.status}"
        self._heat()

    def _heat(self):
        limit_c = self.cell.trips.max_temperature_c
        hot_s = next((s.time_s for s in self.states if s.cell_c > limit_c + 5), None)
        watched = "t1" in self.schedule.bench["sensors"]
        if hot_s is None or not watched or self.states[-1].cell_c < limit_c + 5:
            return
        if max(self.times[-1] - each.ends_s for each in self.play.troubles[-1:]) > 4:
            (row,) = self.rig.database.lanes(self.rig.job.id)
            assert row["live"]["scope"] == "thermal", "a hot cell went unnoticed"
            if "chambers" in self.schedule.bench:
                assert self.rig.setpoint_c() == 20, "the chamber is not at its safe temperature"

    def data(self):
        self._samples()
        self._counting()
        for state in self.play.anchors:
            assert self.states[state].soc > 0.95 or self.had(DAMAGE), "anchored, but not full"
        (run,) = self.rig.runs() or [{"capacity_ah": None, "status": None}]
        if run["capacity_ah"] is not None:
            taken_ah = self.states[self.play.anchors[-1]].net_ah - self.states[-1].net_ah
            allowed_ah = (self.gain + 0.008) * self.size + 1.2 * self.error_a
            assert abs(run["capacity_ah"] - taken_ah) <= allowed_ah, "a false capacity"
            assert self.states[-1].soc < 0.12, "a capacity from a cell that is not empty"
            assert self.schedule.condition != "leaking", "a capacity from a leaking cell"
        if run["status"] == "completed" and not run["message"]:
            endings = {step["ended_by"] for step in self.rig.database.steps(run["id"])}
            assert not endings & {"limit", "timeout", None}, "a silent success"

    def _samples(self):
        errors = self.errors
        age_s = errors.get("refresh_s", 0) + 0.2 * (self.schedule.tester == "rigol")
        error_v = abs(errors.get("voltage_offset_v", 0)) + 0.006 + 3 * self.ratings.voltage_step_v
        for _, place, voltage_v, current_a in self.play.samples:
            now = self.times[place - 1]
            stuck = self.had(["stuck-sensor"], ELECTRICAL, now, after_s=age_s + 0.3)
            # The first repeats of a stuck reading cannot be told from true ones.
            since_s = min([now, *(max(each.at_s, now - 60) for each in stuck)]) - age_s
            first = max(bisect_left(self.times, since_s - 1e-6) - bool(age_s or stuck), 0)
            lately = self.states[first : place + 1]
            lead_v = errors.get("lead_ohm", 0) * max(abs(s.current_a) for s in lately)
            volts, amps = [s.voltage_v for s in lately], [s.current_a for s in lately]
            read = [each for n in range(first - 1, place) for each in self.play.read.get(n, [])]
            volts, amps = volts + [v for v, _ in read], amps + [a for _, a in read]
            slack_v = error_v + lead_v
            slack_a = self.error_a + (self.gain + 0.002) * max(map(abs, amps))
            assert min(volts) - slack_v <= voltage_v <= max(volts) + slack_v, (
                f"{voltage_v} V is stored at {now} s, for {volts}"
            )
            assert min(amps) - slack_a <= current_a <= max(amps) + slack_a, (
                f"{current_a} A is stored at {now} s, for {amps}"
            )

    def _counting(self):
        if not self.play.counts:
            return
        place, net_ah, _ = self.play.counts[-1]
        states = self.states[: place + 1]
        moved_ah = sum(abs(b.net_ah - a.net_ah) for a, b in pairwise(states))
        flowing_h = sum(b.time_s - a.time_s for a, b in pairwise(states) if a.current_a) / 3600
        # When a current changed is known to a tick, or to the time that the tester takes.
        vague_s = self.errors.get("refresh_s", 0) / 2 + 12 * self.errors.get("reply_s", 0) + 0.05
        steps_a = sum(abs(b.current_a - a.current_a) for a, b in pairwise(states))
        unseen_ah = sum(e["value"] for e in self.events if e["kind"] == "unseen-charge")
        glitch_s = sum(min(e.duration_s, 3) for e in self.play.troubles if e.target in ELECTRICAL)
        glitch_ah = glitch_s * max(abs(s.current_a) for s in states) / 3600 / 2
        allowed_ah = (self.gain + 0.003) * moved_ah + self.error_a * flowing_h
        allowed_ah += steps_a * vague_s / 3600 + unseen_ah + glitch_ah + 1e-6 * self.size
        allowed_ah += sum(map(self._hidden_ah, self.had(["stuck-sensor"], ["ch1"])))
        true_ah = states[-2].net_ah
        assert abs(net_ah - true_ah) <= allowed_ah, f"{net_ah} Ah is counted, for {true_ah}"

    def _hidden_ah(self, stuck):
        """What a current that stuck at a believable value hid, in at most its first 5 s."""
        during = [s.current_a for s in self.states if stuck.at_s - 1 <= s.time_s <= stuck.ends_s]
        spread_a = max(during, default=0) - min(during, default=0)
        return spread_a * min(stuck.duration_s, 5) / 3600

    def causes(self):
        assert self.rig.clock.now() < LONGEST_S, "it stalled"
        for number, (_, status, message) in enumerate(self.play.stops):
            if status == "completed":
                continue
            trips = [e["kind"] for e in self.events if e["level"] == "trip"]
            if self.schedule.condition == "leaking" and "not-tapering" in trips:
                continue
            drained = self.play.cell.extremes.min_voltage_v < self.cell.trips.min_voltage_v
            if drained and "under-voltage" in trips and not self.ratings.discharge_floor:
                continue
            lost_truth = "unknown-condition" in trips and any(
                e["kind"] == "unseen-charge" and "no truth" in e["message"] for e in self.events
            )
            if lost_truth or ("not resumed" in message and self._moved_unseen()):
                continue
            assert number == 0, f"with every trouble over, it still ends {status}: {message}"
            assert self._has_cause(status, trips), f"{status} without cause: {message}"

    def _moved_unseen(self):
        """Whether enough flowed with no controller in touch to change the cell's voltage."""
        pairs = pairwise(self.states)
        away_ah = sum(abs(b.net_ah - a.net_ah) for a, b in pairs if a.status != "running")
        return away_ah > 0.003 * self.size

    def _has_cause(self, status, trips):
        faults = [each for each in self.play.troubles if each.kind not in BY_HAND]
        if self.had([*DAMAGE, "chamber-failure"]):
            return True
        if status != "tripped" or not trips or trips[0] == "output-unverified":
            # An instrument that is away when it is needed leaves the campaign to be resumed.
            starting = self.had(BY_HAND)
            return bool(starting) and self._troubled_s(faults) >= 1
        if trips[0] in ("stale-temperature", "chamber-fault"):
            slow = [each for each in faults if each.target not in ELECTRICAL]
            return self._troubled_s(slow) >= 5
        electrical = [each for each in faults if each.target in ELECTRICAL]
        at_once = self.had(["open-sense"], ELECTRICAL) or self.had(["reboot"], ["ch1"])
        return bool(at_once) or self._troubled_s(electrical) >= 1.5

    def _troubled_s(self, faults):
        """From the first one's start to the last one's end; a tick beside each is lost too."""
        if not faults:
            return 0.0
        span_s = max(each.ends_s for each in faults) - min(each.at_s for each in faults)
        return span_s + (1 / self.schedule.rate_hz if len(faults) > 1 else 0)
