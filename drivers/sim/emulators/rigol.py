"""A Rigol DP800 output and a DL3000, both across one cell."""

import math

from drivers.sim.emulator import Emulator
from drivers.sim.scpi import ILLEGAL_VALUE, OVERFLOW, ScpiEmulator, ScpiError, on_or_off, one_of
from drivers.sim.wiring import Terminals
from drivers.testers.rigol import LOADS, SUPPLIES, Options

_LOAD_V = 150.0
_OVERCURRENT, _REVERSED, _OVERVOLTAGE = 1 << 1, 1 << 9, 1 << 12


class Junction:
    """Where the two meet. With both on, the supply feeds the load as well as the cell."""

    def __init__(self, terminals: Terminals) -> None:
        self.terminals = terminals
        self.ceiling_v = self.supply_a = self.floor_v = self.load_a = 0.0
        self.supply_senses = self.load_senses = False

    def drive(self) -> None:
        """The load's stopping and restarting at its floor is shown as its average: a hold."""
        net_a = self.supply_a - self.load_a
        if net_a > 0:
            self.terminals.sense(
                self.supply_senses, reads_at_cell=True
            )  # The load has its own leads.
            self.terminals.drive(self.ceiling_v, net_a, self.load_a)
        else:
            self.terminals.sense(self.load_senses, self.load_senses)
            self.terminals.drive(self.floor_v, 0.0, abs(net_a))

    def currents_a(self) -> tuple[float, float]:
        """Out of the supply, and into the load."""
        cell_a = self.terminals.cell.current_a
        supply_a = min(self.supply_a, max(cell_a + self.load_a, 0.0))
        return supply_a, supply_a - cell_a

    def read_currents_a(self) -> tuple[float, float]:
        """The same, as measured."""
        cell_a = self.terminals.ammeter.read(self.terminals.sensed.current_a, 2e-4)
        through_a = min(self.currents_a())
        return max(cell_a, 0.0) + through_a, max(-cell_a, 0.0) + through_a


def _decimal(value: float) -> str:
    return f"{OVERFLOW:.1E}" if math.isinf(value) else f"{value:.4f}"


class Supply(ScpiEmulator):
    """Only the output that the bench file names is wired, and the others refuse to be selected."""

    switch_words = ("OFF", "ON")
    part = "supply"

    def __init__(self, options: Options, junction: Junction) -> None:
        super().__init__(options.address, options.baud)
        self._junction = junction
        self._output = f"CH{options.supply_output}"
        self._on = False
        self._tripped = ""
        volts, amps = SUPPLIES[options.supply_model, options.supply_output]
        identity = f"RIGOL TECHNOLOGIES,{options.supply_model},{self.serial},00.01.14"
        self.query("*IDN?", lambda: identity)
        self.error_queue()
        self.action("SYSTem:REMote", lambda: None)
        self.action("SYSTem:LOCal", lambda: None)
        number = options.supply_output
        self.setting("INSTrument:NSELect", "selected", "1", one_of(str(number)), str)
        self.number("[SOURce]:VOLTage", "volts", 0.0, 0.0, volts * 1.06)
        self.number("[SOURce]:CURRent", "amps", amps, 0.0, amps * 1.06)
        self.command("OUTPut[:STATe]", self._switch)
        self.command("OUTPut[:STATe]?", self._state)
        self.command("MEASure:ALL?", self._measure)
        self._add_protection("OVP", volts * 1.1)
        self._add_protection("OCP", amps * 1.1)
        if options.supply_model == "DP811":
            self.switch("OUTPut:SENSe", "four wire")

    @property
    def output_on(self) -> bool:
        return self._on

    def power_on(self) -> None:
        self._on, self._tripped = False, ""
        super().power_on()

    def refresh(self) -> None:
        junction = self._junction
        junction.ceiling_v, junction.supply_a = self.state["volts"], self.state["amps"] * self._on
        junction.supply_senses = self.state.get("four wire", False)
        junction.drive()
        self.supervise(0.0)

    def supervise(self, silent_s: float) -> None:
        if not self._on:
            return
        junction = self._junction
        seen = {"OVP": junction.terminals.cell.voltage_v, "OCP": junction.currents_a()[0]}
        for name, value in seen.items():
            if self.state[f"{name} on"] and value > self.state[name]:
                self._on, self._tripped = False, name
                self.refresh()

    def show(self, value: float) -> str:
        return f"{value:.3f}"

    def _add_protection(self, name: str, most: float) -> None:
        self.number(f"OUTPut:{name}:VALue", name, most, 0.001, most)
        self.switch(f"OUTPut:{name}[:STATe]", f"{name} on")
        self.query(f"OUTPut:{name}:QUEStion?", lambda: "YES" if self._tripped == name else "NO")

    def _check_output(self, name: str) -> None:
        if name.strip().upper() not in ("", self._output):
            raise ScpiError(*ILLEGAL_VALUE)

    def _switch(self, text: str) -> None:
        output, _, state = text.rpartition(",")
        self._check_output(output)
        self._on, self._tripped = on_or_off(state.strip()), ""
        self.refresh()

    def _state(self, output: str) -> str:
        self._check_output(output)
        return self.switch_words[self._on]

    def _measure(self, output: str) -> str:
        self._check_output(output)
        terminals = self._junction.terminals
        sensed = terminals.sensed
        volts = (sensed.voltage_v + sensed.current_a * terminals.regulated_ohm) * self._on
        amps = self._junction.read_currents_a()[0]
        return f"{volts:.4f},{_decimal(amps)},{min(volts * abs(amps), 999):.3f}"


class Load(ScpiEmulator):
    """With Von Latch on, as from the factory, it starts above Von and then never stops."""

    part = "load"

    def __init__(self, options: Options, junction: Junction) -> None:
        super().__init__(options.load_address, options.baud)
        self.terminator = "\r\n" if self.address.device else "\n"
        self._junction = junction
        self._alarms = 0
        self._reversed = self._started = False
        latch = junction.terminals.flaws.von_latch
        self._latch = not options.von_latch_off if latch is None else latch
        self._off_a = junction.terminals.flaws.off_current_a
        low_a, high_a, _ = LOADS[options.load_model]
        ranges_a = {"MIN": low_a, "MAX": high_a}
        identity = f"RIGOL TECHNOLOGIES,{options.load_model},{self.serial},00.01.00.04.05"
        self.query("*IDN?", lambda: identity)
        self.error_queue()
        mode_name = {"CURR": "CC", "VOLT": "CV"}.__getitem__
        self.setting("[SOURce]:FUNCtion", "mode", "CURR", one_of("CURRent", "VOLTage"), mode_name)
        self.choice("[SOURce]:FUNCtion:MODE", "program", "FIXed", "LIST")
        self.choice("[SOURce]:CURRent:RANGe", "range", "MINimum", "MAXimum")
        level = "[SOURce]:CURRent[:LEVel][:IMMediate]"
        self.number(level, "amps", 0.0, 0.0, lambda: ranges_a[self.state["range"]])
        self.number("[SOURce]:VOLTage[:LEVel]", "volts", 0.0, 0.0, _LOAD_V)
        self.number("[SOURce]:CURRent:VON", "von", 0.0, 0.0, _LOAD_V)
        self.number("[SOURce]:CURRent:VLIM", "most volts", _LOAD_V, 0.0, _LOAD_V)
        self.number("[SOURce]:CURRent:ILIM", "most amps", high_a * 1.1, 0.0, high_a * 1.1)
        self.setting("[SOURce]:INPut[:STATe]", "on", False, self._switch, "{:d}".format)
        self.switch("[SOURce]:SENSe", "four wire")
        self.query("MEASure:VOLTage?", self._voltage)
        self.query("MEASure:CURRent?", self._current)
        self.query(
            "STATus:QUEStionable:CONDition?", lambda: str(self._alarms | _REVERSED * self._reversed)
        )

    @property
    def output_on(self) -> bool:
        return bool(self.state["on"])

    def power_on(self) -> None:
        self._alarms = 0
        super().power_on()

    def leave_settings(self) -> None:
        self.state.update(program="LIST", mode="VOLT")

    def refresh(self) -> None:
        state, junction = self.state, self._junction
        above_von = junction.terminals.cell.voltage_v > state["von"]
        self._started = self._latch and state["on"] and (self._started or above_von)
        junction.load_senses = state["four wire"]
        constant_current = state["mode"] == "CURR"
        junction.floor_v = state["von" if constant_current else "volts"]
        junction.load_a = state["amps" if constant_current else "most amps"] * state["on"]
        if self._started and constant_current:
            junction.floor_v = 0.0
        if state["program"] == "LIST":
            junction.load_a = 0.0  # It waits for a trigger.
        junction.drive()
        self.supervise(0.0)

    def supervise(self, silent_s: float) -> None:
        state, junction = self.state, self._junction
        if not state["on"]:
            return
        if junction.terminals.cell.voltage_v > state["most volts"]:
            self._alarms = _OVERVOLTAGE
        elif junction.currents_a()[1] > state["most amps"]:
            self._alarms = _OVERCURRENT
        if self._alarms:
            state["on"] = False
            self.refresh()
        elif self._latch and not self._started and junction.currents_a()[1] > 0:
            self._started = True
            self.refresh()

    def show(self, value: float) -> str:
        return _decimal(value)

    def _switch(self, text: str) -> bool:
        self._alarms = 0
        return on_or_off(text)

    def _voltage(self) -> str:
        terminals = self._junction.terminals
        voltage_v = terminals.voltmeter.read(terminals.sensed.voltage_v, 3e-4)
        self._reversed = voltage_v < -0.1
        return _decimal(voltage_v)

    def _current(self) -> str:
        load_a = self._junction.read_currents_a()[1]
        return _decimal(load_a if self.state["on"] else load_a + self._off_a)


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    junction = Junction(terminals)
    return [Supply(options, junction), Load(options, junction)]
