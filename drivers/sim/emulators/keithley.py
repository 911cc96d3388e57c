"""Keithley 2450, 2460 and 2461. The 2461's ranges stand in for those of the other two."""

from collections.abc import Callable
from functools import lru_cache, partial
from operator import itemgetter

from drivers.sim.emulator import Emulator
from drivers.sim.scpi import ILLEGAL_VALUE, OVERFLOW, ScpiEmulator, ScpiError, one_of, within
from drivers.sim.wiring import Terminals
from drivers.testers.keithley import Options

_MOST_A = {"2450": 1.05, "2460": 7.0, "2461": 7.35}
_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 4.0, 5.0, 7.0)
_RANGES_V = (0.2, 2.0, 7.0, 10.0, 20.0, 100.0)
_OVERRANGE = 1.05
_PROTECTION_V = {"NONE": 105.0, **{f"PROT{v}": float(v) for v in (2, 5, 10, 20, 40, 60, 80)}}
_OFF_STATES = ("NORMal", "HIMPedance", "ZERO")
_SOURCE, _SENSE = "SOURce[1]", "[SENSe[1]]"
_READBACK = {"VOLT": "VOLT readback", "CURR": "CURR readback"}
_UNITS = {"VOLT": "VOLT", "CURR": "AMP"}
_READING_KEYS = {name: (f"{name} relative", f"{name} offset", f"{name} unit") for name in _UNITS}
_ELEMENTS = one_of("READing", "SOURce")


class Keithley(ScpiEmulator):
    """One SourceMeter."""

    error_form = '{},"{};0;0 0"'

    def __init__(self, options: Options, terminals: Terminals) -> None:
        super().__init__(options.address)
        self._terminals = terminals
        self._most_a = _MOST_A[options.model]
        identity = f"KEITHLEY INSTRUMENTS,MODEL {options.model},{self.serial},1.7.12b"
        self.query("*IDN?", lambda: identity)
        self.query("*LANG?", lambda: "SCPI")
        self.query("*OPC?", lambda: "1")
        self.action("*RST", self.reset)
        self.error_queue()
        self._add_source()
        self._add_sense()
        self._add_output()

    @property
    def output_on(self) -> bool:
        return bool(self.state["on"])

    def leave_settings(self) -> None:
        self.state.update({"CURR relative": True, "CURR offset": -0.03, "VOLT unit": "WATT"})
        self.state.update({"VOLT relative": True, "VOLT offset": 0.05})

    def refresh(self) -> None:
        state, drive = self.state, self._terminals.drive
        self._terminals.sense(state["CURR four wire"], state["CURR four wire"])
        if not state["on"]:
            # Unless the relay opens, "off" is a source of 0 V.
            off_state = state[state["source"] + " off state"]
            share = {"HIMP": 0.0, "NORM": 0.1, "ZERO": 1.0}[off_state]
            limit_a = share * self._range("sense CURR", _RANGES_A, state["ILIM"])
            drive(0.0, limit_a, limit_a)
        elif state["source"] == "VOLT":
            level_v = min(state["VOLT"], _PROTECTION_V[state["protection"]])
            drive(level_v, state["ILIM"], state["ILIM"])
        elif state["CURR"] >= 0:
            drive(state["VLIM"], state["CURR"], 0.0)
        else:
            drive(-state["VLIM"], 0.0, -state["CURR"])  # The limit is a magnitude: no floor.

    def _add_source(self) -> None:
        level = "[:LEVel][:IMMediate][:AMPLitude]"
        self.choice(f"{_SOURCE}:FUNCtion[:MODE]", "source", "VOLTage", "CURRent")
        self.number(f"{_SOURCE}:VOLTage{level}", "VOLT", 0.0, lambda: -self._top_v(), self._top_v)
        self.number(f"{_SOURCE}:CURRent{level}", "CURR", 0.0, -self._most_a, self._most_a)
        ilim = f"{_SOURCE}:VOLTage:ILIMit[:LEVel]"
        self.number(ilim, "ILIM", 105e-6, self._least_limit_a, self._most_limit_a)
        self.query(f"{ilim}:TRIPped?", self._limiting)
        self.number(f"{_SOURCE}:CURRent:VLIMit[:LEVel]", "VLIM", 7.35, 0.02, 105.0)
        self.choice(f"{_SOURCE}:VOLTage:PROTection[:LEVel]", "protection", *_PROTECTION_V)
        self._add_range(f"{_SOURCE}:VOLTage", "source VOLT", _RANGES_V)
        self._add_range(f"{_SOURCE}:CURRent", "source CURR", _RANGES_A)
        for function in ("VOLTage", "CURRent"):
            self.switch(f"{_SOURCE}:{function}:READ:BACK", f"{function[:4]} readback", True)

    def _add_sense(self) -> None:
        functions = one_of("CURRent[:DC]", "VOLTage[:DC]")
        self.setting(f"{_SENSE}:FUNCtion[:ON]", "sense", "CURR", functions, '"{}:DC"'.format)
        for function, ranges in (("VOLTage", _RANGES_V), ("CURRent", _RANGES_A)):
            node, name = f"{_SENSE}:{function}[:DC]", function[:4]
            self.number(f"{node}:NPLCycles", f"{name} nplc", 1.0, 0.01, 10.0)
            self.switch(f"{node}:RSENse", f"{name} four wire")
            self.switch(f"{node}:AZERo[:STATe]", f"{name} autozero", True)
            self.number(f"{node}:RELative", f"{name} offset", 0.0, -100.0, 100.0)
            self.switch(f"{node}:RELative:STATe", f"{name} relative")
            self.choice(f"{node}:UNIT", f"{name} unit", _UNITS[name], "OHM", "WATT")
            self._add_range(node, f"sense {name}", ranges)
            self.query(f"{node}:RANGe[:UPPer]?", partial(self._measure_range, name, ranges))
        self.command("READ?", self._read)
        self.command("MEASure?", self._read)

    def _add_output(self) -> None:
        self.switch("OUTPut[1][:STATe]", "on")
        self.choice("ROUTe:TERMinals", "terminals", "FRONt", "REAR")
        self.choice("OUTPut[1]:VOLTage:SMODe", "VOLT off state", *_OFF_STATES)
        self.choice("OUTPut[1]:CURRent:SMODe", "CURR off state", *_OFF_STATES)
        self.command("OUTPut[1]:SMODe", self._set_both_off_states)
        self.query("OUTPut[1]:SMODe?", lambda: self.state[self.state["source"] + " off state"])

    def _add_range(self, node: str, name: str, ranges: tuple[float, ...]) -> None:
        self.switch(f"{node}:RANGe:AUTO", f"{name} auto", True)
        pick = partial(self._fix_range, name, ranges)
        self.setting(f"{node}:RANGe[:UPPer]", f"{name} range", ranges[2], pick, self.show)

    def _fix_range(self, name: str, ranges: tuple[float, ...], text: str) -> float:
        most = self._most_a if ranges is _RANGES_A else ranges[-1] * _OVERRANGE
        chosen = _covering(ranges, abs(within(text, -most, most)))
        self.state[f"{name} auto"] = False
        if name == "sense CURR":
            self.state["ILIM"] = min(max(self.state["ILIM"], chosen / 1000), chosen * _OVERRANGE)
        return chosen

    def _range(self, name: str, ranges: tuple[float, ...], value: float) -> float:
        if self.state[name + " auto"]:
            return _covering(ranges, value)
        return float(self.state[name + " range"])

    def _measure_range(self, name: str, ranges: tuple[float, ...]) -> str:
        """What is being sourced is measured on the source's range."""
        if self.state["source"] == name:
            return self.show(self._range(f"source {name}", ranges, abs(self.state[name])))
        return self.show(self.state[f"sense {name} range"])

    def _top_v(self) -> float:
        return self._range("source VOLT", _RANGES_V, _RANGES_V[-1]) * _OVERRANGE

    def _least_limit_a(self) -> float:
        return 1e-9 if self.state["sense CURR auto"] else self.state["sense CURR range"] / 1000

    def _most_limit_a(self) -> float:
        if self.state["sense CURR auto"]:
            return self._most_a
        return float(min(self._most_a, self.state["sense CURR range"] * _OVERRANGE))

    def _set_both_off_states(self, text: str) -> None:
        self.state["VOLT off state"] = self.state["CURR off state"] = one_of(*_OFF_STATES)(text)
        self.refresh()

    def _limiting(self) -> str:
        return str(int(abs(self._terminals.cell.current_a) >= self.state["ILIM"] * 0.999))

    def _read(self, arguments: str) -> str:
        state, terminals = self.state, self._terminals
        cell, source = terminals.sensed, state["source"]
        volts = terminals.voltmeter.read(cell.voltage_v if state["on"] else 0.0, 2e-5)
        amps = terminals.ammeter.read(cell.current_a, state["sense CURR range"] * 3e-6)
        if volts > OVERFLOW:
            volts = amps = OVERFLOW
        sourced = volts if source == "VOLT" else amps
        form, pick = _reply_form(arguments)
        measured = volts if state["sense"] == "VOLT" else amps
        relative, offset, unit = _READING_KEYS[state["sense"]]
        if state[unit] == "WATT":
            measured = volts * amps
        elif state[unit] == "OHM":
            measured = volts / amps if amps else OVERFLOW
        if state[relative]:
            measured -= state[offset]
        return form % pick((measured, sourced if state[_READBACK[source]] else state[source]))


@lru_cache(maxsize=16)
def _reply_form(arguments: str) -> tuple[str, Callable[[tuple[float, float]], object]]:
    """The reply's format, and what picks its values from (reading, source)."""
    buffer, *elements = arguments.split(",")
    if buffer.strip(" '\"") not in ("", "defbuffer1", "defbuffer2"):
        raise ScpiError(*ILLEGAL_VALUE)
    places = [int(_ELEMENTS(element) == "SOUR") for element in elements or ["READ"]]
    return ",".join(["%.6E"] * len(places)), itemgetter(*places)


def _covering(ranges: tuple[float, ...], value: float) -> float:
    return next((top for top in ranges if value <= top * _OVERRANGE * (1 + 1e-9)), ranges[-1])


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    return [Keithley(options, terminals)]
