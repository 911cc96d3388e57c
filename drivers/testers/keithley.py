"""Keithley 2450, 2460 and 2461 SourceMeters, over SCPI.

As in the vendor's cycler, the unit sources voltage and its current limit makes the CC phase, so
the cell's voltage is bounded whatever becomes of the host. A rest sources 0 A instead.
"""

import re
from collections.abc import Callable
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from drivers.device import identity
from drivers.links.link import Link
from drivers.links.scpi import ScpiLink, Settings
from drivers.links.wire import Wire
from drivers.options import TesterOptions, VisaAddress
from drivers.protocols import REST, Envelope, Identity, Ratings, Setpoint
from drivers.testers.base import Check, round_up
from drivers.testers.causes import OUTPUT, RESTARTED
from drivers.testers.one_limit import OneLimitTester

IF_PC_DIES = (
    "The Keithley has no watchdog: the step goes on until the cell reaches the step's voltage "
    "bound, and the cell is then held there."
)

# The power envelope is not published, so the voltage is kept to what a single cell needs.
_RATINGS = {
    "2450": Ratings(20.0, 1.05, 1.05, 21.0, 1e-4, 1e-5, watchdog=False),
    "2460": Ratings(7.0, 7.0, 7.0, 49.0, 1e-4, 1e-4, watchdog=False),
    "2461": Ratings(7.0, 7.35, 7.35, 51.45, 1e-4, 1e-4, watchdog=False),
}

_OVERRANGE = 1.05
_LEAST_LIMIT = 0.001
"""Of the measure range."""
_LOWEST_RANGE_A = 0.01
_PROTECTION_STEPS_V = (2, 5, 10, 20)
_NUMBER = r"([+-]?\d\.\d+E[+-]\d\d)"
_SAMPLE = re.compile(rf"{_NUMBER}, ?{_NUMBER};([01])")
_READ_SOURCING = 'READ? "defbuffer1", SOUR, READ;:OUTP?'
_READ_RESTING = 'READ? "defbuffer1", READ, SOUR;:OUTP?'
_RELAY_OPENS: Settings = {"OUTP:VOLT:SMOD": "HIMP", "OUTP:CURR:SMOD": "HIMP"}
_SOURCING: Settings = {"SENS:FUNC": '"CURR"', "SOUR:FUNC": "VOLT", "OUTP": True}
_RESTING: Settings = {"SOUR:CURR": 0.0, "SENS:FUNC": '"VOLT"', "SOUR:FUNC": "CURR", "OUTP": True}
_PLAIN_READINGS: Settings = {
    "SENS:CURR:REL:STAT": False,
    "SENS:VOLT:REL:STAT": False,
    "SENS:CURR:UNIT": "AMP",
    "SENS:VOLT:UNIT": "VOLT",
}


class Options(TesterOptions):
    """A SourceMeter's keys in the bench file."""

    address: VisaAddress
    model: Literal["2450", "2460", "2461"] = "2460"
    terminals: Literal["front", "rear"] = "front"
    four_wire: bool = True
    nplc: float = Field(0.5, ge=0.01, le=10)

    @field_validator("model", mode="before")
    @classmethod
    def _model_may_be_a_number(cls, model: object) -> str:
        return str(model)


class Keithley(OneLimitTester):
    """One SourceMeter."""

    setting_names: ClassVar = {
        "OUTP": OUTPUT,
        "SOUR:VOLT": "voltage",
        "SOUR:CURR": "current",
        "SOUR:VOLT:ILIM": "current limit",
        "SOUR:FUNC": "source function",
        "SENS:FUNC": "measure function",
        "SENS:CURR:REL:STAT": "current's relative offset",
        "SENS:VOLT:REL:STAT": "voltage's relative offset",
        "SENS:CURR:UNIT": "current's unit",
        "SENS:VOLT:UNIT": "voltage's unit",
    }

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ScpiLink(options.address, wire, options.timeout_s)
        self._link.chain = 16
        self._options = options
        super().__init__(_RATINGS[options.model], self._link)

    def left_settings(self) -> list[str]:
        return [self.setting_names[header] for header in self._link.differing(_PLAIN_READINGS)]

    def _identify(self) -> Identity:
        maker, model, serial, firmware = self._link.identify("KEITHLEY", "24(50|60|61)$")
        if (language := self._link.query_twice("*LANG?")) != "SCPI":
            raise self._error(f"the tester's command set is {language}; select SCPI on it")
        self.ratings = _RATINGS[model[-4:]]
        return identity(maker, model, serial, firmware)

    def _send_off(self, link: Link) -> bool:
        return self._link.write_blind("OUTP:VOLT:SMOD HIMP;:OUTP:CURR:SMOD HIMP;:OUTP OFF")

    def _switch_off(self) -> None:
        # The default off state sources 0 V, which drains a cell. *RST would bring it back.
        self._link.configure({**_RELAY_OPENS, "OUTP": False})

    def _arm(self, envelope: Envelope) -> None:
        link, options = self._link, self._options
        protection_v = next(v for v in _PROTECTION_STEPS_V if v >= envelope.trip_max_voltage_v)
        top_v = min(protection_v, self.ratings.max_voltage_v)
        top_a = max(envelope.trip_charge_a, envelope.trip_discharge_a, _LOWEST_RANGE_A)
        range_a = self._set_ranges(top_v, top_a)
        step_a = self.ratings.current_step_a
        self._least_a = round_up(range_a * _LEAST_LIMIT, step_a) + step_a
        link.errors()  # Old ones, and the warning that a new range has moved a limit.
        settings: Settings = {
            "ROUT:TERM": "FRON" if options.terminals == "front" else "REAR",
            "SENS:CURR:RSEN": options.four_wire,
            "SENS:VOLT:RSEN": options.four_wire,
            "SENS:CURR:NPLC": options.nplc,
            "SENS:VOLT:NPLC": options.nplc,
            "SOUR:VOLT:READ:BACK": True,
            "SOUR:VOLT:PROT": f"PROT{protection_v}",
            "SOUR:VOLT:ILIM": self._least_a,
            "SOUR:VOLT": envelope.min_voltage_v,
            "SOUR:CURR:VLIM": top_v,
        }
        link.configure(settings, step_a)
        link.configure(_PLAIN_READINGS)

    def _set_ranges(self, top_v: float, top_a: float) -> float:
        """Fixed ranges, for speed. Gives the current range that the instrument chose.

        While a quantity is sourced its measure range is the source range, so each is set while
        the other is sourced.
        """
        self._link.configure({"SOUR:CURR": 0.0, "SOUR:VOLT": 0.0})
        self._link.configure({"SENS:FUNC": '"CURR"', "SOUR:FUNC": "VOLT"})
        self._set_range("SOUR:VOLT:RANG", top_v)
        range_a = self._set_range("SENS:CURR:RANG", min(top_a, int(self.ratings.max_charge_a)))
        self._link.configure({"SENS:FUNC": '"VOLT"', "SOUR:FUNC": "CURR"})
        self._set_range("SENS:VOLT:RANG", top_v)
        return range_a

    def _set_range(self, header: str, least: float) -> float:
        self._link.write(f"{header} {least:g}")
        chosen = self._link.quantity(self._link.query_twice(f"{header}?"))
        if chosen * _OVERRANGE < least:
            raise self._error(f"the tester chose the range {chosen:g} for {header} {least:g}")
        return chosen

    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        link, step_a = self._link, self.ratings.current_step_a
        if before is None or after is REST:
            link.configure(_RESTING)
            if after is REST:
                return
        if before is None or before is REST:
            link.configure({**_level(after), **_limit(after)}, step_a)
            link.configure(_SOURCING)
        elif after.voltage_v == before.voltage_v:
            link.adjust("SOUR:VOLT:ILIM", after.charge_a or after.discharge_a, step_a / 2)
        # The limit acts both ways, so the level moves under the smaller of the two.
        elif after.charge_a + after.discharge_a < before.charge_a + before.discharge_a:
            link.configure({**_limit(after), **_level(after)}, step_a)
        else:
            link.configure({**_level(after), **_limit(after)}, step_a)

    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        return self._link.checks({**_RELAY_OPENS, **_PLAIN_READINGS})

    def _cause(self, envelope: Envelope) -> str | None:
        return RESTARTED if self._link.differing(_RELAY_OPENS) else None

    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        if setpoint is None:
            state: Settings = {"OUTP": False}
        elif setpoint is REST:
            state = _RESTING
        else:
            state = {**_SOURCING, **_level(setpoint), **_limit(setpoint)}
        return self._link.checks(state, self.ratings.current_step_a)

    def _error_queues(self) -> list[Callable[[], list[str]]]:
        return [self._link.errors]

    def _measure(self) -> tuple[float, float]:
        link = self._link
        query = _READ_RESTING if self._wanted is REST else _READ_SOURCING
        volts, amps, output = link.match(query, _SAMPLE)
        if output == "0":
            raise self._found_off()
        return link.in_range(float(volts)), link.in_range(float(amps))


def _level(setpoint: Setpoint) -> Settings:
    return {"SOUR:VOLT": setpoint.voltage_v}


def _limit(setpoint: Setpoint) -> Settings:
    return {"SOUR:VOLT:ILIM": setpoint.charge_a or setpoint.discharge_a}


build = Keithley
