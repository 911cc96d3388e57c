"""Figures as plain data: panels stacked over one x axis. assets/plot.js draws them."""

import base64
import gzip
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

INK = "#1c2430"
GREY = "#8a929c"
BLUE = "#0b6fbd"
RED = "#c62828"
_OTHERS = (
    *("#e07b00", "#00916e", "#b5449b", "#45a9dd", "#8c564b", "#6a4fc4"),
    *("#a39b00", "#e2607a", "#2f6b2f", "#00666f", "#7b1f4b", "#5d7599"),
)


@dataclass
class Series:
    """One with no name stays out of the legend. `spread` is half the height of a band."""

    name: str
    x: ArrayLike
    y: ArrayLike
    colour: str
    style: Literal["line", "dashed", "points", "joined", "crosses"] = "line"
    spread: ArrayLike | None = None


@dataclass
class Panel:
    """Its axis spans `least` or more, so that noise does not fill it, or is held to ±`limit`."""

    label: str
    series: list[Series]
    height: float = 1.0
    least: float = 0.0
    limit: float | None = None


class Mark(NamedTuple):
    """A moment or a stretch, across all panels. `level` is an event's."""

    start: float
    end: float
    label: str
    level: str


@dataclass
class Figure:
    x_label: str
    panels: list[Panel]
    marks: list[Mark] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Without empty series and panels. A series' `x` indexes `xs`, as many share theirs."""
        xs: dict[int, ArrayLike] = {}
        panels = []
        for panel in self.panels:
            shown = [s for s in panel.series if np.isfinite(np.asarray(s.y, float)).any()]
            xs |= {id(series.x): series.x for series in shown}
            if shown:
                series = [_plain(one, list(xs).index(id(one.x))) for one in shown]
                panels.append(vars(panel) | {"series": series, "reach": _reach(shown, panel.least)})
        return {
            "x_label": self.x_label,
            "xs": [_rounded(x, 6) for x in xs.values()],
            "panels": panels,
            "marks": [mark._asdict() for mark in self.marks],
        }

    def packed(self) -> str:
        """Compressed for a report, or empty if there is nothing to draw."""
        plain = self.to_dict()
        text = json.dumps(plain, separators=(",", ":"), allow_nan=False)
        packed = base64.b64encode(gzip.compress(text.encode(), 5, mtime=0))
        return packed.decode() if plain["panels"] else ""


def small_figure(
    x_label: str, y_label: str, series: list[Series], limit: float | None = None
) -> str:
    """One packed panel, to stand beside others."""
    return Figure(x_label, [Panel(y_label, series, 1.3, limit=limit)]).packed()


def settled_limit(errors: Sequence[Series]) -> float:
    """A scale for errors and their bands that a wrong start does not flatten."""
    limits = [1.0]
    for series in errors:
        reach = np.abs(series.y) + (0 if series.spread is None else np.asarray(series.spread))
        if np.isfinite(reach).any():
            limits.append(1.3 * float(np.quantile(reach[np.isfinite(reach)], 0.9)))
    return max(limits)


def estimator_colours(names: Sequence[str]) -> dict[str, str]:
    fixed = {"default": BLUE, "ah": GREY}
    others = sorted(set(names) - set(fixed))
    return fixed | {name: _OTHERS[at % len(_OTHERS)] for at, name in enumerate(others)}


def temperature_colour(temperature_c: float | None) -> str:
    """From blue to red, so a temperature looks the same in every report."""
    if temperature_c is None:
        return INK
    stops_c = (-20, 5, 15, 25, 35, 55)
    stops = (
        (70, 30, 130),
        (20, 100, 200),
        (0, 160, 150),
        (225, 150, 0),
        (210, 50, 40),
        (110, 10, 50),
    )
    parts = (round(np.interp(temperature_c, stops_c, part)) for part in zip(*stops, strict=True))
    return f"#{bytes(parts).hex()}"


def _reach(shown: list[Series], least: float) -> list[float]:
    values = np.ma.masked_invalid(np.hstack([np.asarray(one.y, float) for one in shown]))
    middle = float(values.min() + values.max()) / 2
    return [middle - least / 2, middle + least / 2]


def _plain(series: Series, x: int) -> dict[str, Any]:
    spread = None if series.spread is None else _rounded(series.spread, 4)
    return vars(series) | {"x": x, "y": _rounded(series.y, 4), "spread": spread}


def _rounded(values: ArrayLike, digits: int) -> list[float | None]:
    """To `digits` places of the values' own range, which is finer than any screen."""
    array = np.asarray(values, float)
    known = np.isfinite(array)
    if known.any() and (extent := np.ptp(array[known])) > 0:
        array = array.round(min(12, max(0, digits - math.floor(math.log10(extent)))))
    return list(np.where(known, array, np.array(None)))
