"""Testers with one current limit at a time, which must follow the side that the level is on."""

from abc import abstractmethod

from drivers.links.link import Link
from drivers.protocols import REST, Ratings, Setpoint
from drivers.testers.base import BaseTester

_LEAST_BAND_V = 0.002


class OneLimitTester(BaseTester):
    """A level above the cell gets the charge limit and one below it the discharge limit.

    A limit of zero is a rest. The side comes from the latest reading, so `read` may send a change.
    """

    def __init__(self, ratings: Ratings, *links: Link) -> None:
        super().__init__(ratings, *links)
        self._least_a = ratings.current_step_a
        """The smallest limit that the instrument takes."""
        self._band_v = max(_LEAST_BAND_V, 1.5 * ratings.voltage_step_v)
        """A reading this close to the level does not show which side the cell is on."""
        self._demand = REST
        self._side = 0
        """1 charging, -1 discharging, 0 not known."""
        self._reading: tuple[float, float] | None = None

    def apply(self, setpoint: Setpoint) -> None:
        demand = self._rounded(setpoint)
        if demand is REST:
            self._demand = REST
            self._move_to(REST)
            return
        if self._reading is None:
            self.apply(REST)
        voltage_v, current_a = self._reading or self.read()
        before, self._demand = self._demand, demand
        # A flow shows the side better than a voltage does, which may be stale or offset.
        if (
            before is not REST
            and current_a * self._side > self._least_a
            and (demand.voltage_v - before.voltage_v) * self._side >= 0
        ):
            self._steer(self._side)
            return
        self._side = 1 if not demand.discharge_a else -1 if not demand.charge_a else 0
        self._steer(self._side_now(voltage_v, current_a, holding=demand.mode == "voltage"))

    def apply_unaided(self, setpoint: Setpoint) -> None:
        self._demand = REST
        self._move_to(self._rounded(setpoint))

    def read(self) -> tuple[float, float]:
        self._reading = reading = self._measure()
        flows_as_set = reading[1] * self._side > self._least_a
        if not flows_as_set and self._demand is not REST:
            # A current that flows away from the level is from before the last change.
            self._steer(self._side_now(*reading, holding=True) or self._side)
        return reading

    def _forget_setpoint(self) -> None:
        self._demand, self._reading = REST, None
        super()._forget_setpoint()

    @abstractmethod
    def _measure(self) -> tuple[float, float]: ...

    def _side_now(self, voltage_v: float, current_a: float, holding: bool) -> int:
        """A new current may reverse the flow, so only when `holding` does the flow count."""
        gap_v = self._demand.voltage_v - voltage_v
        flow = 0
        if holding and abs(current_a) > self._least_a:
            flow = 1 if current_a > 0 else -1
        if -self._band_v < gap_v < self._band_v:
            return flow or self._side
        side = 1 if gap_v > 0 else -1
        # Under load the cell's own voltage may lie on either side of a new level.
        return 0 if flow == -side else side

    def _steer(self, side: int) -> None:
        self._side = side
        target = self._demand
        mode, voltage_v, charge_a, discharge_a = target
        charging = side > 0 if side else charge_a <= discharge_a
        if (charge_a if charging else discharge_a) < self._least_a:
            target = REST
        elif charge_a and discharge_a:
            limits_a = (charge_a, 0.0) if charging else (0.0, discharge_a)
            target = Setpoint(mode, voltage_v, *limits_a)
        self._move_to(target)
