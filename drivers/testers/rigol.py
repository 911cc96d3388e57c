"""A Rigol DP800 supply to charge and a DL3000 load to discharge, as one channel.

One is confirmed off before the other goes on. The load is the voltmeter. It always works in CC,
since its CV mode has no current limit. Its Von is a floor only with Von Latch off, which no
command can set or show; otherwise this driver holds the floor, for as long as it is read.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from drivers.device import identity
from drivers.links.address import parse_address
from drivers.links.link import Link
from drivers.links.scpi import ScpiLink, Settings
from drivers.links.text import DECIMAL
from drivers.links.wire import Wire
from drivers.options import Baud, TesterOptions, VisaAddress
from drivers.protocols import REST, DriverError, Envelope, Identity, Ratings, Setpoint
from drivers.testers.base import Check, round_down, round_up
from drivers.testers.causes import OUTPUT, RESTARTED, tripped_on
from drivers.testers.one_limit import OneLimitTester
from drivers.testers.taper import Taper

IF_PC_DIES = (
    "Neither Rigol has a watchdog: a charge goes on to its voltage ceiling and stays there, and "
    "a discharge drains the cell flat, unless Von Latch is off at the load's panel: then it "
    "stops at its floor and starts again each time the cell recovers."
)

# Volts and amperes of each supply output; the low and high range and the watts of each load.
SUPPLIES = {
    ("DP832", 1): (30.0, 3.0),
    ("DP832", 2): (30.0, 3.0),
    ("DP832", 3): (5.0, 3.0),
    ("DP811", 1): (20.0, 10.0),
}
LOADS = {"DL3021": (4.0, 40.0, 200.0), "DL3031": (6.0, 60.0, 350.0)}

_STEP_V, _STEP_A = 0.01, 0.001
_TOLERANCE = _STEP_A / 2
_SUPPLY_SAMPLE = re.compile(",".join([f"({DECIMAL})"] * 3))
_LOAD_ALARMS = {
    1: "overcurrent",
    3: "overpower",
    9: "a reversed voltage",
    11: "a reversed voltage",
    12: "overvoltage",
    13: "a shutdown",
}
_SUPPLY_ALARMS = {":OUTP:OVP:QUES?": "overvoltage", ":OUTP:OCP:QUES?": "overcurrent"}
_REFRESH_S = 0.2
_FIXED_CURRENT: Settings = {":SOUR:FUNC:MODE": "FIX", ":SOUR:FUNC": "CC"}


class Options(TesterOptions):
    """The pair's keys in the bench file. `address` is the supply's."""

    address: VisaAddress
    load_address: VisaAddress
    supply_model: Literal["DP832", "DP811"] = "DP832"
    supply_output: int = 1
    load_model: Literal["DL3021", "DL3031"] = "DL3021"
    four_wire: bool = True
    von_latch_off: bool = False
    baud: Baud = 9600

    @model_validator(mode="after")
    def _describes_two_instruments(self) -> Self:
        if (self.supply_model, self.supply_output) not in SUPPLIES:
            raise ValueError(f"a {self.supply_model} has no output {self.supply_output}")
        if parse_address(self.address).key == parse_address(self.load_address).key:
            raise ValueError("address is the supply's, and load_address must be another")
        return self


class RigolPair(OneLimitTester):
    """One output of a supply, and a load."""

    setting_names: ClassVar = {
        ":OUTP": OUTPUT,
        ":INP": OUTPUT,
        ":SOUR:VOLT": "voltage",
        ":SOUR:CURR": "current limit",
        ":SOUR:CURR:VON": "load's Von",
        ":CURR:LEV": "current",
        ":INST:NSEL": "supply's selected output",
        ":OUTP:OVP": "overvoltage protection",
        ":SOUR:CURR:VLIM": "load's voltage limit",
        ":SOUR:CURR:ILIM": "load's current limit",
        ":SOUR:FUNC": "load's function",
        ":SOUR:FUNC:MODE": "load's list or test mode",
    }

    def __init__(self, options: Options, wire: Wire) -> None:
        self._supply = ScpiLink(options.address, wire, options.timeout_s, options.baud)
        ending = "\r\n" if parse_address(options.load_address).device else "\n"
        self._load = ScpiLink(
            options.load_address, wire, options.timeout_s, options.baud, terminator=ending
        )
        supply_v, supply_a = SUPPLIES[options.supply_model, options.supply_output]
        self._low_range_a, load_a, load_w = LOADS[options.load_model]
        ratings = Ratings(
            *(supply_v, supply_a, load_a, load_w, _STEP_V, _STEP_A),
            watchdog=False,
            refresh_s=_REFRESH_S,
            discharge_floor=options.von_latch_off,
        )
        super().__init__(ratings, self._supply, self._load)
        self._options = options
        self._output = f"CH{options.supply_output}"
        self._taper = None if options.von_latch_off else Taper()
        """Holds the floor where the load does not."""
        self.ignored_a = 0.0
        """What the load last read with its input off."""
        self.supply_v = 0.0
        """What the supply last read, where it regulates."""

    def read(self) -> tuple[float, float]:
        voltage_v, current_a = super().read()
        wanted = self._wanted or REST
        if self._taper and not wanted.discharge_a:
            self._taper.unloaded(voltage_v)
        elif (
            self._taper
            and self._demand is not REST
            and self._taper.follow(voltage_v, -current_a, wanted.voltage_v)
        ):
            self._steer(self._side)
        return voltage_v, current_a

    def left_settings(self) -> list[str]:
        return [self.setting_names[header] for header in self._load.differing(_FIXED_CURRENT)]

    def _move_to(self, target: Setpoint) -> None:
        if self._taper:
            limit_a = self._taper.limit_for(target.voltage_v if target.discharge_a else None)
            if limit_a < target.discharge_a:
                target = target._replace(discharge_a=max(round_down(limit_a, _STEP_A), _STEP_A))
        super()._move_to(target)

    def _identify(self) -> Identity:
        supply = self._supply.identify("RIGOL", self._options.supply_model)
        load = self._load.identify("RIGOL", self._options.load_model)
        both = [f"{one} + {other}" for one, other in zip(supply, load, strict=True)]
        return identity(supply[0], *both[1:])

    def _send_off(self, link: Link) -> bool:
        if link is self._load:
            return self._load.write_blind(":INP OFF")
        return self._supply.write_blind(f":OUTP {self._output},OFF")

    def _switch_off(self) -> None:
        """Trouble with one must not keep the other on."""
        try:
            self._switch_load(False)
        except DriverError:
            with suppress(DriverError):
                self._switch_supply(False)
            raise
        self._switch_supply(False)

    def _hand_back(self) -> None:
        self._supply.write(":SYST:LOC")

    def _arm(self, envelope: Envelope) -> None:
        supply, load, options = self._supply, self._load, self._options
        self._errors()
        supply.write(":SYST:REM")
        supply.configure(self._supply_guards(envelope), _TOLERANCE)
        if options.supply_model == "DP811":
            supply.configure({":OUTP:SENS": options.four_wire})
        low = envelope.trip_discharge_a <= self._low_range_a
        commands = (":SOUR:FUNC:MODE FIX", ":FUNC CURR", f":CURR:RANG {'MIN' if low else 'MAX'}")
        load.confirm(_FIXED_CURRENT, 0.0, *commands)
        load.configure({":SENS": options.four_wire, **self._load_guards(envelope)}, _TOLERANCE)

    def _supply_guards(self, envelope: Envelope) -> Settings:
        return {
            ":INST:NSEL": float(self._options.supply_output),
            ":OUTP:OVP:VAL": round_up(envelope.trip_max_voltage_v, _STEP_V),
            ":OUTP:OVP": True,
            ":OUTP:OCP:VAL": round_up(envelope.trip_charge_a, _STEP_A) + _STEP_A,
            ":OUTP:OCP": True,
        }

    def _load_guards(self, envelope: Envelope) -> Settings:
        return {
            ":SOUR:CURR:VLIM": round_up(envelope.trip_max_voltage_v, _STEP_V),
            ":SOUR:CURR:ILIM": round_up(envelope.trip_discharge_a, _STEP_A) + _STEP_A,
        }

    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        if not after.charge_a and (before is None or before.charge_a):
            self._switch_supply(False)
        if not after.discharge_a and (before is None or before.discharge_a):
            self._switch_load(False)
        if after is REST:
            return
        link, switch = (
            (self._supply, self._switch_supply)
            if after.charge_a
            else (self._load, self._switch_load)
        )
        levels = list(self._levels(after).items())
        if before is None:
            switch(False)
        if before is None or before is REST or bool(before.charge_a) != bool(after.charge_a):
            link.configure(dict(levels), _TOLERANCE)
            switch(True)
            return
        if after.charge_a + after.discharge_a < before.charge_a + before.discharge_a:
            levels.reverse()  # The bound moves under the smaller current.
        old = self._levels(before)
        link.configure({name: value for name, value in levels if value != old[name]}, _TOLERANCE)

    def _levels(self, setpoint: Setpoint) -> Settings:
        if setpoint.charge_a:
            return {":SOUR:VOLT": setpoint.voltage_v, ":SOUR:CURR": setpoint.charge_a}
        return {":SOUR:CURR:VON": setpoint.voltage_v, ":CURR:LEV": setpoint.discharge_a}

    def _switch_supply(self, on: bool) -> None:
        command = f":OUTP {self._output},{'ON' if on else 'OFF'}"
        self._supply.confirm({f":OUTP? {self._output}": on}, 0.0, command)

    def _switch_load(self, on: bool) -> None:
        self._load.configure({":INP": on})

    def _measure(self) -> tuple[float, float]:
        """Only the one that is on counts: a load that is off may read 11 mA."""
        wanted, voltage_v = self._wanted or REST, self._load.measure(":MEAS:VOLT?")
        if wanted.charge_a:
            volts, supply_a, _ = self._supply.match(f":MEAS:ALL? {self._output}", _SUPPLY_SAMPLE)
            self.supply_v = float(volts)
            return voltage_v, self._supply.in_range(float(supply_a))
        load_a = self._load.measure(":MEAS:CURR?")
        if wanted.discharge_a:
            return voltage_v, 0.0 - load_a
        self.ignored_a = load_a
        return voltage_v, 0.0

    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        selected = float(self._options.supply_output)
        return [
            *(partial(self._check_supply, query) for query in _SUPPLY_ALARMS),
            self._check_load,
            *self._supply.checks({":INST:NSEL": selected, ":OUTP:OVP": True}),
            *self._load.checks(self._load_guards(envelope), _TOLERANCE),
        ]

    def _check_supply(self, query: str) -> None:
        if self._supply.switch(query):
            raise self._error(f"the supply has tripped on {_SUPPLY_ALARMS[query]}")

    def _check_load(self) -> None:
        self._check_alarms(self._load.integer(":STAT:QUES:COND?"), _LOAD_ALARMS)

    def _cause(self, envelope: Envelope) -> str | None:
        for link, guards in (
            (self._supply, {":OUTP:OVP": True, ":OUTP:OCP": True}),
            (self._load, self._load_guards(envelope)),
        ):
            if len(link.differing(guards, _TOLERANCE)) == len(guards):
                return RESTARTED
        for query, alarm in _SUPPLY_ALARMS.items():
            if self._supply.switch(query):
                return f"the supply has tripped on {alarm}"
        return tripped_on(self._load.integer(":STAT:QUES:COND?"), _LOAD_ALARMS)

    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        setpoint = setpoint or REST
        link = self._supply if setpoint.charge_a else self._load
        return [
            *self._supply.checks({f":OUTP? {self._output}": bool(setpoint.charge_a)}),
            *self._load.checks({":INP": bool(setpoint.discharge_a)}),
            *link.checks({} if setpoint is REST else self._levels(setpoint), _TOLERANCE),
        ]

    def _error_queues(self) -> list[Callable[[], list[str]]]:
        return [self._supply.errors, self._load.errors]


build = RigolPair
