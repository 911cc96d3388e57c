"""Estimates and scores as files."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from estimators import Estimate
from estimators.trace import Array
from rig.files.destination import replacing

Rows = Sequence[Mapping[str, object]]

_COLUMNS = {
    "soc": "SOC / 1",
    "soc_std": "SOC Std / 1",
    "soe": "SOE / 1",
    "capacity_ah": "Capacity / Ah",
    "r0_ohm": "R0 / ohm",
}


def write_estimates(path: Path, time_s: Array, estimates: Array) -> None:
    """CSV, or Parquet by the suffix, with the columns that the method fills."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    columns = {"Test Time / s": pa.array(time_s)}
    for field, heading in _COLUMNS.items():
        values = estimates[:, Estimate._fields.index(field)]
        if not (missing := ~np.isfinite(values)).all():
            columns[heading] = pa.array(values, mask=missing)
    parquet = path.suffix.lower() == ".parquet"
    write = pyarrow.parquet.write_table if parquet else pyarrow.csv.write_csv
    with replacing(path) as draft, draft.open("wb") as file:
        write(pa.table(columns), file)


def write_rows(path: Path, rows: Rows) -> None:
    """CSV, or JSON by the suffix."""
    text = json.dumps(rows, indent=2) if path.suffix.lower() == ".json" else as_csv(rows)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    writer = csv.DictWriter(text, headings, lineterminator="\n")
    writer.writeheader()
    writer.writerows({heading: _as_text(value) for heading, value in row.items()} for row in rows)
    return text.getvalue()


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = " ".join(value.splitlines())
    formula = text.lstrip().startswith(("=", "+", "-", "@"))  # which a spreadsheet would run
    return "'" + text if formula else text
