"""Identifies each instrument of a bench and times its link. Moves no charge."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from drivers.bms.readings import ALARM
from drivers.cyclers.base import Cycler
from drivers.links import Wire
from drivers.protocols import REST, Bms, DriverError, Envelope, Identity, LinkError, Ratings, Tester
from rig.bench.bench import WireLog
from rig.bench.cycler import cycler_of
from rig.clock import Clock, RealClock
from rig.config.bench import Bench, Device
from rig.safety.preflight import holdable_hz, reading_time_s

_SLOW_READS = 3
_LISTENING_S = 6.0
_TIMED_ROUNDS = 3
_CELL_WINDOW_V = (0.5, 5.0)


class ProbeResult(NamedTuple):
    """What one instrument said of itself and how fast it answered, or why it did not."""

    name: str
    kind: str
    driver: str
    identity: Identity | None = None
    reading: str | None = None
    reading_ms: float | None = None
    rate_hz: float | None = None
    error: str | None = None

    def row(self) -> tuple[object, ...]:
        who = self.identity
        name = (
            who and f"{who.maker} {who.model} {who.serial}{' (simulated)' * who.simulated}".strip()
        )
        timing = (
            self.reading_ms and round(self.reading_ms, 2),
            self.rate_hz and round(self.rate_hz, 1),
        )
        return self.name, name or "not available", self.reading, *timing


class Pace(NamedTuple):
    """How long a tester's reading takes, and the rate at which the rig can run it."""

    reading_s: float
    rate_hz: float


def measure_pace(
    tester: Tester, clock: Clock, between: Callable[[], object] = lambda: None
) -> Pace:
    """For an armed tester. A tick reads, changes the set point, and makes one of the checks."""
    readings_s, checks_s = [], []
    for _ in range(_TIMED_ROUNDS):
        between()
        readings_s.append(reading_time_s(tester.read, clock))
        checks_s.append(_slowest_check_s(tester, clock))
    reading_s, check_s = statistics.median(readings_s), statistics.median(checks_s)
    # `holdable_hz` allows for two readings, of which the second stands for the change.
    share_s = (reading_s + max(reading_s, check_s) + check_s) / 2
    return Pace(reading_s, holdable_hz(share_s) if share_s else math.inf)


def _slowest_check_s(tester: Tester, clock: Clock) -> float:
    slowest_s, done = 0.0, False
    while not done:
        start_s = clock.now()
        if verify_part := getattr(tester, "verify_part", None):
            done = verify_part()
        else:
            tester.verify()
            done = True
        slowest_s = max(slowest_s, clock.now() - start_s)
    return slowest_s


def probe(bench: Bench, trace: WireLog | None = None) -> list[ProbeResult]:
    wire = Wire(trace=trace)
    return [
        _probe_cycler(bench, name, cycler)
        if name in bench.channels and (cycler := cycler_of(bench.channels[name], wire))
        else _probe(name, device, wire, _may_be_module(bench, name))
        for name, device in bench.devices()
    ]


def _probe_cycler(bench: Bench, name: str, cycler: Cycler) -> ProbeResult:
    """Only reads. The rate is for all the bench's channels on it at once; a Maccor's, driven."""
    table, sharing = bench.channels[name], len(bench.sharing_with(name))
    result = ProbeResult(name, table.kind, table.driver)
    try:
        result = result._replace(identity=cycler.open())
        _, words, sample, _ = cycler.status()
        took_s = reading_time_s(cycler.status, RealClock(), _SLOW_READS)
    except DriverError as error:
        return result._replace(error=str(error))
    finally:
        cycler.close()
    rate_hz = cycler.poll_hz(sharing, took_s)
    reading = f"{sample.voltage_v:.4f} V, {sample.current_a:z.4f} A, {words}"
    if most_rate_hz := getattr(table.build(Wire()), "most_rate_hz", None):
        reading += f"; {rate_hz:.2g} Hz if followed"
        rate_hz = most_rate_hz(sharing, took_s)
    return result._replace(reading=reading, reading_ms=1000 * took_s, rate_hz=rate_hz)


def _may_be_module(bench: Bench, name: str) -> bool:
    accepted = name in bench.channels and "no-cell-voltages" in bench.channels[name].acknowledge
    return accepted or bool(bench.bms_of(name) or bench.cell_sensors(name))


def _probe(name: str, device: Device, wire: Wire, module: bool) -> ProbeResult:
    result = ProbeResult(name, device.kind, device.driver)
    instrument = device.build(wire)
    try:
        result = result._replace(identity=instrument.open())
        if device.driver == "manual":
            return result
        if device.kind == "bms":
            return result._replace(reading=_listen(instrument))
        if device.kind == "tester":
            reading, (took_s, rate_hz) = _at_rest(instrument, module)
        else:
            reading = _words(instrument.read())
            took_s = reading_time_s(instrument.read, RealClock(), _SLOW_READS)
            rate_hz = 1 / took_s
        return result._replace(reading=reading, reading_ms=1000 * took_s, rate_hz=rate_hz)
    except DriverError as error:
        return result._replace(error=str(error))
    finally:
        instrument.close()


def _listen(bms: Bms) -> str:
    """Until it has given every reading, or has had time to. Alarms that are clear are left out."""
    values: dict[str, float] = {}
    until_s = time.monotonic() + _LISTENING_S
    while len(values := values | dict(bms.read())) < len(bms.units) and time.monotonic() < until_s:
        time.sleep(0.1)
    if not values:
        raise LinkError(f"it has sent none of its readings in {_LISTENING_S:g} s")
    shown = {name: values.get(name, math.nan) for name in bms.units}
    return ", ".join(f"{n} {v:.5g}" for n, v in shown.items() if v or not n.startswith(ALARM))


def _at_rest(tester: Tester, module: bool) -> tuple[str, Pace]:
    """Some testers read only with the output on, so this rests at 0 A."""
    try:
        tester.arm(_resting(tester.ratings, module))
        tester.apply(REST)
        voltage_v, current_a = tester.read()
        pace = measure_pace(tester, RealClock())
    finally:
        tester.off()
    return f"{voltage_v:.4f} V, {current_a:z.4f} A", pace


def _resting(ratings: Ratings, module: bool) -> Envelope:
    low_v, high_v = _CELL_WINDOW_V
    if module:
        high_v = ratings.max_voltage_v
    small_a = 0.02 * min(ratings.max_charge_a, ratings.max_discharge_a)
    return Envelope(low_v + 0.1, high_v - 0.1, 0.0, 0.0, low_v, high_v, small_a, small_a)


def _words(reading: Any) -> str:
    if isinstance(reading, float):
        return f"{reading:.4g}"
    return f"{reading.temperature_c:.1f} °C" + (
        f", fault: {reading.fault}" if reading.fault else ""
    )
