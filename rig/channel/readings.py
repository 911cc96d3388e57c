"""A channel's named readings within the tick: what they guard, and how they are stored."""

import math

from drivers.bms.readings import SOC
from drivers.protocols import Setpoint
from profiles.sequencer import Regulation
from rig.bench.readings import Reading
from rig.channel.recorder import Recorder
from rig.config.cell import Cell
from rig.safety.bms_switch import SwitchGuard, switches_of
from rig.safety.module import ModuleGuard
from rig.safety.sensors import SensorGuard
from rig.status import EventKind, Level

_FLAG_PERIOD_S = 60.0
_NOT_ESTIMATED = (None,) * 5
_UNSTORED = Reading(math.nan, -math.inf)


class Readings:
    """Made for each switching on, so the first sample after a gap has every reading."""

    def __init__(
        self,
        cell: Cell,
        sensors: SensorGuard,
        regulation: Regulation,
        slack_a: float,
        recorder: Recorder,
    ) -> None:
        self.module = ModuleGuard(cell, sensors, regulation) if sensors.cells else None
        self.switch = SwitchGuard(sensors, slack_a) if switches_of(sensors) else None
        self.scored = False
        """Whether a BMS's SOC is also stored as an estimator's is."""
        self.longest_tick_s = 1.0 if self.module or self.switch else math.inf
        self._sensors, self._recorder = sensors, recorder
        described = sensors.about.items()
        self._socs = {
            its.bms: name for name, its in described if name == f"{its.bms}.{SOC}" and its.bms
        }
        self._flags = {name for name, its in described if its.is_flag}
        self._stored: dict[str, Reading | None] = dict.fromkeys(sensors.about, _UNSTORED)
        self._seen: dict[str, Reading] | None = None
        self._limited: bool | None = None

    def check(self, now: float, voltage_v: float, current_a: float, setpoint: Setpoint) -> None:
        if self.switch:
            self.switch.check(now, voltage_v, current_a, setpoint)
        if self.module:
            self.module.check(now, voltage_v, current_a)

    def as_judged(self, voltage_v: float, current_a: float, setpoint: Setpoint) -> float:
        if not self.module:
            return voltage_v
        judged_v = self.module.as_judged(voltage_v, current_a, setpoint)
        limited = judged_v != voltage_v and setpoint.mode == "current"
        self._limited = setpoint.charge_a > 0 if limited else None
        return judged_v

    def bounded(self, setpoint: Setpoint) -> Setpoint:
        return self.module.bounded(setpoint) if self.module else setpoint

    def note_step_end(self, step: int) -> None:
        if self.module and self._limited is not None:
            number, voltage_v = self.module.limiting(charging=self._limited)
            what = "fullest" if self._limited else "weakest"
            message = (
                f"cell {number}, the {what}, ended step {step}; it last read {voltage_v:.3f} V"
            )
            self._recorder.event(Level.INFO, EventKind.CELL_LIMIT, message, voltage_v)

    def store(self, seq: int, now: float) -> None:
        """Add to a sample the readings that are new, and mark those that have gone stale."""
        values, batch = self._sensors.values, self._recorder.batch
        if self.scored:
            for bms, name in self._socs.items():
                if soc := values.get(name):
                    batch.estimates.setdefault(bms, []).append((seq, soc.value, *_NOT_ESTIMATED))
        if values is self._seen:
            return
        self._seen = values
        for name, stored in self._stored.items():
            new = values.get(name)
            if new == stored:
                continue
            same = new and stored and name in self._flags and new.value == stored.value
            if not (same and new and stored and new.at - stored.at < _FLAG_PERIOD_S):
                row = (
                    (seq, new.value, round(max(now - new.at, 0.0), 3)) if new else (seq, None, None)
                )
                batch.readings.setdefault(name, []).append(row)
                self._stored[name] = new
