"""What the emulated instruments see of a simulated cell."""

from typing import Any, NamedTuple, Protocol


class Extremes(NamedTuple):
    """The worst that a cell has been through. Positive current is charge."""

    min_voltage_v: float
    max_voltage_v: float
    min_current_a: float
    max_current_a: float
    max_temperature_c: float


class SimCell(Protocol):
    """A simulated cell, or a module of them."""

    voltage_v: float
    current_a: float

    @property
    def temperature_c(self) -> float: ...

    @property
    def soc(self) -> float: ...

    @property
    def capacity_ah(self) -> float:
        """The present charge between SOC 0 and 1."""

    @property
    def net_ah(self) -> float:
        """The charge that has passed the terminals."""

    @property
    def extremes(self) -> Extremes: ...

    def advance(
        self, dt_s: float, air_c: float, target_v: float, charge_a: float, discharge_a: float
    ) -> None:
        """Run on a source that regulates towards `target_v` within two current magnitudes.

        With both at zero the circuit is open. `dt_s` = 0 gives the instant response.
        """

    def use_leads(self, resistance_ohm: float) -> None:
        """From now on the source regulates its voltage behind this resistance."""

    def short(self, resistance_ohm: float) -> None:
        """Start an internal short; an infinite resistance ends it."""

    def start_runaway(self) -> None: ...

    def state(self) -> dict[str, Any]:
        """Plain data, from which `restore` continues exactly."""

    def restore(self, data: dict[str, Any]) -> None: ...
