"""ITECH IT6000C, as far as logs from a physical unit show it. Error codes are SCPI's standard."""

from functools import partial
from math import inf

from drivers.sim.emulator import Emulator
from drivers.sim.scpi import CONFLICT, ScpiEmulator, ScpiError, on_or_off, within
from drivers.sim.wiring import Terminals
from drivers.testers.itech import Options

_OVERVOLTAGE, _OVERCURRENT, _OVERCURRENT_SINKING, _UNDERVOLTAGE, _PROTECTION = 1, 2, 4, 32, 8192
_UNDERCURRENT = 128
_LEAST_A, _SINK_OHM = 0.5, 20.0
"""The undercurrent level and the sink resistance, as a last user might have set them."""
_OFFSET_A, _NOISE_A, _NOISE_V = 0.65, 0.1, 0.1
"""In programming steps: open terminals read 4 to 9 mA where the step is 10 mA."""


class Itech(ScpiEmulator):
    """One bidirectional supply."""

    def __init__(self, options: Options, terminals: Terminals) -> None:
        super().__init__(options.address, options.baud)
        self._options, self._terminals = options, terminals
        self._remote = False
        self._latched = 0
        self._off_at_s: float | None = None
        volts, amps, watts = options.max_voltage_v, options.max_current_a, options.max_power_w
        model = f"IT6{watts / 1000:03.0f}C-{volts:.0f}-{amps:.0f}"
        identity = f"ITECH Electronics,{model},{self.serial},000.006.101,640.R,132.R"
        self.query("*IDN?", lambda: identity)
        self.error_queue()
        self.action("SYSTem:CLEar", self.errors.clear)
        self.action("SYSTem:REMote", partial(setattr, self, "_remote", True))
        self.action("SYSTem:LOCal", partial(setattr, self, "_remote", False))
        self.setting("OUTPut[:STATe]", "on", False, self._may_switch, self.switch_words.__getitem__)
        self.number("OUTPut:DELay:FALL", "off delay", 0.0, 0.0, 60.0)
        self.number("OUTPut:DELay:RISE", "on delay", 0.0, 0.0, 60.0)
        self.switch("[SOURce]:CURRent:UNDer:PROTection:STATe", "under amps on")
        self.switch("SINK:RESistance:STATe", "sink resistance")
        self.switch("REMote:SENSe", "four wire")
        self.query("MEASure[:SCALar]:VOLTage?", self._voltage)
        self.query("MEASure[:SCALar]:CURRent?", self._current)
        self._add_levels(volts, amps, watts)
        self._add_protections(volts, amps)

    @property
    def output_on(self) -> bool:
        return bool(self.state["on"])

    def power_on(self) -> None:
        self._remote, self._latched, self._off_at_s = False, 0, None
        super().power_on()

    def leave_settings(self) -> None:
        self.state.update({"off delay": 60.0, "under amps on": True, "sink resistance": True})
        self.state["mode"] = "LIST"

    def check_control(self) -> None:
        if not self._remote:
            raise ScpiError(-201, "Invalid while in local")

    def refresh(self) -> None:
        state, drive = self.state, self._terminals.drive
        self._terminals.sense(state["four wire"], state["four wire"])
        most_a = self._terminals.cell.voltage_v / _SINK_OHM if state["sink resistance"] else inf
        if not state["on"] or state["mode"] == "LIST":
            self._terminals.disconnect()
        elif state["priority"] == "VOLT":
            drive(state["volts"], abs(state["amps"]), min(-state["least amps"], most_a))
        elif state["amps"] >= 0:
            drive(state["volts"], state["amps"], 0.0)
        else:
            drive(state["least volts"], 0.0, min(-state["amps"], most_a))
        self.supervise(0.0)

    def supervise(self, silent_s: float) -> None:
        state, cell = self.state, self._terminals.cell
        tripped = _PROTECTION if state["watchdog"] and silent_s >= state["watchdog_s"] else 0
        if state["on"]:
            if state["over volts on"] and cell.voltage_v > state["over volts"]:
                tripped = _OVERVOLTAGE
            elif state["under volts on"] and cell.voltage_v < state["under volts"]:
                tripped = _UNDERVOLTAGE
            elif state["over amps on"] and abs(cell.current_a) > state["over amps"]:
                tripped = _OVERCURRENT if cell.current_a > 0 else _OVERCURRENT_SINKING
            elif state["under amps on"] and abs(cell.current_a) < _LEAST_A:
                tripped = _UNDERCURRENT
        if tripped or (self._off_at_s and self.heard_s + silent_s >= self._off_at_s):
            self._off_at_s = None
            self._latched |= tripped
            state["on"] = False
            self._terminals.disconnect()

    def _add_levels(self, volts: float, amps: float, watts: float) -> None:
        """One register is the set point in one priority and the upper limit in the other."""
        self.choice("[SOURce]:FUNCtion", "priority", "VOLTage", "CURRent")
        self.choice("[SOURce]:FUNCtion:MODE", "mode", "FIXED", "LIST")
        step_v, step_a = self._options.voltage_step_v, self._options.current_step_a
        for pattern, name, default, priority, low, high, step in (
            ("VOLTage", "volts", 0.0, "VOLT", 0.0, volts, step_v),
            ("VOLTage:LIMit", "volts", 0.0, "CURR", 0.0, volts, step_v),
            ("VOLTage:LIMit:NEGative", "least volts", 0.0, "CURR", 0.0, volts, step_v),
            ("CURRent", "amps", amps, "CURR", -amps, amps, step_a),
            ("CURRent:LIMit", "amps", amps, "VOLT", 0.0, amps, step_a),
            ("CURRent:LIMit:NEGative", "least amps", -amps, "VOLT", -amps, 0.0, step_a),
        ):
            parse = partial(self._level, priority, low, high, step)
            self.setting(f"[SOURce]:{pattern}", name, default, parse, self.show)
        self.number("[SOURce]:POWer:LIMit", "watts", watts, 0.0, watts)
        self.number("[SOURce]:POWer:LIMit:NEGative", "least watts", -watts, -watts, 0.0)

    def _add_protections(self, volts: float, amps: float) -> None:
        """They act at once, whatever their delay."""
        for node, name, most in (
            ("VOLTage:PROTection", "over volts", volts),
            ("VOLTage:UNDer:PROTection", "under volts", volts),
            ("CURRent:PROTection", "over amps", amps),
        ):
            self.number(f"[SOURce]:{node}", name, most, 0.0, most)
            self.number(f"[SOURce]:{node}:DELay", f"{name} delay", 60.0, 0.0, 60.0)
            self.switch(f"[SOURce]:{node}:STATe", f"{name} on")
        self.number("[SOURce]:VOLTage:UNDer:PROTection:WARM", "warm-up", 60.0, 0.0, 60.0)
        self.number("OUTPut:PROTection:WDOG:DELay", "watchdog_s", 30.0, 1.0, 6000.0)
        self.switch("OUTPut:PROTection:WDOG:STATe", "watchdog")
        self.action("OUTPut:PROTection:CLEar", partial(setattr, self, "_latched", 0))
        self.query("STATus:QUEStionable:CONDition?", lambda: str(self._latched))

    def _level(self, priority: str, low: float, high: float, step: float, text: str) -> float:
        if self.state["priority"] != priority:
            raise ScpiError(*CONFLICT)
        return round(within(text, low, high) / step) * step

    def _may_switch(self, text: str) -> bool:
        if on_or_off(text) and self._latched:
            raise ScpiError(*CONFLICT)
        delayed = self.state["on"] and self.state["off delay"] and not on_or_off(text)
        self._off_at_s = self.heard_s + self.state["off delay"] if delayed else None
        return bool(delayed) or on_or_off(text)

    def _voltage(self) -> str:
        """With the output off it is not known to see the cell, so here it does not."""
        voltage_v = self._terminals.sensed.voltage_v * self.state["on"]
        sigma_v = _NOISE_V * self._options.voltage_step_v
        return self.show(self._terminals.voltmeter.read(voltage_v, sigma_v))

    def _current(self) -> str:
        step_a, current_a = self._options.current_step_a, self._terminals.sensed.current_a
        offset_a = 0.0 if current_a else _OFFSET_A * step_a
        return self.show(self._terminals.ammeter.read(current_a + offset_a, _NOISE_A * step_a))


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    return [Itech(options, terminals)]
