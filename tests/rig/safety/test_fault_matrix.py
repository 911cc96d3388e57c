"""Every driver, with every fault that applies, while charging, discharging and resting.

Each case is judged from the simulated cell's side, and seeded by its own name.
"""

import random
import zlib
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drivers.sim.faults import CELL_FAULTS, LINK_FAULTS, METER_FAULTS
from tests.rig.benches import CHAMBERS, SENSORS, TESTERS, steps, write_bench, write_campaign
from tests.rig.rehearsal import rehearse

MODES = {"charge": "Charge at 0.5C", "discharge": "Discharge at 1C", "rest": "Rest"}
CHAMBER_FAULTS = (*LINK_FAULTS, "overflow", "stuck-sensor", "chamber-failure")
FOR_GOOD = ("thermal-runaway", "internal-short", "chamber-failure")
MIN_V, MAX_V, TRIP_MIN_V, TRIP_MAX_V, TRIP_C = 2.5, 4.2, 2.4, 4.25, 60.0


class Case(NamedTuple):
    role: str
    driver: str
    kind: str
    mode: str
    lasting: bool

    def __str__(self):
        return "-".join([*self[:4], "lasting" if self.lasting else "passing"])

    @property
    def target(self):
        return {"tester": "ch1", "chamber": "oven", "thermometer": "t1", "voltmeter": "v1"}[
            self.role
        ]

    @property
    def cuts_off_the_tester(self):
        return self.role == "tester" and self.kind in LINK_FAULTS


def cases():
    for role, drivers, kinds in (
        ("tester", TESTERS, (*LINK_FAULTS, *METER_FAULTS, *CELL_FAULTS)),
        ("chamber", [name for name in CHAMBERS if name != "manual"], CHAMBER_FAULTS),
        ("thermometer", SENSORS, (*LINK_FAULTS, *METER_FAULTS)),
        ("voltmeter", SENSORS, (*LINK_FAULTS, *METER_FAULTS)),
    ):
        for driver in drivers:
            for kind in kinds:
                for mode in MODES:
                    for lasting in (True,) if kind in FOR_GOOD else (True, False):
                        yield Case(role, driver, kind, mode, lasting)


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    return tmp_path_factory.mktemp("matrix") / "rig.db"


def test_the_matrix_is_wide():
    assert len(set(cases())) >= 300


@pytest.mark.parametrize("case", list(cases()), ids=str)
def test_a_fault_ends_safe_and_stores_nothing_false(case, tmp_path, db):
    seed = zlib.crc32(str(case).encode())
    slow = case.role in ("chamber", "thermometer") or case.kind in FOR_GOOD
    duration_s = 1500 if slow and case.lasting else 100 if slow else 20
    action = MODES[case.mode]
    # A change of demand is what shows up a coarse instrument whose reading has stuck.
    other = "Discharge at 0.3C for 5 s"
    test = steps(f"{action} for {duration_s} s", other, temperature_c=25, estimate=not slow)
    write_bench(tmp_path, **{case.role: case.driver})
    campaign = write_campaign(tmp_path, test, simulation={"seed": seed, "soc": 0.5})

    with rehearse(campaign, db) as rig:
        rig.watch(for_s=8)
        if slow:
            rig.watch(for_s=duration_s * 0.4)
        lasts_s = None if case.lasting else 12.0 if slow else 0.65
        if case.kind == "reboot" and case.lasting:
            lasts_s = 1e6
        rig.fault(case.kind, case.target, random.Random(seed).uniform(0, 1), duration_s=lasts_s)
        rig.watch()

        check_nothing_false_is_stored(rig)
        check_limits_switch_off_within_a_tick(rig, case)
        check_ending(rig, case)


def check_nothing_false_is_stored(rig):
    (run,) = rig.runs()
    stored = rig.database.samples(run["id"])
    true = dict(zip(rig.moments[0]._fields, np.array(rig.moments).T, strict=True))
    ticks = np.searchsorted(true["time_s"], stored["time_s"] + rig.lane().recorder.origin - 1e-4)
    assert len(ticks) > 2
    assert_allclose(stored["voltage_v"], true["voltage_v"][ticks], rtol=0, atol=0.02)
    assert_allclose(stored["current_a"], true["current_a"][ticks], rtol=0, atol=0.03)
    for column, name in (("cell_temperature_c", "cell_c"), ("chamber_temperature_c", "air_c")):
        known = np.isfinite(stored[column])
        assert_allclose(stored[column][known], true[name][ticks][known], rtol=0, atol=1.5)


def check_limits_switch_off_within_a_tick(rig, case):
    for moment in rig.moments:
        crossed = not TRIP_MIN_V - 0.02 <= moment.voltage_v <= TRIP_MAX_V + 0.02
        if crossed or moment.cell_c > TRIP_C + 1:
            assert moment.current_after_a == 0
    trips = rig.events("trip")
    if trips and not case.cuts_off_the_tester:
        tripped_s = trips[0]["time_s"] + rig.lane().recorder.origin
        assert all(m.current_after_a == 0 for m in rig.moments if m.time_s >= tripped_s - 1e-4)


def check_ending(rig, case):
    status = rig.job.status
    if case.lasting and not goes_unnoticed(case):
        assert status == "tripped"
        assert rig.events("trip")[0]["message"]
    elif case.lasting:
        assert status in ("tripped", "completed")
    elif must_trip_even_if_brief(case):
        assert status == "tripped"
    else:
        assert status == "completed", rig.job.message
        assert "glitch" in rig.kinds() or case.kind == "stuck-sensor"

    cell = rig.sim.cells["ch1"]
    if case.cuts_off_the_tester and "output-unverified" in rig.kinds():
        check_the_instrument_holds_the_cell(rig, cell)
    else:
        assert not rig.sim.output_on("ch1")
        assert cell.current_a == 0


def check_the_instrument_holds_the_cell(rig, cell):
    rig.clock.sleep(2 * 3600)
    rig.sim.advance()
    worst = cell.extremes
    assert MIN_V - 0.02 <= worst.min_voltage_v <= worst.max_voltage_v <= MAX_V + 0.02
    assert -3.0 <= worst.min_current_a <= worst.max_current_a <= 1.5
    if rig.lane().instruments.output.tester.ratings.watchdog:
        assert cell.current_a == 0


def goes_unnoticed(case):
    """A chamber reading that sticks at the set point which the air does hold is still true."""
    return case.role == "chamber" and case.kind == "stuck-sensor"


def must_trip_even_if_brief(case):
    """A voltage outside the limits is never explained away, nor a tester that has restarted."""
    open_lead = case.kind == "open-sense" and case.role != "thermometer"
    return open_lead or (case.role, case.kind) == ("tester", "reboot")
