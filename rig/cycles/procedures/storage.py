"""Storage: the charge that a cell kept, the capacity that came back, and its voltage meanwhile."""

import numpy as np

from db.records import Record
from profiles.tags import Tag
from rig.cycles.procedures.reading import (
    CELL_C,
    SOC,
    Column,
    Line,
    Procedure,
    Reader,
    Result,
    duration_s,
    mean,
    ratio,
    slope,
    tail,
)

_DAY_S = 86400
_POINTS = 500
_COLUMNS = (
    Column("Days in all", "stored_s", factor=1 / _DAY_S, decimals=2),
    CELL_C,
    SOC,
    Column("End / V", "end_v", decimals=4),
    Column("Drift / (mV/day)", "drift_v_per_s", factor=1000 * _DAY_S, decimals=2),
    Column("Retained / %", "retained", factor=100, decimals=2),
    Column("Self-discharge", "self_discharge_ah", "Ah"),
    Column("Lost for good", "lost_ah", "Ah"),
    Column("Capacity", "capacity_ah", "Ah"),
    Column("Recovered / %", "recovered", factor=100, decimals=2),
)
_CHECKUPS = (Tag.STORAGE_REFERENCE, Tag.STORAGE_RECOVERED)


def storage(reader: Reader) -> Result | None:
    """A period is compared with the check-up before it, and `recovered` with the first."""
    rows: list[Record] = []
    lines: list[Line] = []
    first_ah = before_ah = kept_ah = None
    depth_ah = stored_s = 0.0
    for n in reader.tagged(Tag.STORAGE, Tag.STORAGE_DEPTH, Tag.STORAGE_RETAINED, *_CHECKUPS):
        step = reader.steps[n]
        tag, taken_ah = step.row["tag"], -step.net_ah if reader.is_whole(n) else None
        if tag == Tag.STORAGE_DEPTH:
            depth_ah = -step.net_ah
        elif tag == Tag.STORAGE:
            row, line = _stand(reader, n, f"period {len(rows) + 1}", stored_s)
            stored_s = row["stored_s"]
            rows.append(row | {"soc": before_ah and 1 - depth_ah / before_ah})
            lines.append(line)
        elif tag == Tag.STORAGE_RETAINED:
            kept_ah = None if taken_ah is None else depth_ah + taken_ah
            rows[-1]["retained"] = ratio(kept_ah, before_ah)
        else:
            if tag == Tag.STORAGE_REFERENCE:
                first_ah = first_ah or taken_ah
            elif taken_ah:
                rows[-1] |= {
                    "capacity_ah": taken_ah,
                    "recovered": ratio(taken_ah, first_ah),
                    "self_discharge_ah": kept_ah and taken_ah - kept_ah,
                    "lost_ah": before_ah and before_ah - taken_ah,
                }
            before_ah, depth_ah = taken_ah, 0.0
    if not rows:
        return None
    summary = "No period has both its check-ups yet."
    if done := [row for row in rows if row["recovered"] and row["retained"]]:
        last = done[-1]
        summary = (
            f"After {last['stored_s'] / _DAY_S:.3g} days the capacity is "
            f"{100 * last['recovered']:.2f} % of the first {reader.amount(first_ah or 0, 'Ah')}. "
            f"Through the last period the cell retained {100 * last['retained']:.2f} %."
        )
    return Result(Procedure.STORAGE, "Storage", summary, _COLUMNS, rows, lines)


def _stand(reader: Reader, n: int, name: str, earlier_s: float) -> tuple[Record, Line]:
    step, samples = reader.steps[n], reader.samples(n)
    since_s, voltage_v = samples["time_s"] - step.row["start_s"], samples["voltage_v"]
    late = tail(samples, 0.5)
    row = dict.fromkeys(column.key for column in _COLUMNS) | {
        "stored_s": earlier_s + max(duration_s(step), float(since_s.max(initial=0))),
        "temperature_c": mean(late["cell_temperature_c"]),
        "end_v": float(voltage_v[-1]) if len(voltage_v) else None,
        "drift_v_per_s": slope(late["time_s"], late["voltage_v"]),
    }
    shown = np.linspace(0, len(since_s) - 1, min(len(since_s), _POINTS)).astype(int)
    return row, Line(name, since_s[shown] / _DAY_S, voltage_v[shown])
