"""What must hold before any current flows."""

import statistics
from collections.abc import Callable

from drivers.protocols import Envelope, Ratings
from rig.clock import Clock
from rig.config.cell import Cell
from rig.errors import RigError

_ABSENT_V = 0.5
_TIMED_READS = 7
_BUSY = 0.8


def check_ratings(ratings: Ratings, envelope: Envelope, power_w: float) -> None:
    """The bench file may describe a bigger tester than the one that answers."""
    for what, needed, rated, unit in (
        ("charge", envelope.max_charge_a, ratings.max_charge_a, "A"),
        ("discharge", envelope.max_discharge_a, ratings.max_discharge_a, "A"),
        ("voltage", envelope.max_voltage_v, ratings.max_voltage_v, "V"),
        ("power", power_w, ratings.max_power_w, "W"),
    ):
        if needed > rated:
            raise RigError(
                f"the campaign needs a {what} of {needed:.4g} {unit}, but the connected tester "
                f"is rated {rated:g} {unit}; describe it in the bench file, and check again"
            )


def check_cell(cell: Cell, voltage_v: float) -> None:
    low_v, high_v = cell.trips.min_voltage_v, cell.trips.max_voltage_v
    if voltage_v < -_ABSENT_V:
        raise RigError(f"the terminals read {voltage_v:.3f} V: the cell is the wrong way round")
    if voltage_v < _ABSENT_V:
        raise RigError(
            f"the terminals read {voltage_v:.3f} V: no cell, a reversed cell or an open lead"
        )
    if not low_v <= voltage_v <= high_v:
        raise RigError(
            f"the terminals read {voltage_v:.3f} V, outside {low_v:g} to {high_v:g} V for "
            f"{cell.name}: a wrong or damaged cell, no cell, or an open lead"
        )


def reading_time_s(read: Callable[[], object], clock: Clock, times: int = _TIMED_READS) -> float:
    durations = []
    for _ in range(times):
        start = clock.now()
        read()
        durations.append(clock.now() - start)
    return statistics.median(durations)


def holdable_hz(reading_s: float) -> float:
    """A tick reads, and may also set and read back: about two round trips."""
    return _BUSY / (2 * reading_s)


def check_rate(reading_s: float, rate_hz: float) -> str | None:
    """Refuse a rate that readings alone overrun; return a warning where commands will."""
    if not reading_s or holdable_hz(reading_s) >= rate_hz:
        return None
    advice = (
        f"a reading takes {1000 * reading_s:.0f} ms; "
        f"set rate_hz (or --rate) to {max(1, int(holdable_hz(reading_s)))}"
    )
    if reading_s * rate_hz > _BUSY:
        raise RigError(f"the link cannot hold {rate_hz:g} Hz: {advice}")
    return f"the link may miss ticks at {rate_hz:g} Hz when the demand changes: {advice}"
