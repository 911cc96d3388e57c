"""The PSB's SCPI side."""

import math
from collections.abc import Callable
from functools import partial

from drivers.sim.emulators.ea_psb.stage import (
    FIRMWARE,
    IDLE_LIMIT_S,
    MAKER,
    PROTECTION_LIMIT,
    SETTING_LIMIT,
    Stage,
)
from drivers.sim.scpi import CONFLICT, ScpiEmulator, ScpiError, on_or_off, one_of, within
from drivers.sim.wiring import Terminals
from drivers.testers.ea_psb import Options

_MOST_COMMANDS = 5
_SET = {
    "[SOURce]:VOLTage": "level V",
    "[SOURce]:CURRent": "source A",
    "[SOURce]:POWer": "source W",
    "SINK:CURRent": "sink A",
    "SINK:POWer": "sink W",
}
_PROTECTION = {
    "[SOURce]:VOLTage:PROTection[:LEVel]": "over V",
    "[SOURce]:CURRent:PROTection[:LEVel]": "source trip A",
    "SINK:CURRent:PROTection[:LEVel]": "sink trip A",
    "SYSTem:CONFig:UVD": "under V",
}


class EaScpi(ScpiEmulator):
    """A PSB that speaks SCPI."""

    idle_limit_s = IDLE_LIMIT_S
    undefined_header = (-100, "Command error")
    switch_words = ("OFF", "ON")

    def __init__(self, options: Options, terminals: Terminals) -> None:
        super().__init__(options.address, options.baud)
        self.stage = stage = Stage(options, terminals)
        # Four digits of the rating are shown.
        self._decimals = {
            unit: max(4 - math.ceil(math.log10(rated)), 0) for unit, rated in stage.rated.items()
        }
        self.query("*IDN?", lambda: f"{MAKER}, {stage.model}, {self.serial}, {FIRMWARE},")
        self.action("*RST", self._take_over)
        self.error_queue()
        self.command("SYSTem:LOCK", lambda text: stage.set_remote(on_or_off(text)))
        self.query("SYSTem:LOCK:OWNer?", lambda: "REMOTE" if stage.remote else "NONE")
        self._control("OUTPut", lambda text: stage.switch(on_or_off(text)))
        self.query("OUTPut?", lambda: self.switch_words[stage.on])
        self.query("MEASure[:SCALar]:ARRay?", self._measure)
        self.query("STATus:QUEStionable:CONDition?", self._status)
        for node, unit in (("VOLTage", "V"), ("CURRent", "A"), ("POWer", "W")):
            self.query(f"SYSTem:NOMinal:{node}?", partial(self._text, stage.rated[unit], unit))
        for patterns, share in ((_SET, SETTING_LIMIT), (_PROTECTION, PROTECTION_LIMIT)):
            for pattern, name in patterns.items():
                self._add_value(pattern, name, share * stage.rated[name[-1]])
        for node in ("[SOURce]", "SINK"):
            self.query(f"{node}:POWer:LIMit:HIGH?", lambda: self._text(stage.most_w, "W"))
        self._control("SYSTem:CONFig:MODe", self._set_mode)
        self.query("SYSTem:CONFig:MODe?", lambda: "UIR" if stage.resistance_mode else "UIP")
        self.choice("POWer:STAGe:AFTer:REMote", "after remote", "AUTO", "OFF")
        self.choice("SYSTem:ALARm:ACTion:PFAil", "after power fail", "OFF", "AUTO")
        self.choice("SYSTem:ALARm:ACTion:OTEMperature", "after overheating", "AUTO", "OFF")
        self.choice(
            "SYSTem:CONFig:UVD:ACTion", "undervoltage", "NONE", "SIGNAL", "WARNING", "ALARM"
        )
        self.number("SYSTem:COMMunicate:MONitoring:TIMeout", "watchdog_s", 5, 1, 36000)
        self.switch("SYSTem:COMMunicate:MONitoring:ACTion", "watchdog")

    @property
    def output_on(self) -> bool:
        return self.stage.on

    def power_on(self) -> None:
        stored = {name: self.state[name] for name in ("watchdog", "watchdog_s")}
        self.stage.power_on()
        super().power_on()
        self.state.update(stored)

    def leave_settings(self) -> None:
        self.stage.leave_settings()

    def refresh(self) -> None:
        self.stage.stays_on_in_local = self.state["after remote"] == "AUTO"
        self.stage.undervoltage_alarm = self.state["undervoltage"] == "ALARM"

    def check_control(self) -> None:
        if not self.stage.remote:
            raise ScpiError(*CONFLICT)

    def supervise(self, silent_s: float) -> None:
        self.stage.protect()
        if self.state["watchdog"] and silent_s >= self.state["watchdog_s"]:
            self.stage.set_remote(False)

    def respond(self, message: str) -> str | None:
        if message.count(";") >= _MOST_COMMANDS:
            self.errors.append((-223, "Too much data"))
            return None
        return super().respond(message)

    def next_error(self) -> str:
        self.stage.alarms.clear()  # Asking for errors also acknowledges alarms.
        return super().next_error()

    def show(self, value: float) -> str:
        return f"{value:.0f}"

    def _control(self, pattern: str, act: Callable[[str], None]) -> None:
        def when_remote(text: str) -> None:
            self.check_control()
            act(text)

        self.command(pattern, when_remote)

    def _add_value(self, pattern: str, name: str, most: float) -> None:
        stage, unit = self.stage, name[-1]
        top = (lambda: stage.most_w) if unit == "W" else most
        self._control(pattern, lambda text: stage.set(name, within(text.rstrip(unit), 0, top)))
        self.query(pattern + "?", lambda: self._text(stage.values[name], unit))

    def _set_mode(self, text: str) -> None:
        self.stage.resistance_mode = one_of("UIP", "UIR")(text) == "UIR"

    def _take_over(self) -> None:
        self.stage.set_remote(True)
        self.stage.switch(False)
        self.stage.alarms.clear()

    def _text(self, value: float, unit: str) -> str:
        if unit == "W" and abs(value) >= 10_000:
            return f"{value / 1000:.2f}kW"
        return f"{value:.{self._decimals[unit]}f}{unit}"

    def _measure(self) -> str:
        volts, amps = self.stage.measure()
        volts = max(volts, 0.0)
        return f"{self._text(volts, 'V')}, {self._text(amps, 'A')}, {self._text(volts * amps, 'W')}"

    def _status(self) -> str:
        stage = self.stage
        alarms = ("overvoltage" in stage.alarms) | ("overcurrent" in stage.alarms) << 1
        return str(alarms | stage.remote << 10 | stage.on << 11)
