"""The metadata file beside a BDF file."""

import json
from pathlib import Path
from typing import Any

from rig.errors import InputError
from rig.files.text import read_text

_LIMIT_BYTES = 16 * 2**20


def metadata_path(path: Path) -> Path:
    """`x.bdf.csv` and `x.bdf.parquet` pair with `x.bdf.metadata.json`."""
    stem = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if stem.suffix.lower() != ".bdf":
        stem = stem.with_suffix("")
    return stem.with_name(f"{stem.name}.metadata.json")


def read_metadata(path: Path) -> dict[str, Any]:
    """What is known about a data file; nothing if it has no metadata file."""
    beside = metadata_path(path)
    if not beside.is_file():
        return {}
    try:
        found = json.loads(read_text(beside, _LIMIT_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{beside}: not valid JSON ({error}); mend or remove it") from None
    return found if isinstance(found, dict) else {}
