"""Files whose columns are already numbers: Parquet, MATLAB and Neware's own."""

import zlib
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from rig.errors import InputError
from rig.files import limits
from rig.files.formats import MATLAB
from rig.files.gathering import Block, Source
from rig.files.header import Header, Search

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
    "aux_temperature_degC": "T1(degC)",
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


def read_matlab(search: Search) -> Source:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        variables = loadmat(search.path, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{search.path}: a MATLAB 7.3 file; save it again with '-v7'") from None
    except (MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error) as error:
        raise InputError(f"{search.path}: not a readable MATLAB file ({error})") from None
    tables = {
        name: (header, columns)
        for name, columns in _structs("", variables)
        if (header := search.match(list(columns), MATLAB if name == "meas" else None))
    }
    if not tables:
        raise search.failure()
    wanted = search.mapping.settings.get("sheet", next(iter(tables)) if len(tables) == 1 else None)
    if wanted not in tables:
        raise InputError(f"{search.path}: holds {list(tables)}; choose one with --map sheet=NAME")
    header, columns = tables[wanted]
    return _source(header, _by_role(header, list(columns.values())), search)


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
    return _source(header, _by_role(header, table.columns), search)


def _header(labels: list[str], search: Search) -> Header:
    if header := search.match(labels):
        return header
    raise search.failure()


def _by_role(header: Header, columns: list[pa.ChunkedArray]) -> dict[str, pa.ChunkedArray]:
    return {role: columns[column.position] for role, column in header.columns.items()}


def _structs(
    name: str, struct: Mapping[str, object]
) -> Iterator[tuple[str, dict[str, pa.ChunkedArray]]]:
    """The longest vectors of a struct, and of each struct within it."""
    vectors = {}
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _structs(f"{name}.{key}".lstrip("."), value)
        elif isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiuOU":
            vectors[key] = value.astype(float if value.dtype.kind in "fiu" else object)
    rows = max(map(len, vectors.values()), default=0)
    columns = {
        key: pa.chunked_array([list(map(str, vector)) if vector.dtype == object else vector])
        for key, vector in vectors.items()
        if rows and len(vector) == rows
    }
    yield name, columns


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
