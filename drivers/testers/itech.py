"""ITECH IT6000C bidirectional supplies, over SCPI. Written from open drivers, not the manual.

As in the driver that has met hardware, there is one command to a message, with its pauses, and the
output goes off for a change of priority or of voltage. A rest is 0 A, on.
"""

from collections.abc import Callable
from typing import ClassVar

from drivers.device import identity
from drivers.links.link import Link
from drivers.links.scpi import ScpiLink, SettingError, Settings
from drivers.links.wire import Wire
from drivers.options import Baud, Positive, TesterOptions, VisaAddress, WatchdogSeconds
from drivers.protocols import REST, Envelope, Identity, Ratings, Setpoint
from drivers.testers.base import BaseTester, Check, round_down, round_up
from drivers.testers.causes import OUTPUT, RESTARTED, WATCHDOG_EXPIRED, tripped_on

IF_PC_DIES = "The ITECH's watchdog switches the output off."

_ALARMS = {
    0: "overvoltage",
    1: "overcurrent while charging",
    2: "overcurrent while discharging",
    3: "overpower while charging",
    4: "overpower while discharging",
    5: "undervoltage",
    6: "overtemperature",
    7: "undercurrent",
    8: "a sense lead",
    10: "reversed leads",
    11: "its inhibit input",
    13: "a protection or its watchdog",
    14: "an internal fault",
}
_PROTECTION_ALONE = 1 << 13
_WATCHDOG, _OFF_DELAY = "OUTP:PROT:WDOG:STAT", "OUTP:DEL:FALL"
_OFF = ("SYST:REM", f"{_OFF_DELAY} 0", "OUTP OFF")
_GAP_S, _AFTER_ON_S = 0.02, 0.15
_PLAIN_SOURCE: Settings = {
    "FUNC:MODE": "FIXED",
    "OUTP:DEL:RISE": 0.0,
    "CURR:UND:PROT:STAT": False,
    "SINK:RES:STAT": False,
}
_GUARDED: Settings = {"VOLT:PROT:STAT": True, "CURR:PROT:STAT": True}


class Options(TesterOptions):
    """The ratings cannot be asked for; the defaults are an IT6054C-800-225's."""

    address: VisaAddress
    max_voltage_v: Positive = 800.0
    max_current_a: Positive = 225.0
    max_power_w: Positive = 54_000.0
    voltage_step_v: Positive = 0.01
    current_step_a: Positive = 0.01
    four_wire: bool = False
    baud: Baud = 115_200
    watchdog_s: WatchdogSeconds = 3


class Itech(BaseTester):
    """One bidirectional supply."""

    setting_names: ClassVar = {
        "OUTP": OUTPUT,
        "FUNC": "priority",
        "VOLT": "voltage",
        "CURR": "current",
        "VOLT:LIM": "voltage limit",
        "VOLT:LIM:NEG": "voltage limit",
        "CURR:LIM": "current limit",
        "CURR:LIM:NEG": "current limit",
        "VOLT:PROT:STAT": "overvoltage protection",
        "FUNC:MODE": "list mode",
        "OUTP:DEL:RISE": "on delay",
        "CURR:UND:PROT:STAT": "undercurrent protection",
        "SINK:RES:STAT": "sink resistance",
        _OFF_DELAY: "off delay",
        _WATCHDOG: "watchdog",
    }

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ScpiLink(options.address, wire, options.timeout_s, options.baud, _GAP_S)
        limits = (options.max_voltage_v, options.max_current_a, options.max_current_a)
        steps = (options.voltage_step_v, options.current_step_a)
        super().__init__(Ratings(*limits, options.max_power_w, *steps, watchdog=True), self._link)
        self._options = options
        self._window_v = (0.0, 0.0)
        self._tolerance = min(steps) / 2
        self._left_at_opening: list[str] = []

    def read(self) -> tuple[float, float]:
        voltage_v, current_a = self._link.measure("MEAS:VOLT?"), self._link.measure("MEAS:CURR?")
        # A third query would not fit in a tick, so the output is asked about only on suspicion.
        if voltage_v < self._armed().trip_min_voltage_v and not self._link.switch("OUTP?"):
            raise self._found_off()
        return voltage_v, current_a

    def left_settings(self) -> list[str]:
        headers = self._left_at_opening + self._link.differing(_PLAIN_SOURCE)
        return [self.setting_names[header] for header in headers]

    def _identify(self) -> Identity:
        return identity(*self._link.identify("ITECH", "^IT"))

    def _prepare(self) -> None:
        self._left_at_opening = self._link.differing({_OFF_DELAY: 0.0})
        super()._prepare()

    def _send_off(self, link: Link) -> bool:
        return self._link.write_blind(*_OFF)

    def _switch_off(self) -> None:
        self._link.confirm({"OUTP": False, _OFF_DELAY: 0.0}, 0.0, *_OFF)
        self._link.configure({_WATCHDOG: False})

    def _hand_back(self) -> None:
        self._link.write("SYST:LOC")

    def _arm(self, envelope: Envelope) -> None:
        step_v, step_a = self.ratings.voltage_step_v, self.ratings.current_step_a
        self._window_v = (
            round_up(envelope.min_voltage_v, step_v),
            round_down(envelope.max_voltage_v, step_v),
        )
        trip_a = round_up(max(envelope.trip_charge_a, envelope.trip_discharge_a), step_a) + step_a
        self._link.send("SYST:CLE", "OUTP:PROT:CLE")
        settings: Settings = {
            **_PLAIN_SOURCE,
            **({"REM:SENS": True} if self._options.four_wire else {}),
            "POW:LIM": self.ratings.max_power_w,
            "POW:LIM:NEG": -self.ratings.max_power_w,
            "VOLT:UND:PROT:WARM": 0.0,
            **_protection("VOLT:PROT", round_up(envelope.trip_max_voltage_v, step_v)),
            **_protection("VOLT:UND:PROT", round_down(envelope.trip_min_voltage_v, step_v)),
            **_protection("CURR:PROT", min(trip_a, self.ratings.max_charge_a)),
            "OUTP:PROT:WDOG:DEL": float(self._options.watchdog_s),
        }
        self._link.configure(settings, self._tolerance)

    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        link, frame = self._link, self._frame(after)
        if before is not None and before.mode == after.mode == "voltage":
            if before.voltage_v == after.voltage_v and self._change_limits(before, frame):
                return
        elif before is not None and frame == self._frame(before):
            link.adjust("CURR", after.charge_a - after.discharge_a, self._tolerance)
            return
        link.configure({"OUTP": False})
        # A change of priority copies set points into limits, so every value follows it.
        link.configure({**frame, **_current(after), _WATCHDOG: True}, self._tolerance)
        link.write("OUTP ON")
        link.pause(_AFTER_ON_S)
        link.confirm({"OUTP": True})

    def _change_limits(self, before: Setpoint, frame: Settings) -> bool:
        """With the output on. No log shows that a unit allows this, so it may say no."""
        old = self._frame(before)
        try:
            changed = {header: value for header, value in frame.items() if value != old[header]}
            self._link.configure(changed, self._tolerance)
        except SettingError:
            if self._cause(self._armed()):
                raise
            self._errors()
            return False
        return True

    def _frame(self, setpoint: Setpoint) -> Settings:
        """The priority and the limits that go with it."""
        if setpoint.mode == "voltage":
            return {
                "FUNC": "VOLT",
                "VOLT": setpoint.voltage_v,
                "CURR:LIM": setpoint.charge_a,
                "CURR:LIM:NEG": 0.0 - setpoint.discharge_a,
            }
        floor_v, ceiling_v = self._window_v
        if setpoint.charge_a:
            floor_v, ceiling_v = min(floor_v, setpoint.voltage_v), setpoint.voltage_v
        elif setpoint is not REST:
            floor_v, ceiling_v = setpoint.voltage_v, max(ceiling_v, setpoint.voltage_v)
        return {"FUNC": "CURR", "VOLT:LIM": ceiling_v, "VOLT:LIM:NEG": floor_v}

    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        return [self._check_status, *self._link.checks({"VOLT:PROT:STAT": True, _OFF_DELAY: 0.0})]

    def _check_status(self) -> None:
        self._check_alarms(self._link.integer("STAT:QUES:COND?"), _ALARMS)

    def _cause(self, envelope: Envelope) -> str | None:
        if len(self._link.differing(_GUARDED)) == len(_GUARDED):
            return RESTARTED
        status = self._link.integer("STAT:QUES:COND?")
        return WATCHDOG_EXPIRED if status == _PROTECTION_ALONE else tripped_on(status, _ALARMS)

    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        state = {**self._frame(setpoint), **_current(setpoint)} if setpoint else {}
        on = setpoint is not None
        return self._link.checks({"OUTP": on, _WATCHDOG: on, **state}, self._tolerance)

    def _error_queues(self) -> list[Callable[[], list[str]]]:
        return [self._link.errors]


def _current(setpoint: Setpoint) -> Settings:
    return {} if setpoint.mode == "voltage" else {"CURR": setpoint.charge_a - setpoint.discharge_a}


def _protection(header: str, level: float) -> Settings:
    return {header: level, f"{header}:DEL": 0.0, f"{header}:STAT": True}


build = Itech
