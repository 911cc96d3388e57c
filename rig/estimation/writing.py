"""Result files: whole or not at all, and never over an input."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from estimators import Estimate
from estimators.trace import Array
from rig.errors import InputError

Rows = Sequence[Mapping[str, object]]

_COLUMNS = {
    "soc": "SOC / 1",
    "soc_std": "SOC Std / 1",
    "soe": "SOE / 1",
    "capacity_ah": "Capacity / Ah",
    "r0_ohm": "R0 / ohm",
}


def check_output(path: Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"cannot write {path}: it is not a plain file; give a file's name")
    if any(source and Path(source).is_file() and path.samefile(source) for source in inputs):
        raise InputError(f"cannot write {path}: it is also an input; choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which then takes the place of `path`."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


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
