"""The files that `rig init` and `rig demo` start from."""

import tomllib
from pathlib import Path

from rig.errors import InputError

_HERE = Path(__file__).parent
_CELL = _HERE.parent / "config" / "cells" / "panasonic-18650pf.toml"


def write_starter_files(folder: Path) -> list[Path]:
    sources = {path.name: path for path in sorted((_HERE / "init").glob("*.toml"))}
    sources["cell.toml"] = _CELL
    if taken := [name for name in sources if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists; nothing was written. Choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, source in sources.items():
        text = source.read_bytes()
        if source == _CELL:  # A built-in type is named after its file.
            text = text.replace(b"\nchemistry = ", b'\nname = "NCR18650PF"\nchemistry = ', 1)
        (folder / name).write_bytes(text)
    return [folder / name for name in sources]


def demo_campaigns(full: bool) -> list[Path]:
    length = "full" if full else "short"
    return [_HERE / "demo" / f"{cell}-{length}.toml" for cell in ("18650", "70ah")]


def demo_estimators() -> list[str]:
    return list(tomllib.loads(demo_campaigns(False)[0].read_text(encoding="utf-8"))["estimators"])
