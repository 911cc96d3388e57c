"""The C project that `rig firmware` writes: the files in `project`, and a model's tables."""

from pathlib import Path

from estimators import CellModel
from rig.errors import InputError
from rig.files.destination import replacing
from rig.firmware.tables import model_source

_HERE = Path(__file__).parent
_TABLES = "model.c"


def write_project(model: CellModel, folder: Path) -> None:
    """Write every file, or none if that would replace one."""
    templates = _HERE / "project"
    files = {
        folder / path.relative_to(templates): path.read_bytes()
        for path in sorted(templates.rglob("*"))
        if path.is_file()
    }
    files[folder / "ekf.py"] = (_HERE / "ekf.py").read_bytes()
    files[folder / _TABLES] = model_source(model).encode()
    folders = sorted({path.parent for path in files})
    if blocked := [path for path in folders if path.exists() and not path.is_dir()]:
        raise InputError(f"{blocked[0]} is a file, where a folder is needed; nothing was written")
    if taken := [path for path in files if path.exists()]:
        raise InputError(
            f"{taken[0]} exists; nothing was written. Choose another folder, "
            f"or replace only {_TABLES} with --tables-only"
        )
    for path in folders:
        path.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)


def write_tables(model: CellModel, folder: Path) -> None:
    """Put another model into a project, and leave its code as it is."""
    if not (folder / "model.h").is_file():
        raise InputError(f"{folder} holds no project yet; leave out --tables-only")
    with replacing(folder / _TABLES) as draft:
        draft.write_bytes(model_source(model).encode())
