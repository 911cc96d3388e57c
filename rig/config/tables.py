"""Reads a TOML file into a model, with errors that name the file, the key and the nearest one."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
)
from pydantic_core import ErrorDetails

from rig.errors import InputError
from rig.files.text import read_text

MAX_FILE_BYTES = 1_000_000
_MOST_PROBLEMS = 5
_NOT_PLAIN = re.compile(r"[^\x00-\x7f°]{1,20}")
# Strings and comments, to be kept; or a space that was pasted from a web page or a document.
_TEXT_OR_ODD_SPACE = re.compile(
    r"""("{3}(?:\\.|[^\\])*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)"""
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#[^\n]*)"""
    r"|[\u00a0\u2000-\u200d\u202f\u205f\u2060\u3000\ufeff]",
    re.DOTALL,
)

Model = TypeVar("Model", bound=BaseModel)


class Table(BaseModel):
    """A TOML table. An unknown key or a wrong type is refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def _printable(text: str) -> str:
    if not text.strip() or any(unicodedata.category(c) in ("Cc", "Zl", "Zp") for c in text):
        raise ValueError("must be printable text on one line")
    return text.strip()


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


Name = Annotated[str, Field(max_length=100), AfterValidator(_printable)]
Positive = Annotated[float, Field(gt=0)]
AnyCase = BeforeValidator(_folded)
OneOrMore = BeforeValidator(_listed)


def read_toml(path: Path) -> dict[str, Any]:
    text = _TEXT_OR_ODD_SPACE.sub(lambda found: found[1] or " ", read_text(path, MAX_FILE_BYTES))
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause = _likely_cause(text, str(error), _is_unicode(path.read_bytes()))
        raise InputError(f"{path}: not valid TOML: {error}{cause}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    if not _is_unicode(path.read_bytes()) and (doubtful := _NOT_PLAIN.search(repr(data))):
        raise InputError(f"{path}: not UTF-8, so '{doubtful[0]}' is only a guess; save it as UTF-8")
    return data


def _likely_cause(text: str, error: str, is_unicode: bool) -> str:
    """What the parser's own message leaves the user to guess, from the line that it names."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if not is_unicode and not line.isascii():
        return "; the file is not UTF-8, so save it as UTF-8"
    if line.lstrip().startswith("```"):
        return "; remove the lines of ``` that were copied with it"
    bare = _TEXT_OR_ODD_SPACE.sub("", line)
    if odd := re.search(r"[^\x00-\x7f]", bare) or re.search("[“”„]", line):
        name = unicodedata.name(odd[0], "character").lower()
        return (
            f"; the line has a {name} ({odd[0]}): type it plainly, or put text in straight quotes"
        )
    if "\\" in line and re.search("(?i)escape|hex", error):
        return "; write a path with / or in single quotes, since \\ starts an escape"
    if re.search(r"=\s*[-+]?\d+,\d", bare):
        return "; write numbers with a decimal point and no commas"
    if re.search(r"=\s*(?!true|false)([A-Za-z]|[\d.]+ *[A-Za-z%])", bare):
        return "; put text in quotes, and write true, false and numbers plainly, with no unit"
    return ""


def _is_unicode(raw: bytes) -> bool:
    # Zero bytes mean UTF-16 or UTF-32, which are recognised for certain.
    return b"\0" in raw or raw.decode(errors="ignore").encode() == raw


def validate(model: type[Model], data: object, where: str, also: Iterable[str] = ()) -> Model:
    """`also` lists further keys that are valid in the same table."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one; the misspelling is the more useful news.
        problems = sorted(error.errors(), key=lambda p: p["type"] != "extra_forbidden")
        lines = (_describe(model, p, where, also) for p in problems[:_MOST_PROBLEMS])
        raise InputError("\n".join(lines)) from None


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = sorted(choices)
    if close := difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.6):
        return f"did you mean '{close[0]}'?"
    return f"choose from: {', '.join(names)}" if names else "none is defined"


def _describe(
    model: type[BaseModel], problem: ErrorDetails, where: str, also: Iterable[str]
) -> str:
    location = problem["loc"]
    if problem["type"] == "extra_forbidden":
        key = str(location[-1])
        hint = nearest(key, [*_keys_at(model, location[:-1]), *also])
        return f"{_place(where, location[:-1])}: unknown key '{key}'; {hint}"
    if problem["type"] == "missing":
        return f"{_place(where, location[:-1])}: the key '{location[-1]}' is missing"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    found = problem["input"]
    shown = isinstance(found, str | int | float) and "notify" not in location
    return f"{_place(where, location)}: {message}" + (f" (found {found!r:.80})" if shown else "")


def _place(where: str, location: Sequence[int | str]) -> str:
    return where + "".join(f" {p + 1}" if isinstance(p, int) else f", {p}" for p in location)


def _keys_at(model: type[BaseModel], location: Sequence[int | str]) -> Iterable[str]:
    for part in location:
        if field := model.model_fields.get(str(part)):
            model = next(_models_in(field.annotation), model)
    return model.model_fields


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
