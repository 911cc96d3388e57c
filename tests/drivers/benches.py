"""Every driver and protocol, each on a simulated bench of its own."""

import sys
import time
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import pytest

from drivers import REST, Envelope, Setpoint, Wire, lookup
from drivers.sim.bench import SimBench
from drivers.sim.cell import make_cell
from drivers.sim.faults import Fault
from drivers.sim.imperfections import (
    ChamberImperfections,
    ChannelImperfections,
    SensorImperfections,
)
from tests.support import free_port

SOCKET = "TCPIP::127.0.0.1::{port}::SOCKET"
SERIAL = "ASRL{path}::INSTR"
TCP = "tcp://127.0.0.1:{port}"
RTU_TCP = "rtu+tcp://127.0.0.1:{port}"
RTU = "rtu://{path}?baud=115200"
SMALL_EA = {"max_voltage_v": 60, "max_current_a": 60, "max_power_w": 1500}
RIGOL = {"address": SOCKET, "load_address": SERIAL, "baud": 115200}

TESTERS = {
    "keithley": ("keithley-24x0", {"address": SOCKET}),
    "ea-modbus-tcp": ("ea-psb", {"address": TCP, **SMALL_EA}),
    "ea-rtu-over-tcp": ("ea-psb", {"address": RTU_TCP, **SMALL_EA}),
    "ea-rtu-serial": ("ea-psb", {"address": RTU, "unit": 1, **SMALL_EA}),
    "ea-scpi": ("ea-psb", {"address": SOCKET, **SMALL_EA}),
    "ea-scpi-serial": ("ea-psb", {"address": SERIAL, **SMALL_EA}),
    "itech": ("itech-it6000c", {"address": SOCKET, "four_wire": True}),
    "itech-serial": ("itech-it6000c", {"address": SERIAL}),
    "rigol": ("rigol-dp800-dl3000", {**RIGOL, "von_latch_off": True}),
    "maccor": ("maccor", {"address": TCP, "channel_number": 4, "max_current_a": 10}),
}
CHAMBERS = {
    "f4t-modbus-tcp": ("watlow-f4t", {"address": TCP, "run_event": 1, "limit_slots": [2]}),
    "f4t-rtu-cascade": ("watlow-f4t", {"address": RTU, "cascade": True, "word_order": "big"}),
    "f4t-scpi": ("watlow-f4t", {"address": SOCKET, "run_event": 2}),
    "f4t-scpi-cascade": ("watlow-f4t", {"address": SOCKET, "cascade": True}),
    "f4": ("watlow-f4", {"address": RTU, "run_event": 1}),
    "espec": ("espec-p300", {"address": SOCKET}),
    "espec-serial": ("espec-p300", {"address": SERIAL, "unit": 3, "baud": 115200}),
    "binder": ("binder-mb1", {"address": RTU_TCP}),
    "weiss": ("weiss-simserv", {"address": TCP}),
}
SENSORS = {
    "modbus-float": ("modbus", {"address": TCP, "value_register": 8, "word_order": "little"}),
    "modbus-serial": ("modbus", {"address": RTU, "type": "int16", "scale": 0.1, "table": "input"}),
    "scpi": ("scpi", {"address": SOCKET, "query": "MEAS:TEMP? (@101)", "fields": 2}),
    "scpi-serial": ("scpi", {"address": SERIAL, "baud": 115200, "setup": ["CONF:TEMP"]}),
    "34970a": (
        "keysight-34970a",
        {"address": SERIAL, "baud": 115200, "input": 109, "timeout_s": 1},
    ),
    "daq6510": ("keithley-daq6510", {"address": SOCKET, "input": 201, "timeout_s": 1}),
}
VARIANTS = {**TESTERS, **CHAMBERS, **SENSORS}

ENVELOPE = Envelope(2.5, 4.2, 2.0, 5.0, 2.4, 4.25, 2.5, 6.0)


def charge(current_a, ceiling_v=4.2):
    return Setpoint("current", ceiling_v, charge_a=current_a)


def discharge(current_a, floor_v=2.5):
    return Setpoint("current", floor_v, discharge_a=current_a)


def hold(voltage_v, charge_a, discharge_a):
    return Setpoint("voltage", voltage_v, charge_a, discharge_a)


class Clock:
    """Time that passes only when it is told to; or, running, real time that can also jump."""

    def __init__(self, running=False):
        self._real = time.monotonic if running else float
        self._skipped_s = 0.0

    def now(self):
        return self._real() + self._skipped_s

    def sleep(self, duration_s):
        self._skipped_s += duration_s


def address(template, folder):
    if "{path}" in template and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    port = free_port()
    return template.format(port=port, path=folder / f"tty{port}")


def build(kind, driver, table, wire):
    spec = lookup(kind, driver)
    return spec.build(spec.options(**table), wire)


class Bench(SimpleNamespace):
    """One instrument under test, called `it`, with the `device` that drives it."""

    def wait(self, duration_s):
        self.clock.sleep(duration_s)
        self.sim.advance()

    def run(self, duration_s, tick_s=1.0):
        """Let time pass with the device polled, as a controller would. Gives the last reading."""
        for _ in range(round(duration_s / tick_s)):
            self.wait(tick_s)
            reading = self.device.read()
        return reading

    def fault(self, kind, duration_s=None, value=None, part=None):
        """In force when this returns, so timed by the simulation's own count of seconds."""
        at_s = self.sim._timeline.now_s()
        self.sim.schedule(
            Fault(kind=kind, target="it", at_s=at_s, duration_s=duration_s, value=value, part=part)
        )

    def start(self, setpoint=REST):
        self.device.open()
        self.device.arm(ENVELOPE)
        self.device.apply(REST)
        self.device.apply(setpoint)
        self.wire.clear()
        return self.device

    def sent(self):
        """What has gone out since the last call."""
        messages = [data for direction, data in self.wire if direction == ">"]
        self.wire.clear()
        return messages

    def another(self):
        return build(self.kind, self.driver, self.table, self.link_wire)

    def emulator(self):
        return self.sim.emulators("it")[0]


@contextmanager
def simulated(variant, folder, served=False, soc=0.5, seed=0, flaws=None, **keys):
    driver, table = VARIANTS[variant]
    table = {**table, **keys}
    table |= {key: address(table[key], folder) for key in table if key.endswith("address")}
    if served:
        # A loaded machine must not pass for a dead link or a dead host.
        table["timeout_s"] = keys.get("timeout_s", 5.0)
        if driver in ("ea-psb", "itech-it6000c"):
            table.setdefault("watchdog_s", 60)
    clock, cell = Clock(running=served), make_cell("panasonic-18650pf", soc=soc)
    sim = SimBench(clock, seed)
    kind = "tester" if variant in TESTERS else "chamber" if variant in CHAMBERS else "sensor"
    if kind == "tester":
        sim.add_channel("it", driver, table, cell, flaws=ChannelImperfections(**flaws or {}))
    elif kind == "chamber":
        sim.add_chamber("it", driver, table, ChamberImperfections(**flaws or {}))
    else:
        sim.add_channel("ch1", "keithley-24x0", {"address": address(SOCKET, folder)}, cell)
        sim.add_sensor("it", driver, table, "ch1", flaws=SensorImperfections(**flaws or {}))
    wire = []
    # A Maccor refuses commands that come too soon, so its driver's waits must pass for it too.
    pacer = clock if driver == "maccor" else Clock()
    link_wire = Wire(pacer, lambda _, *seen: wire.append(seen), None if served else sim.local)
    bench = Bench(kind=kind, driver=driver, table=table, link_wire=link_wire, wire=wire)
    vars(bench).update(sim=sim, cell=cell, clock=clock, device=bench.another())
    with sim.serve() if served else nullcontext():
        try:
            yield bench
        finally:
            bench.device.close()


def near(value):
    """Within one step of the coarsest instrument."""
    return pytest.approx(value, abs=0.011)
