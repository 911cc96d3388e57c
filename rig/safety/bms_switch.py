"""The trip on a BMS that opens its switch, with the values at which it did."""

from typing import NamedTuple

from drivers.bms import readings
from drivers.protocols import Setpoint
from rig.bench.readings import Reading
from rig.safety.sensors import SensorGuard
from rig.status import Cause, Trip

_LATELY_S = 15.0
# The tester sees an open switch as one of these, a moment before the BMS reports it.
_LOOKS_LIKE = (
    Cause.UNDER_VOLTAGE,
    Cause.OVER_VOLTAGE,
    Cause.NOT_FOLLOWING,
    Cause.OPEN_CIRCUIT,
    Cause.FROZEN_READING,
    Cause.VOLTAGE_DROP,
    Cause.VOLTAGE_DISAGREEMENT,
    Cause.INSTRUMENT,
    Cause.BMS_OPENED,
)


class _Flow(NamedTuple):
    """A tick at which current flowed."""

    at: float
    voltage_v: float
    current_a: float
    values: dict[str, Reading]


class SwitchGuard:
    """A switch that stops only the other direction of current is no reason to trip."""

    def __init__(self, sensors: SensorGuard, slack_a: float) -> None:
        self._sensors, self._slack_a = sensors, slack_a
        self._switches = switches_of(sensors)
        self._flow: _Flow | None = None
        self._driven_at = -_LATELY_S
        self.charging = True
        """The direction in which the cell was last driven."""

    def check(self, now: float, voltage_v: float, current_a: float, setpoint: Setpoint) -> None:
        if flowing := abs(current_a) > self._slack_a:
            self._flow = _Flow(now, voltage_v, current_a, self._sensors.values)
        if setpoint.mode == "rest":
            if trip := self.opened(now, resting=True):
                message = f"{trip}; the cell was resting at {voltage_v:.3f} V"
                raise Trip(Cause.BMS_OPENED, message, voltage_v)
            return
        self._driven_at = now
        if setpoint.mode == "current":
            self.charging = setpoint.charge_a > 0
        elif flowing:
            self.charging = current_a > 0
        if trip := self.opened(now):
            raise trip

    def may_explain(self, trip: Trip) -> bool:
        """Not a cell that is beyond its trip limit: that stands, whatever the BMS has done."""
        return trip.cause in _LOOKS_LIKE and not self._sensors.tripped

    def heard_since(self, time_s: float) -> bool:
        values = self._sensors.values
        return all(name in values and values[name].at >= time_s for name in self._switches)

    def opened(self, now: float, resting: bool = False) -> Trip | None:
        """The trip, if the BMS says that it has stopped the current that was last driven."""
        values = self._sensors.values
        stops = [readings.CLOSED]
        if now - self._driven_at < _LATELY_S and not resting:
            stops.append(readings.CHARGE_ALLOWED if self.charging else readings.DISCHARGE_ALLOWED)
        for name in self._switches:
            bms, _, switch = name.rpartition(".")
            if switch in stops and name in values and not values[name].value:
                flow = self._flow
                return Trip(Cause.BMS_OPENED, self._words(now, bms), flow and flow.voltage_v)
        return None

    def _words(self, now: float, bms: str) -> str:
        text = f"BMS {bms} opened its switch to {'charge' if self.charging else 'discharge'}"
        if flow := self._flow:
            text += (
                f"; current last flowed {now - flow.at:.1f} s before this report, at "
                f"{flow.voltage_v:.3f} V and {flow.current_a:.4g} A"
            )
            for kind, digits in ((readings.CELL_VOLTAGE, 3), (readings.TEMPERATURE, 1)):
                if own := self._of(bms, kind, flow.values):
                    found, age_s = own.values(), flow.at - min(flow.values[n].at for n in own)
                    span = f"{min(found):.{digits}f} to {max(found):.{digits}f} {kind.unit}"
                    text += f", its {kind.quantity}s {span} ({max(age_s, 0):.1f} s old)"
        alarms = self._of(bms, readings.ALARM_FLAG, self._sensors.values)
        raised = [name.rpartition(f".{readings.ALARM}")[2] for name, on in alarms.items() if on]
        return text + (f"; alarms: {', '.join(raised)}" if raised else "")

    def _of(self, bms: str, kind: readings.Kind, values: dict[str, Reading]) -> dict[str, float]:
        about = self._sensors.about
        return {
            name: reading.value
            for name, reading in values.items()
            if (about[name].bms, about[name].quantity) == (bms, kind.quantity)
        }


def switches_of(sensors: SensorGuard) -> list[str]:
    """The readings that tell of a BMS's switch."""
    described = sensors.about.items()
    return [name for name, its in described if its.bms and its.quantity == readings.SWITCH.quantity]
