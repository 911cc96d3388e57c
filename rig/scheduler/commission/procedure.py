"""Commissions a bench, one instrument after another, and leaves every output off."""

import math
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from typing import Any

from drivers.cyclers.base import Cycler
from drivers.links import Wire
from drivers.protocols import DriverError, Identity, Tester
from drivers.sim.faults import Fault
from drivers.testers.base import force_off
from rig.bench import host
from rig.bench.bench import WireLog
from rig.bench.cycler import only_follows
from rig.bench.guardian import Guardian
from rig.bench.simulation import Simulation
from rig.clock import Clock
from rig.config.bench import Bench
from rig.config.campaign import SimulationTable
from rig.config.cell import Cell
from rig.config.tables import nearest
from rig.errors import InputError
from rig.scheduler.commission import climate_checks
from rig.scheduler.commission.findings import CheckError, Finding, Verdict
from rig.scheduler.commission.tester_checks import check_tester
from rig.scheduler.commission.trial import Trial, most_current_a, small_current_a

_OFF_PATIENCE_S, _RETRY_S = 5.0, 0.1
_THERMOMETER_PERIOD_S = 1.0
_STALLED_S = 10.0

Report = Callable[[str, Finding], None]
"""Is given the instrument's name and each finding, as it is made."""


def trial_currents(
    bench: Bench, cell: Cell, channels: Sequence[str] = (), current_a: float | None = None
) -> dict[str, float]:
    """The most current for each channel that is to be commissioned: all, unless some are named."""
    currents = {}
    for name in channels or bench.channels:
        if name not in bench.channels:
            raise InputError(f"the bench has no channel '{name}'; {nearest(name, bench.channels)}")
        if only_follows(bench.channels[name]):
            currents[name] = 0.0
            continue
        ratings = bench.channels[name].ratings()
        most_a = most_current_a(cell, ratings)
        if current_a is not None and not 0 < current_a <= most_a:
            raise InputError(f"--current must be above 0 and at most {most_a:g} A on {name}")
        currents[name] = current_a or small_current_a(cell, ratings)
    return currents


class Commissioning:
    """One pass over some channels of a bench, with their sensors and chambers."""

    def __init__(
        self, bench: Bench, cell: Cell, clock: Clock, report: Report, log: WireLog | None = None
    ) -> None:
        self._bench, self._cell, self._clock = bench, cell, clock
        self._report, self._log = report, log
        self._wire = Wire(clock, log)
        self._guardian: Guardian | None = None
        self._open: dict[str, Any] = {}
        """The instruments that have answered."""
        self._refresh_s: dict[str, float] = {}
        self._looked_at = self._beat_at = -math.inf
        self._held = ExitStack()
        self._asked_to_stop: Callable[[], bool] = lambda: False

    def simulate(self, faults: Sequence[Fault] = ()) -> Simulation:
        """Use the bench's emulators, in process."""
        simulation = Simulation(self._bench, self._clock, self._cell, SimulationTable(), faults)
        simulation.bench.hear_silence()
        self._wire = Wire(self._clock, self._log, simulation.bench.local)
        return simulation

    def run(self, currents: dict[str, float], move_chambers: bool) -> None:
        bench = self._bench
        self._describe()
        if not self._wire.local:
            self._asked_to_stop = self._held.enter_context(host.registered(bench.name, False))
            self._guardian = Guardian(bench, lambda: self._clock.now() - self._beat_at < _STALLED_S)
            self._held.callback(self._guardian.close)
        chambers = [n for n in bench.chambers if n in {bench.channels[c].chamber for c in currents}]
        for name in chambers:
            self._try(name, self._check_chamber(name))
        for name, sensor in bench.sensors.items():
            if sensor.channel in currents:
                self._try(name, self._check_sensor(name))
        for name, current_a in currents.items():
            self._check_channel(name, current_a)
        for name in chambers:
            if name in self._open:
                self._try(name, self._move_chamber(name, move_chambers))

    def close(self) -> None:
        """An output that is not confirmed off is left to the guardian, which ends this process."""
        self._held.close()

    def _describe(self) -> None:
        self._note("rig", f"cellrig {version('cellrig')}, Python {platform.python_version()}")
        self._note("rig", f"{platform.platform()}, cell {self._cell.name}")
        for name, device in self._bench.devices():
            self._note(name, device.model_dump_json(exclude_defaults=True))

    def _note(self, name: str, text: str) -> None:
        if self._log:
            plain = text.replace("Ω", "Ohm").replace("°", "")
            self._log(name, "#", plain.encode("ascii", "backslashreplace"))

    def _say(self, name: str, finding: Finding) -> None:
        self._note(name, f"{finding.check}: {finding.verdict}: {finding.detail}")
        self._report(name, finding)

    def _try(
        self, name: str, findings: Iterable[Finding], then: Callable[[], None] = lambda: None
    ) -> None:
        """`then` comes before anything is said of a failure, however the checks end."""
        try:
            try:
                for finding in findings:
                    self._say(name, finding)
            finally:
                then()
        except CheckError as error:
            self._say(name, error.finding)
        except DriverError as error:
            self._say(name, Finding("instrument", Verdict.FAIL, str(error)))

    def _connect(self, name: str, instrument: Any) -> Finding:
        found: Identity = instrument.open()
        self._held.callback(instrument.close)
        self._open[name] = instrument
        words = (found.maker, found.model, found.serial, "(simulated)" * found.simulated)
        return Finding("identity", Verdict.PASS, " ".join(filter(None, words)))

    def _check_chamber(self, name: str) -> Iterator[Finding]:
        table = self._bench.chambers[name]
        if table.driver == "manual":
            yield Finding("identity", Verdict.SKIPPED, "it has no link")
            return
        yield self._connect(name, table.build(self._wire))
        temperature_c, fault = self._open[name].read()
        verdict = Verdict.FAIL if fault else Verdict.PASS
        yield Finding("reading", verdict, fault or f"{temperature_c:.1f} °C")

    def _check_sensor(self, name: str) -> Iterator[Finding]:
        table = self._bench.sensors[name]
        yield self._connect(name, table.build(self._wire))
        sensor = self._open[name]
        if table.is_cell_temperature:
            yield climate_checks.check_thermometer(sensor, self._air_c(table.channel), self._cell)
        finding, self._refresh_s[name] = climate_checks.check_refresh(sensor, self._clock)
        yield finding

    def _move_chamber(self, name: str, allowed: bool) -> Iterator[Finding]:
        if not allowed:
            yield Finding("move", Verdict.SKIPPED, "--move-chambers tries it, in about 10 min")
            return
        inside = (n for n, channel in self._bench.channels.items() if channel.chamber == name)
        names = (self._bench.sensor(channel, "temperature") for channel in inside)
        sensors = {sensor: self._open[sensor] for sensor in names if sensor in self._open}
        table, chamber = self._bench.chambers[name], self._open[name]
        yield from climate_checks.check_move(chamber, table, sensors, self._cell, self._clock)

    def _check_channel(self, name: str, current_a: float) -> None:
        table = self._bench.channels[name]
        tester = table.build(self._wire)
        if isinstance(tester, Cycler):
            self._try(name, self._check_cycler(name, tester))
            return

        def findings() -> Iterator[Finding]:
            yield self._connect(name, tester)
            self._looked_at = -math.inf
            watch = partial(self._watch, name, current_a)
            watch()
            if self._guardian:
                self._guardian.watch(name)
            sensor = self._bench.sensor(name, "voltage") or ""
            trial = Trial(tester, self._open.get(sensor), self._cell, current_a, self._clock, watch)
            trial.refresh_s = self._refresh_s.get(sensor, 0.0)
            yield from check_tester(trial, table)

        self._try(name, findings(), then=partial(self._leave_off, name, tester))

    def _check_cycler(self, name: str, cycler: Cycler) -> Iterator[Finding]:
        yield self._connect(name, cycler)
        _, words, sample, _ = cycler.status()
        yield Finding(
            "reading", Verdict.PASS, f"{sample.voltage_v:.4f} V; the channel shows {words}"
        )
        yield Finding("current", Verdict.SKIPPED, "only the cycler's own schedules drive it")

    def _watch(self, channel: str, current_a: float) -> None:
        """Raise unless the cell may be charged at this current, as warm as it is now."""
        if self._asked_to_stop():
            raise KeyboardInterrupt
        self._beat_at = now_s = self._clock.now()
        if now_s - self._looked_at < _THERMOMETER_PERIOD_S:
            return
        self._looked_at, sensor = now_s, self._bench.sensor(channel, "temperature")
        if sensor and sensor not in self._open:
            raise CheckError("temperature", f"no current is tried while {sensor} does not answer")
        temperature_c = self._open[sensor].read() if sensor else self._air_c(channel)
        if temperature_c is None:
            return
        climate_checks.within_limits(self._cell, temperature_c)
        if self._cell.limits.charge_a(temperature_c)[0] < current_a:
            problem = f"at {temperature_c:.1f} °C the cell may not be charged at {current_a:.3g} A"
            raise CheckError("temperature", problem)

    def _air_c(self, channel: str) -> float | None:
        chamber = self._open.get(self._bench.channels[channel].chamber or "")
        return chamber.read().temperature_c if chamber else None

    def _leave_off(self, name: str, tester: Tester) -> None:
        if name not in self._open:
            return  # It was never reached, so nothing was switched on.
        until_s, interrupt = self._clock.now() + _OFF_PATIENCE_S, None
        while True:
            self._beat_at = self._clock.now()
            try:
                force_off(tester)
            except KeyboardInterrupt as error:
                interrupt = error
            except DriverError as error:
                if self._clock.now() > until_s:
                    detail = f"OUTPUT MAY STILL BE ON; switch it off by hand: {error}"
                    self._say(name, Finding("left off", Verdict.FAIL, detail))
                    break
                self._clock.sleep(_RETRY_S)
            else:
                if self._guardian:
                    self._guardian.unwatch(name)
                self._say(name, Finding("left off", Verdict.PASS, "the output is confirmed off"))
                break
        if interrupt:
            raise interrupt
