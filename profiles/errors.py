"""The error that this package raises for bad input."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

_LONGEST_QUOTE = 80


class ProfileError(ValueError):
    """A step, profile name, parameter or load trace that cannot be run."""


class UnknownValueError(ProfileError):
    """A branch has been reached whose test is on a value that is not known."""


@contextmanager
def within(where: str) -> Iterator[None]:
    """Put `where` in front of any `ProfileError`."""
    try:
        yield
    except ProfileError as error:
        raise ProfileError(f"{where}: {error}") from None


def quote(found: object) -> str:
    """A user's value, short and printable enough for a message."""
    text = repr(found)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def suggest(found: object, valid: Collection[str]) -> str:
    """The nearest valid name, or else all of them."""
    names = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(str(found)[:_LONGEST_QUOTE].lower(), names, n=1)
    return f"did you mean {names[nearest[0]]!r}?" if nearest else f"choose from {', '.join(valid)}"
