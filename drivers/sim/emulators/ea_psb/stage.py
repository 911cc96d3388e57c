"""The PSB's power stage, behind either protocol. An undocumented default is the dangerous one."""

from math import inf

from drivers.sim.wiring import Terminals
from drivers.testers.ea_psb import Options

MAKER = "EA Elektro-Automatik GmbH&Co.KG"
FIRMWARE = "V3.10"
IDLE_LIMIT_S = 5.0
SETTING_LIMIT, PROTECTION_LIMIT, READING_LIMIT = 1.02, 1.1, 1.25
_STEPS = 26214
_LEFT_OHM = 2.0
"""The resistance that acts in resistance mode."""


class Stage:
    """A PSB's power stage, which is the same behind both protocols."""

    def __init__(self, options: Options, terminals: Terminals) -> None:
        self._terminals = terminals
        self.rated = {"V": options.max_voltage_v, "A": options.max_current_a}
        self.rated["W"] = options.max_power_w
        self.model = f"PSB 1{self.rated['V']:04.0f}-{self.rated['A']:.0f}"
        self.values: dict[str, float] = {}
        """Set values and protections, each named with its unit."""
        self.alarms: set[str] = set()
        self.on = self.remote = self.undervoltage_alarm = self.resistance_mode = False
        self.most_w = self.rated["W"] * SETTING_LIMIT
        """P-max, which is set at the panel."""
        self.stays_on_in_local = True
        self.power_on()

    @property
    def sinking(self) -> bool:
        return self._terminals.sensed.current_a < 0

    @property
    def limiting(self) -> bool:
        """In constant current rather than constant voltage."""
        gap_v = abs(self._terminals.cell.voltage_v - self.values["level V"])
        return self.on and gap_v > self.rated["V"] / _STEPS

    def power_on(self) -> None:
        volts, amps, watts = self.rated.values()
        self.values.update(
            {
                "level V": 0.0,
                "source A": amps,
                "sink A": amps,
                "source W": watts,
                "sink W": watts,
                "over V": volts * PROTECTION_LIMIT,
                "under V": 0.0,
                "source trip A": amps * PROTECTION_LIMIT,
                "sink trip A": amps * PROTECTION_LIMIT,
            }
        )
        self.alarms.clear()
        self.remote = self.undervoltage_alarm = False
        self.stays_on_in_local = True
        self.switch(False)

    def leave_settings(self) -> None:
        self.resistance_mode = True
        self.most_w = self.values["source W"] = self.values["sink W"] = self.rated["W"] / 2

    def set(self, name: str, value: float) -> None:
        self.values[name] = value
        self._drive()

    def switch(self, on: bool) -> None:
        self.on = on and not self.alarms
        self._drive()

    def set_remote(self, remote: bool) -> None:
        self.remote = remote
        if not (remote or self.stays_on_in_local):
            self.switch(False)

    def protect(self) -> None:
        if not self.on:
            return
        cell, values = self._terminals.cell, self.values
        if cell.voltage_v >= values["over V"]:
            self.alarms.add("overvoltage")
        elif cell.current_a >= values["source trip A"] or -cell.current_a >= values["sink trip A"]:
            self.alarms.add("overcurrent")
        elif cell.voltage_v < values["under V"] and self.undervoltage_alarm and cell.current_a >= 0:
            self.alarms.add("undervoltage")
        if self.alarms:
            self.switch(False)

    def measure(self) -> tuple[float, float]:
        """With the terminal off it is not known to see the cell, so here it does not."""
        terminals, cell = self._terminals, self._terminals.sensed
        volts, amps = self.rated["V"], self.rated["A"]
        voltage_v = terminals.voltmeter.read(cell.voltage_v * self.on, volts / _STEPS / 2)
        noise_a = min(amps / _STEPS / 2, abs(cell.current_a) / 3)
        current_a = terminals.ammeter.read(cell.current_a, noise_a)
        return min(voltage_v, volts * READING_LIMIT), min(current_a, amps * READING_LIMIT)

    def _drive(self) -> None:
        if not self.on:
            self._terminals.disconnect()
            return
        values, cell_v = self.values, max(self._terminals.cell.voltage_v, 0.1)
        step_v, step_a = self.rated["V"] / _STEPS, self.rated["A"] / _STEPS
        most_a = abs(values["level V"] - cell_v) / _LEFT_OHM if self.resistance_mode else inf
        self._terminals.drive(
            round(values["level V"] / step_v) * step_v,
            min(round(values["source A"] / step_a) * step_a, values["source W"] / cell_v, most_a),
            min(round(values["sink A"] / step_a) * step_a, values["sink W"] / cell_v, most_a),
        )
        self.protect()
