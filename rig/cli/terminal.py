"""The live view of a controller: a table on a terminal, plain lines anywhere else."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, Self

from rich.cells import cell_len, set_cell_size
from rich.console import Console, Group
from rich.live import Live
from rich.segment import Segment, Segments
from rich.style import Style
from rich.text import Text

from db.ordering import natural_order
from db.records import Event
from rig.channel.lane import Lane
from rig.cli import progress
from rig.status import EventKind, Level
from rig.units import quantity

_LINE_PERIOD_S = 10.0
_PERIOD_S_A_ROW, _SPARE_LINES = 0.02, 3
_QUIET = (EventKind.DERATED,)
_ENDINGS = (EventKind.FAILED, EventKind.INTERRUPTED, EventKind.CANCELLED, EventKind.PAUSED)
_STYLES = {Level.INFO: "", Level.WARNING: "yellow", Level.TRIP: "bold white on red"}
_HEADERS = ["channel", "test: step", "V", "current", "°C", "SOC", "est.", "done"]
_LONGEST_NAME, _GAP = 12, "  "


class Terminal:
    def __init__(self, line_period_s: float = _LINE_PERIOD_S, is_service: bool = False) -> None:
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._line_period_s = line_period_s
        self._line_at = time.monotonic() + line_period_s
        self._is_service = is_service
        self._table = Segments([])
        self._asked_at, self._drawn_at = time.monotonic(), -math.inf

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            progress.current.draw = self._draw_wait
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._live.stop()
        progress.current.draw, progress.current.is_driving = None, False

    def event(self, channel: str, event: Event) -> None:
        if event.kind in _QUIET:
            return
        warning = event.kind if event.kind in _ENDINGS else "warning"
        label = {Level.TRIP: f"TRIP ({event.kind})", Level.WARNING: warning}.get(event.level)
        line = ": ".join(filter(None, (label, channel, event.message)))
        if self._console.is_terminal:
            self._console.print(Text(line, _STYLES[event.level]))
        else:
            print(line, file=sys.stdout if event.level == Level.INFO else sys.stderr, flush=True)

    def lanes(self, lanes: list[Lane]) -> None:
        if self._is_service:
            progress.serving()
        progress.current.is_driving = any(lane.live.get("output_on") for lane in lanes)
        progress.current.is_real_time |= any(not lane.virtual for lane in lanes)
        lanes = [lane for lane in lanes if lane.live and not lane.ended]
        if self._console.is_terminal:
            self._draw(lanes)
        elif time.monotonic() >= self._line_at:
            self._line_at = time.monotonic() + self._line_period_s
            for name, doing, volts, amps, *_, done in _rows(lanes):
                print(f"{name}: {done} done; {doing}; {volts} V, {amps}", flush=True)

    def _draw(self, lanes: list[Lane]) -> None:
        """Drawing takes the interpreter from the ticks, so a long table is drawn less often."""
        shown = min(len(lanes), max(self._console.height - _SPARE_LINES, 1))
        self._asked_at = time.monotonic()
        if self._asked_at - self._drawn_at < shown * _PERIOD_S_A_ROW:
            return
        lines = _aligned([_HEADERS, *islice(_rows(lanes), shown)], self._console.width)
        if more := len(lanes) - shown:
            lines.append(f"and {more} more; `rig dashboard` shows all")
        header, *body = (f"{line}\n" for line in lines)
        self._table = Segments([Segment(header, Style(bold=True)), *map(Segment, body)])
        self._drawn_at = time.monotonic()
        self._live.update(self._table, refresh=True)

    def _draw_wait(self) -> None:
        """A simulation's table stands still while it compiles or fits."""
        if time.monotonic() - self._asked_at > progress.SILENCE_S / 2:
            self._live.update(Group(self._table, Text(progress.current.line())), refresh=True)


def _aligned(rows: list[list[str]], width: int) -> list[str]:
    """The step gets the room that is left. A table of rich's holds up the ticks by 1 ms a row."""
    for_name, _, *widths = (max(map(cell_len, column)) for column in zip(*rows, strict=True))
    for_name = min(for_name, _LONGEST_NAME)
    for_step = max(width - for_name - sum(widths) - len(_GAP) * (len(widths) + 1), 1)
    return [
        _GAP.join([_fitted(name, for_name), _fitted(step, for_step), *map(str.rjust, rest, widths)])
        for name, step, *rest in rows
    ]


def _fitted(text: str, width: int) -> str:
    text = text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
    cut = cell_len(text) > width
    return set_cell_size(text, width - cut) + "…" * cut


def _rows(lanes: list[Lane]) -> Iterator[list[str]]:
    for lane in sorted(lanes, key=lambda lane: natural_order(lane.name)):
        yield _row(lane.name, lane.live)


def _row(name: str, live: dict[str, Any]) -> list[str]:
    test = live.get("name", "")
    if live.get("temperature_c") is not None:
        test += f" {live['temperature_c']:g} °C"
    working = live["state"] in ("prepare", "soak", "profile")
    estimate: dict[str, Any] = next(iter(live["estimates"].values()), {})
    cell_c, current_a = live["cell_temperature_c"], live["current_a"]
    return [
        name,
        f"{test}: {(working and live['step']) or live['state']}".removeprefix(": "),
        _number(live["voltage_v"], 3),
        "-" if current_a is None else quantity(current_a, "A", live.get("rated_capacity_ah")),
        _number(live["chamber_temperature_c"] if cell_c is None else cell_c, 1),
        _number(live["soc"], 1, 100),
        _number(estimate.get("soc"), 1, 100),
        f"{_number(live.get('progress'), 0, 100)} %",
    ]


def _number(value: float | None, decimals: int, scale: float = 1) -> str:
    return "-" if value is None else f"{scale * value:z.{decimals}f}"
