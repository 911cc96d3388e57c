"""What an estimator gives, and what it offers to those who run it."""

from collections.abc import Mapping
from math import nan
from typing import Any, NamedTuple, Protocol

from estimators.trace import Array

# An Estimate's fields as a plain tuple, which is several times cheaper to make.
Values = tuple[float, float, float, float, float, float, float, float, float]
CIRCUIT_FIELDS = ("ocv_v", "r0_ohm", "r1_ohm", "tau1_s", "r2_ohm", "tau2_s")
Circuit = tuple[float, float, float, float, float, float]
# The fields of an Estimate that outlast a run, by name. Any may be missing.
Health = Mapping[str, float]
HEALTH_FIELDS = ("capacity_ah", "capacity_std_ah", "soh_resistance")


class Estimate(NamedTuple):
    """One sample's estimates; NaN where the method has none.

    `voltage_v` is predicted before the sample's voltage is seen. `soh_capacity` is the capacity
    over the one the estimator started with. `soh_resistance` falls from 1 at the model's
    resistance to 0 at twice that.
    """

    soc: float
    soc_std: float = nan
    soe: float = nan
    capacity_ah: float = nan
    r0_ohm: float = nan
    voltage_v: float = nan
    soh_capacity: float = nan
    soh_resistance: float = nan
    capacity_std_ah: float = nan


class Estimator(Protocol):
    """What `create_estimator` returns. Positive current is charge."""

    def step(self, dt_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Values:
        """Take one sample; returns the fields of an `Estimate`."""

    def replay(
        self, dt_s: Array, current_a: Array, voltage_v: Array, temperature_c: Array
    ) -> Array:
        """Take many samples; returns one row for each."""

    def parameters(self) -> Circuit | None:
        """The circuit in use, for a method that identifies one."""

    def state(self) -> Any:
        """Everything needed to carry on, as JSON can hold it."""

    def restore(self, data: Any) -> None:
        """Carry on from what `state` gave."""

    def warm(self) -> None:
        """Do any slow first-time work now."""
