"""A cell simple enough for closed forms, on a tester that stops at the operating voltages."""

from math import isnan, nan
from typing import NamedTuple

from profiles import CellSpec, Profile, Sequencer, parse_steps

CELL = CellSpec(2.0, 7.2, 3.0, 4.2, 1.0, 0.1)
OHM = 0.05


class Tick(NamedTuple):
    """A sample, with the step and demand that it was taken under."""

    count: int
    step: object
    demand: object
    voltage_v: float
    current_a: float
    soc: float
    ended_by: str | None


def custom(*items):
    return Profile("custom", parse_steps(items))


def run(profile, soc=1.0, dt_s=1.0, cell=CELL, through=None):
    """OCV runs straight from 3.0 to 4.2 V. `through` may swap the sequencer before each tick."""
    sequencer, ticks = Sequencer(profile, cell), []
    voltage_v, current_a, net_ah, net_wh = 3.0 + 1.2 * soc, 0.0, 0.0, 0.0
    for tick in range(500_000):
        sequencer = through(sequencer) if through else sequencer
        count = sequencer.position.count
        sample = (voltage_v, current_a, net_ah, net_wh, soc, 25 - 10 * net_ah, soc - 0.1)
        demand = sequencer.advance(tick * dt_s, *sample)
        if ticks and (demand is None or sequencer.position.count != count):
            ticks[-1] = ticks[-1]._replace(ended_by=sequencer.ended_by)
        if demand is None:
            return ticks
        voltage_v, current_a = _respond(demand, 3.0 + 1.2 * soc)
        net_ah += current_a * dt_s / 3600
        net_wh += current_a * voltage_v * dt_s / 3600
        soc += current_a * dt_s / 3600 / cell.best_capacity_ah
        count = sequencer.position.count
        ticks.append(Tick(count, sequencer.step, demand, voltage_v, current_a, soc, None))
    raise AssertionError("the profile did not end")


def _respond(demand, ocv_v):
    limit_a = CELL.charge_current_a if isnan(demand.current_a) else abs(demand.current_a)
    target_v = demand.voltage_v if demand.mode == "voltage" else 4.2 if demand.current_a > 0 else 3
    current_a = (target_v - ocv_v) / OHM
    if abs(current_a) <= limit_a:
        return target_v, current_a
    current_a = limit_a if current_a > 0 else -limit_a
    return ocv_v + OHM * current_a, current_a


def by_step(ticks):
    steps = {}
    for tick in ticks:
        steps.setdefault(tick.count, []).append(tick)
    return list(steps.values())


def feed(sequencer, time_s, voltage_v=3.6, current_a=0.0):
    return sequencer.advance(time_s, voltage_v, current_a, 0.0, 0.0, nan, nan, nan)
