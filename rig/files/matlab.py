"""MATLAB files: a struct of vectors, a matrix, or NASA's array with a struct for each step."""

import shlex
import zlib
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rig.errors import InputError
from rig.files.binary import source_of
from rig.files.formats import MATLAB, NASA
from rig.files.gathering import Source
from rig.files.header import Header
from rig.files.search import Search

Vectors = dict[str, NDArray[Any]]

_MOST_LISTED = 6


class _Struct(NamedTuple):
    """A table in the file. One within an array of structs also has its array and its element."""

    name: str
    vectors: Vectors
    array: str = ""
    element: Mapping[str, Any] = {}


def read_matlab(search: Search) -> Source:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        variables = loadmat(search.path, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{search.path}: a MATLAB 7.3 file; save it again with '-v7'") from None
    except (MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error) as error:
        raise InputError(f"{search.path}: not a readable MATLAB file ({error})") from None
    structs = [struct for struct in _structs("", variables) if len(struct.vectors) > 1]
    if not structs:
        raise InputError(f"{search.path}: holds no vectors of equal length, and no matrix")
    headers: dict[tuple[str, ...], Header | None] = {}
    for name, vectors, _, _ in structs:
        if not headers.get(labels := tuple(vectors)):
            headers[labels] = search.match(labels, MATLAB if name == "meas" else None)
    logs = [struct for struct in structs if headers[tuple(struct.vectors)]]
    if not logs:
        raise search.failure()
    wanted, notices = search.mapping.settings.get("sheet"), []
    chosen = [log for log in logs if wanted in (None, log.name, log.array)]
    header = headers[tuple(chosen[0].vectors)] if chosen else None
    arrays = {log.array for log in chosen}
    if header and header.format is NASA and len(arrays) == 1 and all(arrays):
        vectors = _joined(chosen)
        header = search.match(list(vectors))
        notices.append(
            f"{len(chosen):,} struct(s) of the array {chosen[0].array} are read as steps"
        )
    elif len(chosen) == 1:
        vectors = chosen[0].vectors
    else:
        raise _no_choice(search, logs)
    if not header:
        raise search.failure()
    columns = [
        pa.chunked_array([list(map(str, vector)) if vector.dtype == object else vector])
        for vector in vectors.values()
    ]
    return source_of(header, columns, search)._replace(notices=notices)


def _no_choice(search: Search, logs: list[_Struct]) -> InputError:
    names = [log.name for log in logs]
    what = f"an array of structs ({logs[0].array}) with " if logs[0].array else ""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    example = shlex.quote(f"sheet={next(filter(None, names), 'NAME')}")
    return InputError(
        f"{search.path}: holds {what}{names[:_MOST_LISTED]}{more}; "
        f"choose one, as in --map {example}"
    )


def _structs(name: str, struct: Mapping[str, object]) -> Iterator[_Struct]:
    """The longest vectors of a struct, and of each struct within it."""
    vectors = {}
    for key, value in struct.items():
        inner = f"{name}.{key}".lstrip(".")
        if isinstance(value, dict):
            yield from _structs(inner, value)
        elif isinstance(value, list):
            for n, element in enumerate(value, 1):
                for found in (
                    _structs(f"{inner}({n})", element) if isinstance(element, dict) else ()
                ):
                    yield found if found.array else found._replace(array=inner, element=element)
        elif isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiuOU":
            vectors[key] = value.astype(float if value.dtype.kind in "fiu" else object)
        elif isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu":
            by_column = value.T if len(value) >= len(value.T) else value
            yield _Struct(inner, {str(n): v.astype(float) for n, v in enumerate(by_column, 1)})
    rows = max(map(len, vectors.values()), default=0)
    yield _Struct(name, {key: vector for key, vector in vectors.items() if len(vector) == rows > 0})


def _joined(steps: list[_Struct]) -> Vectors:
    """One table, with what each element says of itself as further columns."""
    tables = [step.vectors | _described(step, number) for number, step in enumerate(steps, 1)]
    labels = [label for label in tables[0] if all(label in table for table in tables)]
    return {label: np.concatenate([table[label] for table in tables]) for label in labels}


def _described(step: _Struct, number: int) -> Vectors:
    rows = len(next(iter(step.vectors.values())))
    columns: Vectors = {"Step": np.full(rows, float(number))}
    if isinstance(kind := step.element.get("type"), str):
        columns["type"] = np.full(rows, kind, object)
    if isinstance(ambient_c := step.element.get("ambient_temperature"), int | float):
        columns["Ambient temperature (degC)"] = np.full(rows, float(ambient_c))
    if "Time" in step.vectors and (start := _start(step.element.get("time"))):
        since = (1000 * np.nan_to_num(step.vectors["Time"])).round().astype("timedelta64[ms]")
        columns["Date time"] = (np.datetime64(start, "ms") + since).astype(str).astype(object)
    return columns


def _start(date_vector: Any) -> datetime | None:
    try:
        year, month, day, hour, minute, second = map(float, date_vector)
        midnight = datetime.fromisoformat(f"{year:04.0f}-{month:02.0f}-{day:02.0f}")
        return midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    except (TypeError, ValueError, OverflowError):
        return None
