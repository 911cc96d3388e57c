"""A bench of emulated instruments around simulated cells, in process or on loopback."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pkgutil import resolve_name
from random import Random
from typing import Any, TypeVar

from pydantic import BaseModel

from drivers.links.address import Address
from drivers.links.wire import Port
from drivers.protocols import Clock
from drivers.registry import Spec, lookup
from drivers.sim.air import Air, OvershootingAir
from drivers.sim.cell_protocol import SimCell
from drivers.sim.cycler import CyclerChannel
from drivers.sim.emulator import Emulator
from drivers.sim.endpoint import Endpoint, LocalPort, SlowPort
from drivers.sim.faults import CELL_FAULTS, LINK_FAULTS, METER_FAULTS, Fault, FaultKind
from drivers.sim.imperfections import (
    BmsImperfections,
    ChamberImperfections,
    ChannelImperfections,
    SensorImperfections,
)
from drivers.sim.monitor import Monitor
from drivers.sim.timeline import Timeline
from drivers.sim.wiring import Meter, Oven, Probe, Terminals

OptionsOrTable = BaseModel | Mapping[str, Any]
_Thing = TypeVar("_Thing")

_SHORT_OHM_AH = 0.4
"""The default internal short leaks about 10C."""


@dataclass
class _Target:
    """The faults that apply to one name on the bench, and the parts that they strike."""

    kinds: tuple[FaultKind, ...]
    emulators: list[Emulator]
    meters: list[Meter]


class SimBench:
    """Wires emulators to cells and chambers, and puts faults on them."""

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        self._seed = seed
        self._timeline = Timeline(clock)
        self._sleep = clock.sleep
        self._endpoints: dict[str, Endpoint] = {}
        self._targets: dict[str, _Target] = {}
        self._airs: dict[str, Air] = {}
        self._terminals: dict[str, Terminals] = {}
        self._first_cells: dict[str, SimCell] = {}
        self._damage: dict[SimCell, list[Fault]] = {}
        """The faults in force on each cell that has had one."""
        self._failures: dict[Air, list[Fault]] = {}

    @property
    def cells(self) -> dict[str, SimCell]:
        return {name: terminals.cell for name, terminals in self._terminals.items()}

    def add_chamber(
        self,
        name: str,
        driver: str,
        options: OptionsOrTable,
        flaws: ChamberImperfections | None = None,
    ) -> None:
        air = OvershootingAir(flaws.overshoot_c) if flaws and flaws.overshoot_c else Air()
        oven = Oven(air, self._random(name))
        emulators = self._emulate(name, driver, lookup("chamber", driver), options, oven)
        linked = (*LINK_FAULTS, "overflow", "stuck-sensor") if emulators else ()
        self._targets[name] = _Target((*linked, "chamber-failure"), emulators, [oven.meter])
        self._airs[name] = oven.air
        self._timeline.airs.append(oven.air)

    def add_channel(
        self,
        name: str,
        driver: str,
        options: OptionsOrTable,
        cell: SimCell,
        chamber: str | None = None,
        flaws: ChannelImperfections | None = None,
    ) -> None:
        self.advance()
        air = Air() if chamber is None else _named(self._airs, chamber, "chamber")
        terminals = Terminals(cell, air, self._random(name), flaws)
        emulators = self._emulate(name, driver, lookup("tester", driver), options, terminals)
        for emulator in emulators:
            emulator.reply_s = terminals.flaws.reply_s
            if terminals.flaws.left_settings:
                emulator.leave_settings()
        if terminals.flaws.refresh_s:
            self._timeline.samplers.append((terminals.flaws.refresh_s, terminals.sample))
        self._first_cells[name] = cell
        meters = [terminals.voltmeter, terminals.ammeter]
        kinds = (*LINK_FAULTS, *METER_FAULTS, *CELL_FAULTS, *emulators[0].own_faults)
        self._targets[name] = _Target(kinds, emulators, meters)
        self._terminals[name] = terminals
        self._timeline.terminals.append(terminals)
        self._timeline.testers += emulators

    def add_sensor(
        self,
        name: str,
        driver: str,
        options: OptionsOrTable,
        channel: str,
        quantity: str = "temperature",
        flaws: SensorImperfections | None = None,
        number: int | None = None,
        on_cell: bool = True,
    ) -> None:
        """Its address may be that of an instrument which is already on the bench."""
        flaws = flaws or SensorImperfections()
        probe = Probe(self._channel(channel), quantity, self._random(name), flaws, number, on_cell)
        if flaws.refresh_s:
            probe.sample()
            self._timeline.samplers.append((flaws.refresh_s, probe.sample))
        spec = lookup("sensor", driver)
        emulators = self._emulate(name, driver, spec, options, probe, self._installed())
        self._targets[name] = _Target((*LINK_FAULTS, *METER_FAULTS), emulators, [probe.meter])

    def add_bms(
        self,
        name: str,
        driver: str,
        options: OptionsOrTable,
        channel: str,
        flaws: BmsImperfections | None = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        """Its switch lies between the channel's tester and cell. `limits` are those it reports."""
        flaws = flaws or BmsImperfections()
        monitor = Monitor(self._channel(channel), self._random(name), flaws, limits or {})
        emulators = self._emulate(name, driver, lookup("bms", driver), options, monitor)
        self._targets[name] = _Target((*LINK_FAULTS, *METER_FAULTS), emulators, [monitor.voltmeter])
        self._timeline.monitors.append(monitor)

    def swap_cell(self, channel: str, cell: SimCell) -> None:
        """The first cell stands in for the next, which takes over the faults that struck it."""
        with self._now():
            terminals = self._channel(channel)
            if (first := self._first_cells.pop(channel, None)) in self._damage:
                self._damage[cell] = self._damage.pop(first)
            terminals.connect(cell)
            self._refit(terminals)

    def hear_silence(self) -> None:
        """Let a pause between messages run a watchdog down in process, as it does in real time."""
        self._timeline.hears_silence = True

    def set_air(self, chamber: str, temperature_c: float) -> None:
        """An operator sets a chamber that has no link."""
        with self._now():
            _named(self._airs, chamber, "chamber").setpoint_c = temperature_c

    def emulators(self, target: str) -> list[Emulator]:
        return self._target(target).emulators

    def cycler(self, channel: str) -> CyclerChannel | None:
        first = self.emulators(channel)[0]
        return first if isinstance(first, CyclerChannel) else None

    def fault_kinds(self, target: str) -> tuple[FaultKind, ...]:
        return self._target(target).kinds

    def schedule(self, fault: Fault) -> None:
        kinds = self.fault_kinds(fault.target)
        if fault.kind not in kinds:
            raise ValueError(
                f"{fault.kind} does not apply to {fault.target!r}; choose from {', '.join(kinds)}"
            )
        if fault.part and all(each.part != fault.part for each in self.emulators(fault.target)):
            raise ValueError(f"{fault.target!r} has no {fault.part} of its own; leave out part")
        with self._now():
            self._timeline.at(fault.at_s, lambda: self.switch(fault, on=True))
            if fault.ends_s:
                self._timeline.at(fault.ends_s, lambda: self.switch(fault, on=False))

    def advance(self) -> None:
        """Bring the physics up to the clock."""
        self._timeline.advance()

    def output_on(self, channel: str) -> bool:
        with self._now():
            return any(emulator.output_on for emulator in self.emulators(channel))

    def snapshot(self, channel: str) -> dict[str, Any]:
        with self._now():
            terminals = self._channel(channel)
            found = {"cell": terminals.cell.state(), "air": terminals.air.state()}
            return found | ({"cycler": its.state()} if (its := self.cycler(channel)) else {})

    def restore(self, channel: str, data: Mapping[str, Any]) -> None:
        with self._now():
            terminals = self._channel(channel)
            terminals.cell.restore(data["cell"])
            terminals.air.restore(data["air"])
            if "cycler" in data and (cycler := self.cycler(channel)):
                cycler.restore(data["cycler"])
            self._refit(terminals)

    def local(self, address: Address) -> Port:
        """For `Wire(local=...)`."""
        if address.key not in self._endpoints:
            raise ConnectionRefusedError("nothing is simulated at that address")
        endpoint = self._endpoints[address.key]
        if any(emulator.reply_s for emulator in endpoint.emulators):
            return SlowPort(endpoint, self._timeline.advance, self._sleep)
        return LocalPort(endpoint, self._timeline.advance)

    @contextmanager
    def serve(self) -> Iterator[None]:
        """Answer at the instruments' addresses, in real time. Raises `ValueError` if it cannot."""
        from drivers.sim.server import serving

        with serving(list(self._endpoints.values()), self._timeline):
            yield

    @contextmanager
    def _now(self) -> Iterator[None]:
        with self._timeline.lock:
            self._timeline.advance()
            yield

    def _random(self, name: str) -> Random:
        return Random(f"{self._seed} {name}")

    def _target(self, name: str) -> _Target:
        return _named(self._targets, name, "channel, chamber, sensor or BMS")

    def _channel(self, name: str) -> Terminals:
        return _named(self._terminals, name, "channel")

    def _installed(self) -> list[Emulator]:
        return [each for endpoint in self._endpoints.values() for each in endpoint.emulators]

    def _emulate(
        self, name: str, driver: str, spec: Spec[Any], options: OptionsOrTable, *wiring: object
    ) -> list[Emulator]:
        if name in self._targets:
            raise ValueError(f"two things on the simulated bench are named {name!r}")
        if spec.emulator is None:
            raise ValueError(f"{name}: driver {driver!r} has no emulator, so cannot be simulated")
        if not isinstance(options, BaseModel):
            options = spec.options.model_validate(options)
        emulators: list[Emulator] = resolve_name(spec.emulator)(options, *wiring)
        for emulator in emulators:
            if emulator not in self._installed():
                self._plug_in(name, emulator)
        return emulators

    def _plug_in(self, name: str, emulator: Emulator) -> None:
        address = emulator.address
        fresh = Endpoint(address, self._random(f"{name} link"))
        endpoint = self._endpoints.setdefault(address.key, fresh)
        for other in endpoint.emulators:
            units = {emulator.unit, other.unit}
            if len(units - {None}) < 2 or other.address.protocol != address.protocol:
                raise ValueError(f"{name}: another instrument is already at {address.text}")
        endpoint.emulators.append(emulator)
        emulator.plug_in(endpoint.emulators, self._timeline)
        emulator.power_on()

    def switch(self, fault: Fault, on: bool) -> None:
        """Start or end a fault now, whatever its times say."""
        with self._timeline.lock:  # the emulators' thread may be halfway through a reply
            self._switch(fault, on)

    def _switch(self, fault: Fault, on: bool) -> None:
        target = self._targets[fault.target]
        if fault.kind == "chamber-failure":
            air = self._airs[fault.target]
            failures = self._failures.setdefault(air, [])
            _note(failures, fault, on)
            air.failed = bool(failures)
        elif fault.kind in CELL_FAULTS:
            struck = (cell for cell, faults in self._damage.items() if not on and fault in faults)
            cell = next(struck, self._terminals[fault.target].cell)
            _note(self._damage.setdefault(cell, []), fault, on)
            self._harm(cell)
        else:
            emulators = [each for each in target.emulators if fault.part in (None, each.part)]
            for part in target.meters if fault.kind in METER_FAULTS else emulators:
                _note(part.faults, fault, on)
            if on and fault.kind in ("dropped-link", "reboot"):
                self._unplug(emulators, restart=fault.kind == "reboot")

    def _harm(self, cell: SimCell) -> None:
        siemens = 0.0
        for fault in self._damage[cell]:
            if fault.kind == "thermal-runaway":
                cell.start_runaway()
            else:
                siemens += 1 / (fault.value or _SHORT_OHM_AH / cell.capacity_ah)
        cell.short(1 / siemens if siemens else math.inf)

    def _refit(self, terminals: Terminals) -> None:
        """A new or a restored cell is under the faults that are in force now."""
        if terminals.cell in self._damage:
            self._harm(terminals.cell)
        if terminals.air in self._failures:
            terminals.air.failed = bool(self._failures[terminals.air])
        terminals.advance(0.0)
        for _, sample in self._timeline.samplers:
            sample()

    def _unplug(self, emulators: list[Emulator], restart: bool) -> None:
        for emulator in emulators:
            self._endpoints[emulator.address.key].hang_up()
            if restart:
                emulator.power_on()


def _note(in_force: list[Fault], fault: Fault, on: bool) -> None:
    if on:
        in_force.append(fault)
    elif fault in in_force:
        in_force.remove(fault)


def _named(things: Mapping[str, _Thing], name: str, what: str) -> _Thing:
    if name not in things:
        known = ", ".join(things) or "none"
        raise ValueError(f"the simulated bench has no {what} named {name!r}; it has {known}")
    return things[name]
