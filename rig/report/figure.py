"""Figures as plain data: panels stacked over one x axis. assets/plot.js draws them."""

import base64
import gzip
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from estimators.trace import Array

_ABSURD = 1e30  # A diverging estimator can get far enough to overflow an axis.
_Item = TypeVar("_Item")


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
    """Panels over one x axis."""

    x_label: str
    panels: list[Panel]
    marks: list[Mark] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Without empty series and panels. A series' `x` indexes `xs`, as many share theirs."""
        xs: dict[int, ArrayLike] = {}
        panels = []
        for panel in self.panels:
            shown = [s for s in panel.series if _drawable(s.y).size]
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
    x_label: str, y_label: str, series: list[Series], limit: float | None = None, least: float = 0
) -> str:
    """One packed panel, to stand beside others."""
    return Figure(x_label, [Panel(y_label, series, 1.3, least, limit)]).packed()


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """No more than a plot can hold, spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[place] for place in places]


def settled_limit(errors: Sequence[Series]) -> float:
    """A scale for errors and bands after the first twentieth: a wrong start would flatten it."""
    limits = [1.0]
    for series in errors:
        reach = np.abs(series.y) + (0 if series.spread is None else np.asarray(series.spread))
        if (known := _drawable(reach)).size:
            limits.append(1.05 * float(known[len(known) // 20 :].max()))
    return max(limits)


def _drawable(values: ArrayLike) -> Array:
    array = np.asarray(values, np.float64)
    return array.compress(np.abs(array) < _ABSURD)


def _reach(shown: list[Series], least: float) -> list[float]:
    values = np.concatenate([_drawable(series.y) for series in shown])
    middle = float(values.min() + values.max()) / 2
    return [middle - least / 2, middle + least / 2]


def _plain(series: Series, x: int) -> dict[str, Any]:
    spread = None if series.spread is None else _rounded(series.spread, 4)
    return vars(series) | {"x": x, "y": _rounded(series.y, 4), "spread": spread}


def _rounded(values: ArrayLike, digits: int) -> list[float | None]:
    """To `digits` places of the values' own range, which is finer than any screen."""
    array = np.asarray(values, float)
    array = np.where(np.abs(array) < _ABSURD, array, np.nan)
    known = np.isfinite(array)
    if known.any() and (extent := np.ptp(array[known])) > 0:
        array = array.round(min(12, max(0, digits - math.floor(math.log10(extent)))))
    return list(np.where(known, array, np.array(None)))
