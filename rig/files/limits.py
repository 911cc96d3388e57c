"""What the readers refuse, so that a wrong file cannot exhaust memory or time."""

from pathlib import Path

from rig.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_ROWS = 30_000_000
MAX_LINE_CHARS = 2**20
MAX_TITLE_LINES = 5_000
MAX_SHEET_CELLS = 100_000_000
MAX_PACKING_RATIO = 200
_ALWAYS_UNPACKED_BYTES = 16 * 2**20


def check_size(path: Path) -> None:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB; split the file")


def check_unpacked_size(path: Path, size_bytes: int) -> None:
    allowed = max(MAX_PACKING_RATIO * path.stat().st_size, _ALWAYS_UNPACKED_BYTES)
    if size_bytes > min(allowed, MAX_BYTES):
        raise InputError(
            f"{path}: unpacks past the limit of {MAX_PACKING_RATIO} times its size or "
            f"{MAX_BYTES >> 30} GiB; save it as plain CSV, in parts if need be"
        )


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}; split the file")
