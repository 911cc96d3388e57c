"""Files whose columns are already numbers: Parquet and Neware's own."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from rig.errors import InputError
from rig.files import limits
from rig.files.gathering import Block, Source
from rig.files.header import Header
from rig.files.search import Search

# fastnda's columns under the labels of Neware's CSV export.
_NEWARE_LABELS = {
    "index": "DataPoint",
    "cycle_count": "Cycle Index",
    "step_index": "Step Index",
    "step_type": "Step Type",
    "total_time_s": "Total Time(s)",
    "voltage_V": "Voltage(V)",
    "current_mA": "Current(mA)",
    "capacity_mAh": "Capacity(mAh)",
    "energy_mWh": "Energy(mWh)",
}


def read_parquet(search: Search) -> Source:
    try:
        with pyarrow.parquet.ParquetFile(search.path) as file:
            limits.check_rows(search.path, file.metadata.num_rows)
            header = _header(file.schema_arrow.names, search)
            names = {r: file.schema_arrow.names[c.position] for r, c in header.columns.items()}
            table = file.read(list(set(names.values())))
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{search.path}: not a readable Parquet file ({error})") from None
    return _source(header, {role: table[name] for role, name in names.items()}, search)


def read_neware(search: Search) -> Source:
    try:
        import fastnda
    except ImportError:
        raise InputError(
            f"{search.path}: reading nda and ndax needs `pip install 'cellrig[neware]'`"
        ) from None
    try:
        table = fastnda.read(search.path).to_arrow()
    except Exception as error:  # the library raises whatever its parsing runs into
        raise InputError(f"{search.path}: not a readable Neware file ({error})") from None
    header = _header([_NEWARE_LABELS.get(name, name) for name in table.column_names], search)
    return source_of(header, table.columns, search)


def _header(labels: list[str], search: Search) -> Header:
    if header := search.match(labels):
        return header
    raise search.failure()


def source_of(header: Header, columns: list[pa.ChunkedArray], search: Search) -> Source:
    """`columns` holds one for each of the header's labels."""
    return _source(header, {r: columns[c.position] for r, c in header.columns.items()}, search)


def _source(header: Header, columns: dict[str, pa.ChunkedArray], search: Search) -> Source:
    by_role = {}
    for role, column in columns.items():
        try:
            by_role[role] = _numbers_or_text(column.combine_chunks())
        except pa.ArrowException:
            raise InputError(
                f"{search.path}: {header.columns[role].label!r} holds {column.type}, not numbers"
            ) from None
    rows = len(next(iter(by_role.values())))
    return Source(header, [Block(by_role, np.arange(1, rows + 1), "row")], [])


def _numbers_or_text(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return column
    if pa.types.is_duration(column.type):
        seconds = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return pa.array(np.char.mod("0:0:%.9f", seconds))
    return column.cast(pa.string())
