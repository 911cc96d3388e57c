"""DC resistance: the voltage's answer to a pulse, at its start and at its end."""

from db.records import Record
from estimators.hppc import STEADY_WITHIN
from profiles.tags import Tag
from rig.cycles.procedures.reading import (
    CELL_C,
    NET_AH,
    SOC,
    Column,
    Procedure,
    Reader,
    Result,
    duration_s,
    known,
    ratio,
)

_COLUMNS = (
    SOC,
    NET_AH,
    CELL_C,
    Column("Rested / V", "ocv_v", decimals=4),
    Column("Current", "current_a", "A"),
    Column("R0", "r0_ohm", "ohm"),
    Column("read after / s", "r0_after_s"),
    Column("Resistance", "resistance_ohm", "ohm"),
    Column("at / s", "duration_s"),
    Column("Note", "note"),
)


def dcir(reader: Reader) -> Result | None:
    rows = [row for n in reader.tagged(Tag.DCIR) if n and (row := _pulse(reader, n))]
    if not rows:
        return None
    summary = "No discharge pulse ran undisturbed."
    if middle := middle_pulse(rows):
        at = "" if middle["soc"] is None else f" at {100 * middle['soc']:.0f} % SOC"
        current = reader.amount(-middle["current_a"], "A")
        summary = (
            f"{reader.amount(middle['resistance_ohm'], 'ohm')}{at}, after "
            f"{middle['duration_s']:.3g} s of discharge at {current}."
        )
    return Result(Procedure.DCIR, "DC resistance", summary, _COLUMNS, rows)


def middle_pulse(rows: list[Record]) -> Record | None:
    """The valid discharge pulse that is nearest to half full."""
    valid = (row for row in rows if row["current_a"] < 0 and row["resistance_ohm"] is not None)
    return min(valid, key=lambda row: abs((row["soc"] or 0) - 0.5), default=None)


def _pulse(reader: Reader, n: int) -> Record | None:
    step, rest, pulse = reader.steps[n], reader.samples(n - 1), reader.samples(n)
    if not (len(rest["time_s"]) and len(pulse["time_s"])):
        return None
    step_v = pulse["voltage_v"] - rest["voltage_v"][-1]
    step_a = pulse["current_a"] - rest["current_a"][-1]
    first = int((abs(step_a - step_a[-1]) <= STEADY_WITHIN * abs(step_a[-1])).argmax())
    valid = reader.is_whole(n) and step.row["valid"] is not False
    return reader.place(n - 1) | {
        "temperature_c": known(rest["cell_temperature_c"][-1]),
        "ocv_v": float(rest["voltage_v"][-1]),
        "current_a": float(pulse["current_a"][-1]),
        "r0_ohm": ratio(float(step_v[first]), float(step_a[first])) if valid else None,
        "r0_after_s": float(pulse["time_s"][first] - step.row["start_s"]) if valid else None,
        "resistance_ohm": ratio(float(step_v[-1]), float(step_a[-1])) if valid else None,
        "duration_s": duration_s(step),
        "note": "" if valid else "clipped or cut short",
    }
