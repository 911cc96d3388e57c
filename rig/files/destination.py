"""The files that commands write: whole or not at all, and never over an input."""

import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rig.errors import InputError

# Endings that promise a format. Any other, or none, gets a command's first form.
_PROMISING = re.compile(r"\.(csv|db|gz|html|json|mat|parquet|pdf|png|py|toml|xlsx?)")


def check_output(path: Path, inputs: Iterable[str | Path | None], forms: Sequence[str]) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written.

    `forms` are the endings of the formats that the caller writes.
    """
    if reason := _objection(path, inputs, forms):
        raise InputError(f"cannot write {path}: {reason}")


def _objection(path: Path, inputs: Iterable[str | Path | None], forms: Sequence[str]) -> str | None:
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}"
    if path.exists():
        if not path.is_file():
            return "it is not a plain file; give a file's name"
        if any(source and Path(source).is_file() and path.samefile(source) for source in inputs):
            return "it is also an input; choose another name"
    if _PROMISING.fullmatch(ending := path.suffix.lower()) and ending not in forms:
        return f"that format is not written here; end the name in {' or '.join(forms)}"
    if not os.access(_target(path).parent, os.W_OK):
        return "its folder is not writable; choose another"
    return None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which takes the place of `path` only if the block succeeds."""
    target = _target(path)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises on a loop of links
