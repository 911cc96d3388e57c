"""The colours of plotted lines."""

from collections.abc import Mapping, Sequence
from itertools import cycle, islice

import numpy as np

INK = "#1c2430"
GREY = "#8a929c"
BLUE = "#0b6fbd"
RED = "#c62828"
_OTHERS = (
    *("#e07b00", "#00916e", "#b5449b", "#45a9dd", "#8c564b", "#6a4fc4"),
    *("#a39b00", "#e2607a", "#2f6b2f", "#00666f", "#7b1f4b", "#5d7599"),
)
_AT_AGE = {0: "0b6fbd", 0.25: "00a096", 0.5: "7a9a01", 0.75: "e19600", 1: "c62828"}
_AT_CELSIUS: dict[float, str] = {
    -20: "461e82",
    5: "1464c8",
    15: "00a096",
    25: "e19600",
    35: "d23228",
    55: "6e0a32",
}


def estimator_colours(names: Sequence[str]) -> dict[str, str]:
    fixed = {"default": BLUE, "ah": GREY}
    others = sorted(set(names) - set(fixed))
    return fixed | {name: _OTHERS[at % len(_OTHERS)] for at, name in enumerate(others)}


def temperature_colour(temperature_c: float | None) -> str:
    """From blue to red, so a temperature looks the same in every report."""
    if temperature_c is None:
        return INK
    return _blend(temperature_c, _AT_CELSIUS)


def cell_colours(count: int) -> list[str]:
    return list(islice(cycle((BLUE, *_OTHERS)), count))


def age_colours(count: int) -> list[str]:
    """From blue for the earliest of some cycles to red for the latest."""
    return [_blend(share, _AT_AGE) for share in np.linspace(0, 1, count)]


def _blend(value: float, stops: Mapping[float, str]) -> str:
    parts = zip(*map(bytes.fromhex, stops.values()), strict=True)
    return "#" + bytes(round(np.interp(value, list(stops), p)) for p in parts).hex()
