"""A list of steps, repeats, branches and built-in profiles, as a campaign file gives it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from profiles.errors import ProfileError, quote, suggest, within
from profiles.grammar import MOST_RUN, parse_branch_test, parse_conditions, parse_step
from profiles.standard import standard_profile
from profiles.steps import Branch, CellSpec, Condition, Node, Repeat, Step, Stop, direction

DEEPEST_NESTING = 5
MOST_WRITTEN = 10_000
_KEYS = {
    "if": ("if", "steps", "else"),
    "profile": ("profile", "parameters", "until"),
    "repeat": ("repeat", "steps", "until"),
}
_OF_A_STEP = ("current", "c_rate", "charge", "energy")
_SAME_V = 0.005


def parse_steps(
    items: Sequence[str | Mapping[str, Any]], cell: CellSpec | None = None
) -> tuple[Node, ...]:
    """Read sentences, and tables such as {"repeat": 3, "steps": [...], "until": "3 V"}.

    A built-in profile among them needs the `cell` to be scaled to.
    """
    nodes = _Reader(cell).block(items, ())
    first = nodes[0]
    while isinstance(first, Repeat):
        first = first.steps[0]
    if isinstance(first, Branch) and getattr(first.test, "quantity", "") in _OF_A_STEP:
        raise ProfileError(f"step 1: {quote(first.text)} is about the last step, and there is none")
    if (total := _steps_run(nodes)) > MOST_RUN:
        raise ProfileError(f"the repeats come to {total:,} steps; the limit is {MOST_RUN:,}")
    return nodes


def ended_on(nodes: tuple[Node, ...], until: object) -> tuple[Node, ...]:
    """The same steps, cut short by the conditions in a text such as "3.7 V or 2 h"."""
    return nodes if until is None else (Repeat(nodes, 1, _conditions(until), cuts=True),)


def step_name(numbers: tuple[int, ...]) -> str:
    """The first step inside the repeat that stands third is "step 3.1"."""
    return f"step {'.'.join(map(str, numbers))}" if numbers else "steps"


class _Reader:
    """Turns the items of one test into nodes, and counts them."""

    def __init__(self, cell: CellSpec | None) -> None:
        self._cell, self._written = cell, count(1)

    def block(self, items: object, numbers: tuple[int, ...], first: int = 1) -> tuple[Node, ...]:
        if not isinstance(items, list | tuple) or not items:
            raise ProfileError(f"{step_name(numbers)}: needs a list of steps, not {quote(items)}")
        nodes = (self._node(item, (*numbers, n)) for n, item in enumerate(items, start=first))
        return tuple(_limiting_holds(nodes))

    def _node(self, item: object, numbers: tuple[int, ...]) -> Node:
        with within(step_name(numbers)):
            if next(self._written) > MOST_WRITTEN:
                raise ProfileError(
                    f"the limit is {MOST_WRITTEN:,} steps; use a repeat or a load trace"
                )
            if isinstance(item, str):
                return Stop() if item.strip() == "Stop" else parse_step(item)
            if not isinstance(item, Mapping):
                raise ProfileError(f"{quote(item)} is neither a sentence nor a repeat")
            if len(numbers) > DEEPEST_NESTING:
                raise ProfileError(f"repeats can be nested {DEEPEST_NESTING} deep at most")
            kind = _kind(item)
            if kind == "profile":
                return self._built_in(item)
            if kind == "if":
                test = parse_branch_test(_text(item["if"], "if", "ended by temperature"))
            else:
                times, until = _times(item), _conditions(item.get("until"))
        steps = self.block(item.get("steps", []), numbers)
        if kind == "if":
            otherwise = self.block(item["else"], numbers, len(steps) + 1) if "else" in item else ()
            return Branch(test, steps, otherwise, item["if"])
        if not _always_steps(steps):
            raise ProfileError(f"{step_name(numbers)}: a repeat needs a step that always runs")
        return Repeat(steps, times, until, cuts=True)

    def _built_in(self, item: Mapping[str, Any]) -> Repeat:
        name, parameters = _text(item["profile"], "profile", "udds"), item.get("parameters", {})
        if not isinstance(parameters, Mapping):
            raise ProfileError(f"'parameters' needs a table, not {quote(parameters)}")
        if self._cell is None:
            raise ProfileError("a built-in profile needs a cell to be scaled to")
        profile = standard_profile(name.strip().lower(), self._cell, **parameters)
        return Repeat(profile.steps, 1, _conditions(item.get("until")), cuts=True)


def _kind(item: Mapping[str, object]) -> str:
    kind = next((key for key in _KEYS if key in item), "repeat")
    for key in item:
        if key not in _KEYS[kind]:
            raise ProfileError(f"unknown key {quote(key)}; {suggest(key, {*_KEYS[kind], *_KEYS})}")
    return kind


def _times(item: Mapping[str, object]) -> int:
    times = item.get("repeat")
    if type(times) is not int or not 1 <= times <= MOST_RUN:
        found = "" if times is None else f", not {quote(times)}"
        raise ProfileError(f"'repeat' needs a whole number from 1 to {MOST_RUN:,}{found}")
    return times


def _text(value: object, key: str, example: str) -> str:
    if not isinstance(value, str):
        raise ProfileError(f"'{key}' needs a text such as '{example}', not {quote(value)}")
    return value


def _conditions(until: object) -> tuple[Condition, ...]:
    return () if until is None else parse_conditions(_text(until, "until", "3 V or SOC 20 %"))


def _limiting_holds(nodes: Iterable[Node]) -> Iterator[Node]:
    """A hold with no limit of its own keeps the current of the step that it follows on from."""
    before: Step | None = None
    for node in nodes:
        if not isinstance(node, Step):
            before = None
        elif node.mode not in ("voltage", "rest"):
            before = node
        elif node.mode == "voltage" and before and _follows_on(before, node):
            size = abs(before.value)
            amps = {"current": size, "power": size / node.value, "resistance": node.value / size}
            limit_a = amps.get(before.mode)
            node = replace(node, limit_a=limit_a, limit_c=None if limit_a else size)
        yield node


def _follows_on(before: Step, hold: Step) -> bool:
    """From any charge; and from a discharge down to the voltage that is then held."""
    ends_v = (end.value for end in before.until if end.quantity == "voltage")
    tapers = direction(before) > 0 or any(hold.value <= end_v + _SAME_V for end_v in ends_v)
    return tapers and not hold.limit_stated


def _always_steps(nodes: tuple[Node, ...]) -> bool:
    return any(not isinstance(node, Branch) or all(map(_always_steps, node.arms)) for node in nodes)


def _steps_run(nodes: tuple[Node, ...]) -> int:
    total = 0
    for node in nodes:
        if isinstance(node, Repeat):
            total += (node.times or 1) * _steps_run(node.steps)
        else:
            total += max(map(_steps_run, node.arms)) if isinstance(node, Branch) else 1
    return total
