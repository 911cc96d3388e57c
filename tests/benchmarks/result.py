"""One measured figure beside its target."""

from typing import NamedTuple


class Result(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool | None
    """None for a figure that has no target."""
