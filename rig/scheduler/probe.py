"""Identifies each instrument of a bench and times its link. Moves no charge."""

from typing import Any, NamedTuple

from drivers.links import Wire
from drivers.protocols import REST, DriverError, Envelope, Identity, Ratings, Tester
from rig.bench.bench import WireLog
from rig.clock import RealClock
from rig.config.bench import Bench, Device
from rig.safety.preflight import holdable_hz, reading_time_s

_TESTER_READS = 20
_SLOW_READS = 3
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


def probe(bench: Bench, trace: WireLog | None = None) -> list[ProbeResult]:
    return [_probe(name, device, Wire(trace=trace)) for name, device in bench.devices()]


def _probe(name: str, device: Device, wire: Wire) -> ProbeResult:
    result = ProbeResult(name, device.kind, device.driver)
    instrument = device.build(wire)
    try:
        result = result._replace(identity=instrument.open())
        if device.driver == "manual":
            return result
        if device.kind == "tester":
            reading, took_s = _at_rest(instrument)
            rate_hz = holdable_hz(took_s)
        else:
            reading = _words(instrument.read())
            took_s = reading_time_s(instrument.read, RealClock(), _SLOW_READS)
            rate_hz = 1 / took_s
        return result._replace(reading=reading, reading_ms=1000 * took_s, rate_hz=rate_hz)
    except DriverError as error:
        return result._replace(error=str(error))
    finally:
        instrument.close()


def _at_rest(tester: Tester) -> tuple[str, float]:
    """Some testers read only with the output on, so this rests at 0 A."""
    try:
        tester.arm(_resting(tester.ratings))
        tester.apply(REST)
        voltage_v, current_a = tester.read()
        took_s = reading_time_s(tester.read, RealClock(), _TESTER_READS)
    finally:
        tester.off()
    return f"{voltage_v:.4f} V, {current_a:z.4f} A", took_s


def _resting(ratings: Ratings) -> Envelope:
    low_v, high_v = _CELL_WINDOW_V
    small_a = 0.02 * min(ratings.max_charge_a, ratings.max_discharge_a)
    return Envelope(low_v + 0.1, high_v - 0.1, 0.0, 0.0, low_v, high_v, small_a, small_a)


def _words(reading: Any) -> str:
    if isinstance(reading, float):
        return f"{reading:.4g}"
    return f"{reading.temperature_c:.1f} °C" + (
        f", fault: {reading.fault}" if reading.fault else ""
    )
