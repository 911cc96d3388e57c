"""Read a log from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from rig.errors import InputError
from rig.files.log import Log

_LABELS = {
    "time_s": "Test Time / s",
    "voltage_v": "Voltage / V",
    "current_a": "Current / A",
    "cell_temperature_c": "Surface Temperature T1 / degC",
    "chamber_temperature_c": "Ambient Temperature / degC",
    "net_ah": "Net Capacity / Ah",
    "step": "Step Index / 1",
}


def read_log(path: str | Path, mapping: Mapping[str, str] | Sequence[str] | None = None) -> Log:
    import pyarrow.csv
    import pyarrow.parquet

    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    parquet = path.suffix == ".parquet"
    table = pyarrow.parquet.ParquetFile(path).read() if parquet else pyarrow.csv.read_csv(path)
    columns = {
        name: table[label].cast("float64").to_numpy()
        for name, label in _LABELS.items()
        if label in table.column_names
    }
    return Log(**columns, name=path.name)
