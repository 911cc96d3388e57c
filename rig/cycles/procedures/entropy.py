"""The entropic coefficient dU/dT, from a cell at rest through several temperatures."""

import math
from itertools import groupby

import numpy as np

from db.records import Record
from db.rows import Array
from rig.cycles.procedures.reading import (
    NET_AH,
    SOC,
    Column,
    Line,
    Procedure,
    Reader,
    Result,
    mean,
    tail,
)

FARADAY_C_PER_MOL = 96485.33
_COLUMNS = (
    SOC,
    NET_AH,
    Column("Rested / V", "ocv_v", decimals=4),
    Column("dU/dT / (mV/K)", "du_dt_v_per_k", factor=1000, decimals=4),
    Column("± / (mV/K)", "error_v_per_k", factor=1000, decimals=4),
    Column("ΔS / (J/mol/K)", "entropy_j_per_mol_k", decimals=2),
    Column("Coldest / °C", "min_temperature_c"),
    Column("Warmest / °C", "max_temperature_c"),
    Column("Drift / mV", "drift_v", factor=1000, decimals=2),
    Column("Note", "note"),
)
_LEAST_SOAKS, _SOAKS_FOR_A_CURVE = 3, 5
_LEAST_SWING_K = 1.0
_READ_SHARE = 0.2


def entropy(reader: Reader) -> Result | None:
    """Any unbroken rest with three soaks or more counts."""
    steps, rows, lines = reader.steps, [], []
    for resting, group in groupby(range(len(steps)), lambda n: steps[n].is_rest):
        rests = list(group)
        soaks = [n for n in rests if resting and steps[n].is_soak and reader.is_whole(n)]
        began_s = steps[rests[0]].row["start_s"]
        if len(soaks) >= _LEAST_SOAKS and (level := _level(reader, soaks, began_s)):
            rows.append(level[0])
            lines.append(level[1])
    if not rows:
        return None
    values = sorted(1000 * row["du_dt_v_per_k"] for row in rows)
    span = f"{values[0]:z.3f}" + (f" to {values[-1]:z.3f}" if len(rows) > 1 else "")
    return Result(Procedure.ENTROPY, "Entropy", f"dU/dT is {span} mV/K.", _COLUMNS, rows, lines)


def _level(reader: Reader, soaks: list[int], began_s: float) -> tuple[Record, Line] | None:
    """Each soak gives one reading, the mean of its last fifth."""
    ends = [tail(reader.samples(n), _READ_SHARE) for n in soaks]
    sensed = all(mean(end["cell_temperature_c"]) is not None for end in ends)
    names = ("time_s", "voltage_v", "cell_temperature_c" if sensed else "chamber_temperature_c")
    readings = np.array([[mean(end[name]) for name in names] for end in ends], float)
    if not np.isfinite(readings).all():
        return None
    time_s, voltage_v, temperature_c = readings.T
    if not (fit := _fit(time_s - began_s, voltage_v, temperature_c)):
        return None
    du_dt, error, drift_v = fit
    row = reader.place(soaks[-1]) | {
        "ocv_v": float(voltage_v[-1]),
        "du_dt_v_per_k": du_dt,
        "error_v_per_k": error,
        "entropy_j_per_mol_k": FARADAY_C_PER_MOL * du_dt,
        "min_temperature_c": float(temperature_c.min()),
        "max_temperature_c": float(temperature_c.max()),
        "drift_v": float(drift_v[-1] - drift_v[0]),
        "note": "" if sensed else "no cell sensor",
    }
    name = f"{row['ocv_v']:.3f} V" if row["soc"] is None else f"{100 * row['soc']:.0f} % SOC"
    order = np.argsort(temperature_c)
    return row, Line(name, temperature_c[order], (voltage_v - drift_v)[order])


def _fit(
    rested_s: Array, voltage_v: Array, temperature_c: Array
) -> tuple[float, float | None, Array] | None:
    """dU/dT, its standard error and the drift, from V = a + b t + c ln t + dU/dT (T - T0).

    The logarithm takes five readings. None if the temperature only followed the time.
    """
    scaled = rested_s / rested_s[-1]
    terms = [np.ones(len(scaled)), scaled]
    if len(scaled) >= _SOAKS_FOR_A_CURVE:
        terms.append(np.log(scaled))
    drifts = np.column_stack(terms)

    def undrifted(values: Array) -> Array:
        return np.asarray(values - drifts @ np.linalg.lstsq(drifts, values)[0])

    own_k, own_v = undrifted(temperature_c), undrifted(voltage_v)
    if np.ptp(own_k) < _LEAST_SWING_K:
        return None
    du_dt = float(own_k @ own_v / (own_k @ own_k))
    misfit_v, spare = own_v - du_dt * own_k, len(scaled) - len(terms) - 1
    error = math.sqrt(misfit_v @ misfit_v / spare / (own_k @ own_k)) if spare else None
    return du_dt, error, voltage_v - misfit_v - du_dt * (temperature_c - temperature_c[0])
