"""The EA PSB over SCPI. Replies carry units, and have only the display's resolution."""

import math
import re
from collections.abc import Callable
from typing import ClassVar

from drivers.device import identity
from drivers.links.link import Link
from drivers.links.scpi import ScpiLink, Settings
from drivers.links.wire import Wire
from drivers.protocols import Envelope, Identity, Ratings, Setpoint
from drivers.testers.base import Check
from drivers.testers.causes import OUTPUT, RESTARTED, WATCHDOG_EXPIRED, TesterError, tripped_on
from drivers.testers.ea_psb.common import GAP_S, OVERRANGE, EaPsb, Options, Quantity, Values

_HEADERS: dict[Quantity, str] = {"voltage": "VOLT", "source": "CURR", "sink": "SINK:CURR"}
_SAMPLE = re.compile(r"(-?\d+\.\d+ ?[mk]?V), ?([^,]+A), ?[^,;]+W;(\d+)")
_ALARMS = {0: "overvoltage", 1: "overcurrent", 13: "power failure"}
_REMOTE, _ON = 1 << 10, 1 << 11
_STAYS_OFF: Settings = {
    "POW:STAG:AFT:REM": "OFF",
    "SYST:ALAR:ACT:PFA": "OFF",
    "SYST:ALAR:ACT:OTEM": "OFF",
}
_WATCHDOG = "SYST:COMM:MON:ACT"
_NO_RESISTANCE: Settings = {"SYST:CONF:MODE": "UIP"}


class EaScpi(EaPsb):
    """A PSB at a VISA address."""

    setting_names: ClassVar = {
        "OUTP": OUTPUT,
        "VOLT": "voltage",
        "CURR": "current limit",
        "SINK:CURR": "current limit",
        "SYST:CONF:MODE": "resistance mode",
        _WATCHDOG: "watchdog",
    }

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ScpiLink(options.address, wire, options.timeout_s, options.baud, GAP_S)
        self._link.chain = 5
        ratings = _ratings(options.max_voltage_v, options.max_current_a, options.max_power_w)
        super().__init__(ratings, self._link)
        self._watchdog_s = options.watchdog_s
        self._rated_w = options.max_power_w

    def read(self) -> tuple[float, float]:
        link, ratings = self._link, self.ratings
        volts, amps, status = link.match("MEAS:ARR?;:STAT:QUES:COND?", _SAMPLE)
        if not int(status) & _ON:
            raise self._found_off()
        return (
            link.in_range(link.quantity(volts), OVERRANGE * ratings.max_voltage_v),
            link.in_range(link.quantity(amps), OVERRANGE * ratings.max_charge_a),
        )

    def left_settings(self) -> list[str]:
        left = [self.setting_names[header] for header in self._link.differing(_NO_RESISTANCE)]
        return left + ["power limit"] * (self.ratings.max_power_w < self._rated_w)

    def _identify(self) -> Identity:
        link = self._link
        fields = link.identify("EA", "PSB")
        self._check_model(fields[1])
        queries = ("SYST:NOM:VOLT?", "SYST:NOM:CURR?", "SYST:NOM:POW?")
        # A power above the limit that is set at the panel would be ignored.
        limits = ("POW:LIM:HIGH?", "SINK:POW:LIM:HIGH?")
        rated = [link.quantity(link.query_twice(query)) for query in (*queries, *limits)]
        if min(rated) <= 0:
            raise self._error(f"the tester's ratings read {rated}")
        self._rated_w = rated[2]
        power_w = min(rated[2:])
        if power_w < self._rated_w:  # its reply may be rounded up, to a value that is refused
            power_w -= max(1.0, 0.001 * power_w)
        self.ratings = _ratings(rated[0], rated[1], power_w)
        return identity(*fields)

    def _send_off(self, link: Link) -> bool:
        return self._link.write_blind("SYST:LOCK ON;:OUTP OFF")

    def _switch_off(self) -> None:
        self._link.confirm({"OUTP": False}, 0.0, "SYST:LOCK ON", "OUTP OFF")
        self._link.configure({**_STAYS_OFF, _WATCHDOG: False})

    def _hand_back(self) -> None:
        self._link.confirm({"SYST:LOCK:OWN": "NONE"}, 0.0, "SYST:LOCK OFF")

    def _arm(self, envelope: Envelope) -> None:
        protections = self._protections(envelope)
        self._link.errors()  # This also acknowledges past alarms.
        settings: Settings = {
            **_NO_RESISTANCE,
            **{f"{_HEADERS[name]}:PROT": value for name, value in protections.items()},
            "SYST:CONF:UVD": envelope.trip_min_voltage_v,
            "SYST:CONF:UVD:ACT": "ALARM",
            "POW": self.ratings.max_power_w,
            "SINK:POW": self.ratings.max_power_w,
            "SYST:COMM:MON:TIM": float(self._watchdog_s),
        }
        self._link.configure(settings)

    def _set(self, values: Values) -> None:
        for name, value in values.items():
            self._link.adjust(_HEADERS[name], value)

    def _switch_on(self) -> None:
        self._link.configure({_WATCHDOG: True})
        self._link.configure({"OUTP": True})

    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        return [self._check_status]

    def _check_status(self) -> None:
        status = self._link.integer("STAT:QUES:COND?")
        self._check_alarms(status, _ALARMS)
        if not status & _REMOTE:
            detail = "it has left remote control, as it also does at a restart or from its panel"
            raise TesterError(WATCHDOG_EXPIRED, f"{self._where}: {detail}")

    def _cause(self, envelope: Envelope) -> str | None:
        status = self._link.integer("STAT:QUES:COND?")
        if status & _REMOTE:
            return tripped_on(status, _ALARMS)
        return RESTARTED if self._link.differing(_STAYS_OFF) else WATCHDOG_EXPIRED

    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        values = self._values(setpoint) if setpoint else {}
        levels = {_HEADERS[name]: value for name, value in values.items()}
        on = setpoint is not None
        return self._link.checks({"OUTP": on, _WATCHDOG: on, **levels})

    def _error_queues(self) -> list[Callable[[], list[str]]]:
        return [self._link.errors]


def _ratings(voltage_v: float, current_a: float, power_w: float) -> Ratings:
    steps = (_display_step(voltage_v), _display_step(current_a))
    return Ratings(voltage_v, current_a, current_a, power_w, *steps, watchdog=True)


def _display_step(rated: float) -> float:
    """Four digits, so that what is set can be read back whole."""
    return 10.0 ** (math.ceil(math.log10(rated)) - 4)
