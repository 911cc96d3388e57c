"""Open a file by what it is, whatever it is called."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from rig.errors import InputError
from rig.files import binary, limits
from rig.files.delimited import read_delimited
from rig.files.gathering import Source, gather
from rig.files.matlab import read_matlab
from rig.files.search import Search
from rig.files.table import Table

_CLOSED_FORMATS = {b"BIO-LOGIC MODULAR": "BioLogic mpr", b"\0\1\0\0Standard": "Arbin res"}


def read_table(search: Search) -> Table:
    path = search.path
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file; name the logs in it")
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        limits.check_size(path)
        return gather(_reader(path)(search), search)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _reader(path: Path) -> Callable[[Search], Source]:
    with path.open("rb") as file:
        start = file.read(32)
    for mark, name in _CLOSED_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: {name} files are not read; export the test as text")
    if start.startswith(b"PK\3\4"):
        _check_archive(path)
    if start.startswith(b"PAR1"):
        return binary.read_parquet
    if start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        return read_matlab
    if path.suffix.lower() in (".nda", ".ndax"):
        return binary.read_neware
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        from rig.files.workbook import read_workbook

        return read_workbook
    return read_delimited


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            limits.check_unpacked_size(path, sum(item.file_size for item in archive.infolist()))
    except zipfile.BadZipFile:
        raise InputError(f"{path}: a damaged or incomplete archive; copy it again") from None
