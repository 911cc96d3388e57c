"""Formation: what each of a new cell's first cycles took and gave back."""

from db.records import Record
from profiles.tags import Tag
from rig.cycles.procedures.reading import Column, Procedure, Reader, Result, mean_current_a, ratio

_COLUMNS = (
    Column("Cycle", "cycle", decimals=0),
    Column("Rate / C", "c_rate", decimals=3),
    Column("From / V", "start_v", decimals=3),
    Column("In", "charge_ah", "Ah"),
    Column("Out", "discharge_ah", "Ah"),
    Column("Lost", "lost_ah", "Ah"),
    Column("Efficiency / %", "efficiency", factor=100, decimals=2),
)
_MOST_EFFICIENCY = 1.005


def formation(reader: Reader) -> Result | None:
    rows: list[Record] = []
    charges: list[int] = []
    for n in reader.tagged(Tag.FORMATION_CHARGE, Tag.FORMATION_DISCHARGE):
        if reader.steps[n].row["tag"] == Tag.FORMATION_CHARGE:
            charges.append(n)
        elif charges:
            rows.append(_cycle(reader, len(rows) + 1, charges, n))
            charges = []
    if not rows:
        return None
    return Result(Procedure.FORMATION, "Formation", _summary(reader, rows), _COLUMNS, rows)


def _cycle(reader: Reader, number: int, charges: list[int], discharge: int) -> Record:
    charge_ah = sum(reader.steps[n].net_ah for n in charges)
    whole = all(map(reader.is_whole, [*charges, discharge]))
    discharge_ah = -reader.steps[discharge].net_ah if whole else None
    before_v = reader.samples(max(charges[0] - 1, 0))["voltage_v"]
    return {
        "cycle": number,
        "c_rate": reader.c_rate(mean_current_a(reader.steps[discharge])),
        "start_v": float(before_v[-1 if charges[0] else 0]) if len(before_v) else None,
        "charge_ah": charge_ah,
        "discharge_ah": discharge_ah,
        "lost_ah": None if discharge_ah is None else charge_ah - discharge_ah,
        "efficiency": ratio(discharge_ah, charge_ah),
    }


def _summary(reader: Reader, rows: list[Record]) -> str:
    first, whole = rows[0], [row for row in rows if row["discharge_ah"] is not None]
    if first["discharge_ah"] is None:
        text = "The first cycle is not whole, so it gives no efficiency."
    elif not 0 < (first["efficiency"] or 0) <= _MOST_EFFICIENCY:
        text = "The cell did not start empty, so its first-cycle loss is not known."
    else:
        lost = reader.amount(first["lost_ah"], "Ah")
        text = f"The first cycle's efficiency is {100 * first['efficiency']:.2f} %: {lost} is lost."
    if whole:
        text += (
            f" Cycle {whole[-1]['cycle']} gave {reader.amount(whole[-1]['discharge_ah'], 'Ah')}."
        )
    return text
