import random

import pytest

from drivers.protocols import REST, Ratings, Setpoint
from profiles.sequencer import Regulation
from rig.bench.stuck_readings import StuckDetector
from rig.clock import TickSchedule
from rig.config.cell import load_cell
from rig.errors import RigError
from rig.safety import preflight
from rig.safety.electrical import ElectricalGuard
from rig.safety.following import FollowGuard
from rig.safety.thermal import ThermalGuard
from rig.status import Trip

CELL = load_cell("panasonic-18650pf")
RATINGS = Ratings(7, 7, 7, 49, 1e-4, 1e-4, watchdog=False)


def charge(current_a):
    return Setpoint("current", 4.2, current_a, 0)


def first_trip(readings, setpoint):
    """The cause and the time, for readings at 10 Hz at room temperature."""
    thermal = ThermalGuard(CELL, None, None, 1.0, print)
    thermal.check(0)
    guard = ElectricalGuard(CELL, RATINGS, thermal, Regulation(0.03), refresh_s=0)
    for tick, reading in enumerate(readings):
        try:
            guard.check(tick / 10, *reading, setpoint)
        except Trip as trip:
            return trip.cause, tick / 10
    return None


def steady(voltage_v, current_a, ticks=600):
    return [(voltage_v + 1e-6 * tick + 2e-5 * (tick % 2), current_a) for tick in range(ticks)]


@pytest.mark.parametrize(
    ("readings", "setpoint", "trip"),
    [
        (steady(4.251, 0), REST, ("over-voltage", 0)),
        (steady(2.399, 0), REST, ("under-voltage", 0)),
        (steady(float("nan"), 0), REST, ("under-voltage", 0)),
        (steady(3.7, -11.1), REST, ("over-current", 0)),
        (steady(3.7, 6.45), charge(6.45), ("charge-for-temperature", 0)),
        (steady(3.7, 5.0), charge(5.0), ("charge-for-temperature", 31.1)),
        (steady(3.7, 1.0), charge(2.0), ("not-following", 1.0)),
        (steady(3.7, -0.1), REST, ("not-following", 1.0)),
        (steady(3.7, 1, 50) + [(3.8, 1)] * 99, charge(1), ("frozen-reading", 7.5)),
        (steady(3.9, 2, 50) + steady(4.2, 0), charge(2), ("open-circuit", 5.0)),
        (steady(4.199, 0.3), charge(2.0), None),
        (steady(3.7, 2.9), charge(2.9), None),
        ([(3.7, 0.0)] * 600, REST, None),
    ],
)
def test_what_trips_and_when(readings, setpoint, trip):
    assert first_trip(readings, setpoint) == trip


def test_a_coarse_reading_must_move_once_enough_charge_has():
    cause, time_s = first_trip([(3.7, 2.9)] * 600, charge(2.9))
    assert cause == "frozen-reading"
    assert time_s == pytest.approx(36 + 2, abs=0.2)  # 1 % of the capacity at 1C, then 2 s


@pytest.mark.parametrize("noise_steps", [0.05, 0.3, 1, 3, 30])
def test_honest_noise_is_never_called_frozen(noise_steps):
    noise, detector = random.Random(1).gauss, StuckDetector()
    readings = (round(tick / 5000 + noise(0, noise_steps)) for tick in range(50_000))
    assert not any(map(detector.frozen, readings))


def test_a_late_tick_is_late_and_a_missed_one_is_skipped():
    schedule = TickSchedule(0.1, now=100.0)
    assert schedule.lateness(100.005) == (None, 0)
    assert schedule.lateness(100.05) == (50, 0)
    assert schedule.lateness(100.33) == (330, 3)
    assert schedule.advance(3 + 1) == pytest.approx(100.4)


@pytest.mark.parametrize(
    ("voltage_v", "words"), [(-3.7, "wrong way round"), (0.02, "no cell"), (4.4, "outside 2.4 to")]
)
def test_a_missing_reversed_or_wrong_cell_is_named(voltage_v, words):
    with pytest.raises(RigError, match=words):
        preflight.check_cell(CELL, voltage_v)


def test_a_slow_link_is_refused_or_warned_of_with_a_rate_that_it_holds():
    assert preflight.check_rate(0.02, 10) is None
    assert "to 8" in preflight.check_rate(0.05, 10)
    with pytest.raises(RigError, match=r"cannot hold 10 Hz.* to 4"):
        preflight.check_rate(0.094, 10)


def follow(readings):
    """A cycler's readings at 1 Hz."""
    thermal = ThermalGuard(CELL, None, None, 1.0, print)
    thermal.check(0)
    guard = FollowGuard(CELL, RATINGS, thermal, Regulation(0.03), refresh_s=0)
    for at, reading in enumerate(readings):
        guard.check_sample(at, *reading, unbroken=True)


def test_a_voltage_that_goes_on_relaxing_does_not_contradict_a_cycler_s_sign():
    """Nearly empty, and recovering from a heavy load by more than each small step costs."""
    currents_a = [-0.3 * n for n in range(8)]
    follow((3.3 - 0.5 * 0.9**n + 0.03 * each, each) for n, each in enumerate(currents_a))


@pytest.mark.parametrize("pattern_a", [(0, 1), (0, 0, 1, 1), (0, 1, 2, 3, 2, 1)])
def test_a_cycler_s_wrong_sign_is_found_under_any_pattern_of_load(pattern_a):
    with pytest.raises(Trip, match="contradicts"):
        follow((3.7 - 0.03 * each, each) for each in pattern_a * 3)
