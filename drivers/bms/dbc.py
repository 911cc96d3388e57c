"""A DBC file, loaded in spite of what real ones hold, and its signals by name."""

import re
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

_LARGEST_BYTES = 20_000_000


def load_dbc(path: Path) -> Any:
    """A cantools database. Raises `ValueError`."""
    try:
        status = path.stat()
        if status.st_size > _LARGEST_BYTES or not path.is_file():
            raise ValueError(f"{path} is not a DBC file of at most {_LARGEST_BYTES // 10**6} MB")
        return _load(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise ValueError(f"the DBC file {path} cannot be read: {error.strerror}") from None


@lru_cache(8)
def _load(path: Path, *_version: int) -> Any:
    try:
        import cantools
    except ImportError:
        raise ValueError("a DBC file needs cantools: pip install 'cellrig[can]'") from None
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    problems = []
    # A value table that names no message or signal is refused even by the lenient parser.
    for version in (text, re.sub(r"(?m)^VAL_ .*$", "", text)):
        try:
            return cantools.database.load_string(version, "dbc", strict=False)
        except Exception as error:
            problems.append(" ".join(str(error).split())[:200])
    raise ValueError(f"{path} is not a readable DBC file ({problems[0]})")


def find_signal(database: Any, name: str) -> tuple[Any, Any]:
    """The message and signal of `Message.Signal`, or of a signal whose name is unique."""
    known = {f"{m.name}.{s.name}": (m, s) for m in database.messages for s in m.signals}
    if name in known:
        return known[name]
    wanted = name.strip().lower()
    found = [full for full in known if wanted in (full.lower(), full.lower().partition(".")[2])]
    if len(found) == 1:
        return known[found[0]]
    if found:
        raise ValueError(f"'{name}' is in several messages; write one of {', '.join(found[:8])}")
    close = get_close_matches(name, known, n=1, cutoff=0.4)
    hint = f"did you mean '{close[0]}'?" if close else "write Message.Signal"
    raise ValueError(f"the DBC file has no signal '{name}'; {hint}")
