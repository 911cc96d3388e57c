"""A tester at a small current, with its cell watched at every reading."""

import math
from collections.abc import Callable
from contextlib import suppress
from statistics import fmean, stdev
from typing import NamedTuple

from drivers.protocols import REST, Envelope, InstrumentError, Ratings, Sensor, Setpoint, Tester
from drivers.testers.base import BaseTester, round_down
from drivers.testers.rigol import RigolPair
from rig.clock import Clock
from rig.config.cell import Cell
from rig.scheduler.commission.findings import CheckError

POLL_S = 0.01
LEAST_STEPS = 3
_SMALL_C, _MOST_C, _WANTED_STEPS = 0.1, 0.5, 20
_WATCH_S = 0.1
_SETTLING_S, _FIRST_READING_S = 0.2, 0.5
_SLOWEST_REFRESH_S = 10.0
_AVERAGED = 8


class MeanReading(NamedTuple):
    """The mean of some readings."""

    voltage_v: float
    current_a: float
    noise_a: float
    """The standard error of `current_a`."""
    lead_v: float | None
    """From where the tester regulates to where the cell is read, if a meter shows both."""
    sensor_v: float | None


def small_current_a(cell: Cell, ratings: Ratings) -> float:
    """C/10, or up to C/2 where the tester's steps are too coarse for that."""
    wanted_a = max(_SMALL_C * cell.capacity_ah, _WANTED_STEPS * ratings.current_step_a)
    return min(wanted_a, _MOST_C * cell.capacity_ah, most_current_a(cell, ratings))


def most_current_a(cell: Cell, ratings: Ratings) -> float:
    """Half of the tester's rating leaves room for its protections above."""
    rated_a = min(ratings.max_charge_a, ratings.max_discharge_a)
    return min(cell.charge.current_a, cell.limits.max_discharge_a, rated_a / 2)


class Trial:
    """Raises `CheckError` as soon as the cell or the current leaves its limits."""

    def __init__(
        self,
        tester: Tester,
        voltmeter: Sensor | None,
        cell: Cell,
        current_a: float,
        clock: Clock,
        watch: Callable[[], object],
    ) -> None:
        """The tester is open. `watch` is called all along, to look at the cell's temperature."""
        self.tester, self.voltmeter, self.cell, self.clock = tester, voltmeter, cell, clock
        self.step_a, self.step_v = tester.ratings.current_step_a, tester.ratings.voltage_step_v
        most_a = min(current_a, most_current_a(cell, tester.ratings))
        self.current_a = round_down(most_a, self.step_a)
        self.refresh_s = 0.0
        """How old a reading of the tester or the voltage sensor may be, as far as is known."""
        self.watch = watch

    def arm(self) -> None:
        limits, trips, small_a = self.cell.limits, self.cell.trips, self.current_a
        window = (limits.min_voltage_v, limits.max_voltage_v, small_a, small_a)
        trip_window = (trips.min_voltage_v, trips.max_voltage_v, 1.5 * small_a, 1.5 * small_a)
        self.tester.off()
        self.tester.arm(Envelope(*window, *trip_window))
        self.tester.apply(REST)
        self.wait(_FIRST_READING_S, silent=True)  # An older one is from before the output was on.

    def drive(self, current_a: float, bound_v: float | None = None) -> None:
        """Positive is charge. The bound is the cell's limit unless one is given."""
        limits, setpoint = self.cell.limits, REST
        if current_a > 0:
            setpoint = Setpoint("current", bound_v or limits.max_voltage_v, charge_a=current_a)
        elif current_a < 0:
            setpoint = Setpoint("current", bound_v or limits.min_voltage_v, discharge_a=-current_a)
        if isinstance(self.tester, BaseTester):
            self.tester.apply_unaided(setpoint)
        else:
            self.tester.apply(setpoint)

    def read(self) -> tuple[float, float]:
        self.watch()
        voltage_v, current_a = self.tester.read()
        limits = self.cell.limits
        if not limits.min_voltage_v <= voltage_v <= limits.max_voltage_v:
            raise CheckError("limits", f"the cell reads {voltage_v:.3f} V, outside its limits")
        if abs(current_a) > 2 * self.current_a:
            problem = f"{current_a:.4g} A flows, where {self.current_a:.4g} A is the most asked for"
            raise CheckError("limits", problem)
        return voltage_v, current_a

    def wait(self, duration_s: float, silent: bool = False) -> None:
        """`silent` sends the tester nothing."""
        until_s = self.clock.now() + duration_s
        while (left_s := until_s - self.clock.now()) > 1e-6:
            self.clock.sleep(min(left_s, _WATCH_S))
            self.watch() if silent else self.read()

    def wait_for(self, wanted: Callable[[float], bool]) -> float | None:
        """Until the current is as wanted. Gives the age of the last reading that was not."""
        start_s, stale_s = self.clock.now(), 0.0
        while not wanted(self.read()[1]):
            stale_s = max(self.clock.now() - start_s, POLL_S)
            if stale_s > _SLOWEST_REFRESH_S:
                return None
            self.clock.sleep(POLL_S)
        return stale_s

    def settle(self, silent: bool = False) -> None:
        self.wait(_SETTLING_S + 1.2 * self.refresh_s, silent)

    def sample(
        self, current_a: float, bound_v: float | None = None, quick: bool = False
    ) -> MeanReading:
        """Drive this current, and read once the readings are fresh."""
        self.drive(current_a, bound_v)
        self.settle()
        rows = []
        for _ in range(2 if quick else _AVERAGED):
            self.wait(max(POLL_S, 0.0 if quick else self.refresh_s))
            rows.append(self._row(charging=current_a > 0))
        volts, amps, leads, sensors = zip(*rows, strict=True)
        return MeanReading(
            fmean(volts),
            fmean(amps),
            stdev(amps) / math.sqrt(len(amps)),
            None if None in leads else fmean(leads),
            None if None in sensors else fmean(sensors),
        )

    def voltage_while_off(self) -> float | None:
        """Most testers cannot see the cell with their output off."""
        if self.voltmeter:
            return self.voltmeter.read()
        with suppress(InstrumentError):
            if (voltage_v := self.tester.read()[0]) >= self.cell.limits.min_voltage_v:
                return voltage_v
        return None

    def _row(self, charging: bool) -> tuple[float, float, float | None, float | None]:
        voltage_v, current_a = self.read()
        sensor_v = self.voltmeter.read() if self.voltmeter else None
        if charging and isinstance(self.tester, RigolPair):
            lead_v = self.tester.supply_v - (voltage_v if sensor_v is None else sensor_v)
            return voltage_v, current_a, lead_v, sensor_v
        return voltage_v, current_a, None if sensor_v is None else voltage_v - sensor_v, sensor_v
