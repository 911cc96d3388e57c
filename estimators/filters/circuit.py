"""A filter's state as a cell: a level (SOC or SOE), then the voltages of one or two RC pairs."""

from math import exp, nan

from estimators.columns import OCV
from estimators.filters.kalman import project
from estimators.identifiers.circuits import Elements
from estimators.lookup import curve
from estimators.parts import Record, part
from estimators.trace import Array


@part
def usable(dt_s: float, current_a: float, voltage_v: float) -> tuple[float, float, float]:
    """Time never runs back. A sample with a value missing or absurd has no voltage."""
    dt_s = min(dt_s, 1e9) if dt_s > 0 else 0.0
    if not abs(current_a) < 1e6:
        return dt_s, 0.0, nan
    return dt_s, current_a, voltage_v if abs(voltage_v) < 1e4 else nan


@part
def drive(f: Record, circuit: Elements, dt_s: float, current_a: float, rate: float) -> None:
    """Set A and Bu for a level that rises by `rate` an hour."""
    A, Bu = f.A, f.Bu
    Bu[0] = rate * dt_s / 3600
    f.rate, f.doubt = rate, abs(rate - f.rate) * dt_s / 3600
    A[1] = exp(-dt_s / circuit[2])
    Bu[1] = circuit[1] * current_a * (1 - A[1])
    if f.n > 2:
        A[2] = exp(-dt_s / circuit[4])
        Bu[2] = circuit[3] * current_a * (1 - A[2])


@part
def linearise(f: Record, table: Array, given: int, ohmic_v: float) -> None:
    """The extended Kalman filter's measurement: y, H, Pxy and Pyy."""
    x = f.x
    ocv_v, f.H[0] = curve(table, given, OCV, x[0])
    f.y = ocv_v + ohmic_v + x[1] + x[2]
    project(f)
